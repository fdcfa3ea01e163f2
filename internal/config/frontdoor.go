package config

import (
	"cmp"
	"fmt"
	"net"
	"net/netip"
	"net/url"
	"regexp"
	"slices"
	"strings"
)

// ACME is how certificates are obtained.
type ACME struct {
	Email     Email        `yaml:"email"`
	Directory DirectoryURL `yaml:"directory"`
	CA        Path         `yaml:"ca"`
	Storage   Path         `yaml:"storage"`
}

type (
	// Domain is a name that an authority can issue a certificate for.
	Domain string
	// Email is where an authority can reach the operator.
	Email string
	// DirectoryURL is an authority's ACME directory.
	DirectoryURL string
	// Resolver is a DNS server's address and port.
	Resolver string
)

// UnmarshalText refuses what the HTTP and TLS challenges cannot prove.
func (d *Domain) UnmarshalText(text []byte) error {
	var host Host
	err := host.UnmarshalText(text)
	_, notAnAddress := netip.ParseAddr(strings.Trim(string(text), "[]"))
	switch {
	case strings.Contains(string(host), "*"):
		return fmt.Errorf("%q is a wildcard, for which edge cannot obtain a certificate: list each name, or give tls_cert", text)
	case notAnAddress == nil:
		return fmt.Errorf("%q is an IP address: give the site's name, or a certificate of your own in tls_cert", text)
	case err == nil && !IsCertifiable(string(host)):
		return fmt.Errorf("%q is not a name that can have a certificate: write letters, digits and inner hyphens between single dots, as in shop.example", text)
	}
	return accept(d, string(host), err == nil, text, "one host name without scheme or port, such as shop.example")
}

// certifiable is the syntax of RFC 1123, in which the last label is not a number.
var certifiable = regexp.MustCompile(`^([a-z0-9]([a-z0-9-]{0,61}[a-z0-9])?\.)*[a-z]([a-z0-9-]{0,61}[a-z0-9])?$`)

// IsCertifiable reports whether a [Host] is spelt as authorities require.
func IsCertifiable(host string) bool { return len(host) <= 253 && certifiable.MatchString(host) }

// UnmarshalText only catches a slip, and leaves the rest to the authority.
func (e *Email) UnmarshalText(text []byte) error {
	user, host, _ := strings.Cut(string(text), "@")
	ok := user != "" && host != "" && !strings.ContainsAny(user+host, " ,;<>@:")
	return accept(e, string(text), ok, text, "one address such as ops@shop.example")
}

// UnmarshalText requires HTTPS, as RFC 8555 does.
func (d *DirectoryURL) UnmarshalText(text []byte) error {
	u, err := url.Parse(string(text))
	ok := err == nil && u.Scheme == "https" && u.Hostname() != "" && u.User == nil
	return accept(d, string(text), ok, text, "the https:// URL of an ACME directory")
}

// UnmarshalText takes a bare address for its port 53. A name would need a resolver itself.
func (r *Resolver) UnmarshalText(text []byte) error {
	server, err := netip.ParseAddrPort(string(text))
	if address, addressErr := netip.ParseAddr(string(text)); addressErr == nil {
		server, err = netip.AddrPortFrom(address, 53), nil
	}
	return accept(r, server.String(), err == nil && server.Port() != 0, text, "a DNS server's IP address, such as 10.0.0.2 or 10.0.0.2:53")
}

type domains []Domain

func (l *domains) UnmarshalText(text []byte) error {
	words := splitList(string(text))
	if len(words) == 0 {
		words = []string{""}
	}
	for _, word := range words {
		var domain Domain
		if err := domain.UnmarshalText([]byte(word)); err != nil {
			return err
		}
		*l = append(*l, domain)
	}
	return nil
}

// ObtainsCertificates reports whether ACME is on.
func (c *Config) ObtainsCertificates() bool { return len(c.Domain) > 0 || c.ACME != nil }

// ServesTLS reports whether there is any source of certificates. TLS is then spoken on ListenTLS
// if that is given, and otherwise on Listen.
func (c *Config) ServesTLS() bool {
	return c.TLSCert != "" || c.ObtainsCertificates() || slices.ContainsFunc(c.Sites, func(s Site) bool { return s.TLSCert != "" })
}

// RedirectsToHTTPS reports whether any site may.
func (c *Config) RedirectsToHTTPS() bool {
	return valueOf(c.HTTPSRedirect) || slices.ContainsFunc(c.Sites, func(s Site) bool { return valueOf(s.HTTPSRedirect) })
}

// defaultForDomains makes a domain alone a whole set-up.
func (c *Config) defaultForDomains(s *Sources) {
	if len(c.Domain) == 0 {
		return
	}
	if _, inFile := c.places[&c.Listen]; !inFile && !s.gives("listen") {
		c.Listen = ":80"
	}
	c.ListenTLS = cmp.Or(c.ListenTLS, ":443")
	c.HTTPSRedirect = cmp.Or(c.HTTPSRedirect, new(true))
}

func (v *validator) frontDoor() {
	const certificate = "give a domain to obtain one for, or tls_cert and tls_key"
	v.require((v.TLSCert == "") == (v.TLSKey == ""), cmp.Or(v.places[&v.TLSCert], v.places[&v.TLSKey]),
		"TLS needs both a certificate (tls-cert) and its key (tls-key)")
	v.require(v.ListenTLS == "" || v.ServesTLS(), v.places[&v.ListenTLS], "listen_tls needs a certificate: "+certificate)
	v.require(!v.HTTP3 || v.ServesTLS(), v.places[&v.HTTP3], "http3 needs a certificate: "+certificate)
	v.require(!v.ListenTLS.overlaps(v.Listen), cmp.Or(v.places[&v.ListenTLS], v.places[&v.Listen]),
		fmt.Sprintf("listen (%s) and listen_tls (%s) have the same port: listen is for plain HTTP, usually on :80", v.Listen, v.ListenTLS))
	v.require(!v.Admin.overlaps(v.ListenTLS), cmp.Or(v.places[&v.ListenTLS], v.places[&v.Admin]),
		fmt.Sprintf("admin (%s) and listen_tls (%s) have the same port: give one of them another", v.Admin, v.ListenTLS))
	v.require(!v.Admin.overlaps(v.Listen), cmp.Or(v.places[&v.Admin], v.places[&v.Listen]),
		fmt.Sprintf("admin (%s) and listen (%s) have the same port: give one of them another", v.Admin, v.Listen))
	v.redirect(&v.HTTPSRedirect)
	for i := range v.Sites {
		site := &v.Sites[i]
		v.require((site.TLSCert == "") == (site.TLSKey == ""), cmp.Or(v.places[&site.TLSCert], v.places[&site.TLSKey]),
			"the site needs both a certificate (tls_cert) and its key (tls_key)")
		v.redirect(&site.HTTPSRedirect)
	}
}

// redirect refuses one that could never be followed to its end.
func (v *validator) redirect(setting **bool) {
	v.require(!valueOf(*setting) || v.ListenTLS != "" || len(v.TrustedProxies)+len(v.ProxyProtocol) > 0, v.places[setting],
		"https_redirect needs listen_tls beside a plain listen, or trusted_proxies or proxy_protocol if a load balancer speaks TLS for edge")
}

// overlaps reports whether two addresses cannot both be listened on.
func (a Address) overlaps(b Address) bool {
	hostA, portA := a.split()
	hostB, portB := b.split()
	return portA == portB && portA != "" && (hostA == hostB || hostA == "" || hostB == "")
}

// split gives each host and port one spelling: "" is every host, or a port that the kernel chooses.
func (a Address) split() (host, port string) {
	host, port, _ = net.SplitHostPort(string(a))
	switch host {
	case "0.0.0.0", "::":
		host = ""
	case "localhost":
		host = "127.0.0.1"
	}
	return host, strings.TrimLeft(port, "0")
}
