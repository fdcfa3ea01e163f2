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
		{"origin", "the origin's `URL`; repeat it for a pool", func(c *Config) text { return c.overrideOrigin() }},
		{"preset", "the `name` of the settings for an application: " + strings.Join(PresetNames(), ", "), func(c *Config) text { return &c.Preset }},
		{"listen", "the `address` for visitors", func(c *Config) text { return &c.Listen }},
		{"admin", "the `address` for purges and metrics", func(c *Config) text { return &c.Admin }},
		{"admin-token-file", "the `file` that holds the admin token, instead of " + TokenVariable, func(c *Config) text { return &c.AdminTokenFile }},
		{"cache-size", "the `size` of the cache in memory, indexes and encodings included", func(c *Config) text { return &c.CacheSize }},
		{"disk", "the `folder` of the disk tier, which keeps the cache over restarts", func(c *Config) text { return &c.Disk }},
		{"disk-size", "the `size` of the disk tier", func(c *Config) text { return &c.DiskSize }},
		{"cluster", "the NATS `URL` through which nodes purge each other; repeat it for several servers", func(c *Config) text { c.Cluster = ""; return &c.Cluster }},
		{"cluster-name", "the cluster's `name`, if a broker serves several", func(c *Config) text { return &c.ClusterName }},
		{"cluster-lease", "the longest `time` that a lost node delays a purge", func(c *Config) text { return &c.ClusterLease }},
		{"cluster-prefer", "a cut-off node's `choice`: consistency passes requests, availability may serve what was purged", func(c *Config) text { return &c.ClusterPrefer }},
		{"cluster-creds", "the NATS credentials `file`", func(c *Config) text { return &c.ClusterCreds }},
		{"cluster-nkey", "the NATS nkey seed's `file`", func(c *Config) text { return &c.ClusterNKey }},
		{"cluster-ca", "the PEM `file` of the authorities that vouch for the broker", func(c *Config) text { return &c.ClusterCA }},
		{"cluster-cert", "the PEM `file` of this node's certificate for the broker", func(c *Config) text { return &c.ClusterCert }},
		{"cluster-key", "the PEM `file` of that certificate's key", func(c *Config) text { return &c.ClusterKey }},
		{"origin-timeout", "the `time` until a response's head, and between reads of its body", func(c *Config) text { return &c.OriginTimeout }},
		{"include-timeout", "the `time` for one include, whole", func(c *Config) text { return &c.IncludeTimeout }},
		{"trusted-proxies", "the `CIDRs` whose forwarding headers are believed", func(c *Config) text { c.TrustedProxies = nil; return &c.TrustedProxies }},
		{"purge-from", "the `CIDRs` that may purge or refresh on --listen without the token", func(c *Config) text { c.PurgeFrom = nil; return &c.PurgeFrom }},
		{"tls-cert", "the certificate chain's PEM `file`, for TLS and HTTP/2", func(c *Config) text { return &c.TLSCert }},
		{"tls-key", "the private key's PEM `file`", func(c *Config) text { return &c.TLSKey }},
		{"access-log", "the `file` to log each request to; - is standard output", func(c *Config) text { return &c.AccessLog }},
		{"access-log-format", "the access log's `format`: combined or json", func(c *Config) text { return &c.AccessLogFormat }},
		{"log-level", "the least `level` to log: debug, info, warn or error", func(c *Config) text { return &c.LogLevel }},
		{"log-format", "the log's `format`: text or json", func(c *Config) text { return &c.LogFormat }},
	}
}

// Variable returns the name of the environment variable for a flag.
func Variable(flag string) string {
	return "EDGE_" + strings.ToUpper(strings.ReplaceAll(flag, "-", "_"))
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
