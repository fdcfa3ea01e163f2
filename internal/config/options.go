package config

import (
	"encoding"
	"fmt"
	"strings"
)

// Option is a setting that has a flag and a variable as well as a key in the file.
type Option struct {
	Flag, Usage string
	// field empties the setting, and returns what each given value is read into.
	field func(*Config) encoding.TextUnmarshaler
}

// Options lists them all.
func Options() []Option {
	type text = encoding.TextUnmarshaler
	return []Option{
		{"origin", "your application's `URL`; repeat it for several servers", func(c *Config) text { return c.overrideOrigin() }},
		{"preset", "use built-in settings for this `app`: " + strings.Join(PresetNames(), ", "), func(c *Config) text { return &c.Preset }},
		{"domain", "obtain a certificate for this `name`, serve it on :443, and redirect :80 there; repeatable", func(c *Config) text { c.Domain = nil; return (*domains)(&c.Domain) }},
		{"listen", "the `address` for visitors", func(c *Config) text { return &c.Listen }},
		{"listen-tls", "a second `address`, for TLS; --listen is then plain", func(c *Config) text { return &c.ListenTLS }},
		{"admin", "the `address` for purges, metrics and the monitor", func(c *Config) text { return &c.Admin }},
		{"admin-token-file", "the admin token's `file`, instead of " + TokenVariable, func(c *Config) text { return &c.AdminTokenFile }},
		{"cache-size", "the `size` of the cache in memory", func(c *Config) text { return &c.CacheSize }},
		{"disk", "also cache in this `folder`, which survives restarts", func(c *Config) text { return &c.Disk }},
		{"disk-size", "the `size` of the cache on disk", func(c *Config) text { return &c.DiskSize }},
		{"cluster", "share purges with other nodes through this NATS `URL`; repeatable", func(c *Config) text { c.Cluster = ""; return &c.Cluster }},
		{"cluster-peer", "share fetches with the other nodes, which reach this one at this `address`; needs the token", func(c *Config) text { return &c.ClusterPeer }},
		{"cluster-name", "the cluster's `name`, if several share NATS", func(c *Config) text { return &c.ClusterName }},
		{"cluster-lease", "the longest `time` that a lost node delays a purge", func(c *Config) text { return &c.ClusterLease }},
		{"cluster-prefer", "the `mode` of a cut-off node: consistency asks the origin, availability may serve purged content", func(c *Config) text { return &c.ClusterPrefer }},
		{"cluster-creds", "the NATS credentials `file`", func(c *Config) text { return &c.ClusterCreds }},
		{"cluster-nkey", "the NATS nkey seed `file`", func(c *Config) text { return &c.ClusterNKey }},
		{"cluster-ca", "the PEM `file` of CAs to trust for NATS", func(c *Config) text { return &c.ClusterCA }},
		{"cluster-cert", "the PEM client certificate `file` for NATS", func(c *Config) text { return &c.ClusterCert }},
		{"cluster-key", "the PEM client key `file` for NATS", func(c *Config) text { return &c.ClusterKey }},
		{"origin-timeout", "the `time` to wait for the origin's headers, and between reads of its body", func(c *Config) text { return &c.OriginTimeout }},
		{"include-timeout", "the `time` allowed for one ESI include", func(c *Config) text { return &c.IncludeTimeout }},
		{"trusted-proxies", "trust X-Forwarded-For and similar headers from these `CIDRs`", func(c *Config) text { c.TrustedProxies = nil; return &c.TrustedProxies }},
		{"purge-from", "let these `CIDRs` or host names purge or refresh on --listen without the token", func(c *Config) text { c.PurgeFrom = nil; return &c.PurgeFrom }},
		{"tls-cert", "serve TLS and HTTP/2 with this PEM certificate chain `file`", func(c *Config) text { return &c.TLSCert }},
		{"tls-key", "the PEM private key `file` for --tls-cert", func(c *Config) text { return &c.TLSKey }},
		{"https-redirect", "redirect plain HTTP to HTTPS", func(c *Config) text { c.HTTPSRedirect = new(bool); return (*boolean)(c.HTTPSRedirect) }},
		{"http3", "also serve HTTP/3, on the UDP port of the TLS address", func(c *Config) text { return (*boolean)(&c.HTTP3) }},
		{"proxy-protocol", "expect a PROXY header on connections from these `CIDRs`", func(c *Config) text { c.ProxyProtocol = nil; return &c.ProxyProtocol }},
		{"access-log", "log each request to this `file`; - is standard output", func(c *Config) text { return &c.AccessLog }},
		{"access-log-format", "the access log's `format`: combined or json", func(c *Config) text { return &c.AccessLogFormat }},
		{"log-level", "the lowest `level` to log: debug, info, warn or error", func(c *Config) text { return &c.LogLevel }},
		{"log-format", "the log's `format`: text or json", func(c *Config) text { return &c.LogFormat }},
	}
}

// Variable returns the name of the environment variable for a flag.
func Variable(flag string) string {
	return "EDGE_" + strings.ToUpper(strings.ReplaceAll(flag, "-", "_"))
}

// IsSwitch reports whether the flag is given without a value.
func (o Option) IsSwitch() bool {
	_, is := o.field(Default()).(*boolean)
	return is
}

// DefaultText returns the option's default as a user would write it, or "".
func (o Option) DefaultText() string {
	switch value := o.field(Default()).(type) {
	case *Address:
		return string(*value)
	case *LogLevel:
		return string(*value)
	case *LogFormat:
		return string(*value)
	case *AccessFormat:
		return string(*value)
	case *ClusterName:
		return string(*value)
	case *Preference:
		return string(*value)
	case fmt.Stringer:
		return value.String()
	}
	return ""
}

// UsageError is a fault in the flags or variables, as opposed to one in a file.
type UsageError struct{ error }

func (e UsageError) Unwrap() error { return e.error }

func (o Option) apply(c *Config, s *Sources) error {
	source, values := "--"+o.Flag, s.Flags[o.Flag]
	if len(values) == 0 {
		source = Variable(o.Flag)
		if value := s.getenv(source); value != "" {
			values = []string{value}
		}
	}
	if len(values) == 0 {
		return nil
	}
	into := o.field(c)
	delete(c.places, c.field(strings.ReplaceAll(o.Flag, "-", "_")))
	for _, value := range values {
		if err := into.UnmarshalText([]byte(strings.TrimSpace(value))); err != nil {
			return UsageError{fmt.Errorf("%s: %w", source, err)}
		}
	}
	return nil
}

// overrideOrigin replaces the default origin's servers, and keeps its other settings.
func (c *Config) overrideOrigin() *originURLs {
	var origin Origin
	if current := c.Resolve(c.Origin); current != nil {
		origin = *current
	}
	origin.URL, c.Origin = nil, &origin
	return (*originURLs)(&origin.URL)
}

type originURLs []OriginURL

func (l *originURLs) UnmarshalText(text []byte) error {
	words := splitList(string(text))
	if len(words) == 0 {
		words = []string{""}
	}
	for _, word := range words {
		var url OriginURL
		if err := url.UnmarshalText([]byte(word)); err != nil {
			return err
		}
		*l = append(*l, url)
	}
	return nil
}
