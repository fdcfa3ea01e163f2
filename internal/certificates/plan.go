package certificates

import (
	"cmp"
	"crypto/tls"
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"strings"

	"github.com/caddyserver/certmagic"

	"github.com/esi-edge/edge/internal/config"
	"github.com/esi-edge/edge/internal/route"
)

// A plan says where each host's certificate comes from.
type plan struct {
	top   *filePair   // nil without tls_cert at the top level
	pairs []*filePair // that one and the sites', each once
	// own has the certificate of each site's hosts and patterns, or nil where the site has none.
	own      map[string]*filePair
	patterns []string // the longest first

	names    []string // to obtain certificates for
	warnings []string
}

// makePlan reads the files. Acme is nil if that is off.
func makePlan(c *config.Config, acme *acmeSettings) (p plan, err error) {
	if err := p.readFiles(c); err != nil {
		return p, err
	}
	if acme == nil && c.ObtainsCertificates() {
		return p, nil // its settings are at fault
	}
	for _, domain := range c.Domain {
		if err := p.addDomain(string(domain), acme); err != nil {
			return p, c.Reject("domain", err)
		}
	}
	for i := range c.Sites {
		if site := &c.Sites[i]; site.TLSCert == "" && c.ServesTLS() {
			p.addHosts(site, acme)
		}
	}
	if acme != nil && len(p.names)+len(p.pairs) == 0 {
		problem := "acme has no name to obtain a certificate for: give a domain, or a site with a host such as shop.example"
		return p, c.Fault("acme", errors.New(strings.Join(append([]string{problem}, p.warnings...), "\n")))
	}
	return p, nil
}

func (p *plan) readFiles(c *config.Config) error {
	var faults []error
	if c.TLSCert != "" {
		var fault *fileError
		p.top, fault = p.open(identity{Source: Default, Name: "default"}, c.TLSCert, c.TLSKey)
		if fault != nil {
			faults = append(faults, c.Fault(fault.key, fault))
		}
	}
	p.own = map[string]*filePair{}
	for i := range c.Sites {
		faults = append(faults, p.addSite(&c.Sites[i]))
	}
	slices.SortStableFunc(p.patterns, func(a, b string) int { return len(b) - len(a) })
	return errors.Join(faults...)
}

func (p *plan) addSite(site *config.Site) error {
	var hosts []string
	for _, host := range site.Hosts {
		hosts = append(hosts, string(host))
		p.own[string(host)] = nil
		if strings.Contains(string(host), "*") {
			p.patterns = append(p.patterns, string(host))
		}
	}
	if site.TLSCert == "" {
		return nil
	}
	pair, fault := p.open(identity{Source: Site, Name: hosts[0]}, site.TLSCert, site.TLSKey)
	if fault != nil {
		return site.Fault(fault)
	}
	for _, host := range hosts {
		p.own[host] = pair
	}
	return p.checkCoverage(site, hosts, pair)
}

// open reads files that several sites name only once.
func (p *plan) open(id identity, certFile, keyFile config.Path) (*filePair, *fileError) {
	pair := &filePair{identity: id, certFile: string(certFile), keyFile: string(keyFile)}
	for _, known := range p.pairs {
		if known.certFile == pair.certFile && known.keyFile == pair.keyFile {
			return known, nil
		}
	}
	if err := pair.load(); err != nil {
		return nil, err
	}
	p.pairs = append(p.pairs, pair)
	return pair, nil
}

// ownPair finds a name's site as [route.Table.Site] does, and returns that site's own certificate or nil.
func (p *plan) ownPair(name string) *filePair {
	if pair, isHost := p.own[name]; isHost {
		return pair
	}
	for _, pattern := range p.patterns {
		if matches(pattern, name) {
			return p.own[pattern]
		}
	}
	return nil
}

// checkCoverage refuses only a certificate that is of no use to its site, since a site may
// also have hosts for plain HTTP, such as the name to which purges are sent.
func (p *plan) checkCoverage(site *config.Site, hosts []string, pair *filePair) error {
	c := pair.loaded.Load()
	bare := slices.DeleteFunc(slices.Clone(hosts), func(host string) bool { return serves(c, host) })
	if len(bare) == 0 {
		return nil
	}
	names := slices.Clone(c.Leaf.DNSNames)
	for _, address := range c.Leaf.IPAddresses {
		names = append(names, address.String())
	}
	problem := site.Fault(fmt.Errorf("tls_cert: %s is for %s, and not for %s: give a certificate that lists the site's hosts",
		pair.certFile, cmp.Or(strings.Join(names, ", "), "no host (it has no subjectAltName)"), strings.Join(bare, ", ")))
	if len(bare) == len(hosts) {
		return problem
	}
	p.warnings = append(p.warnings, problem.Error())
	return nil
}

// serves reports whether a certificate is good for a site's host, or for some name that matches its pattern.
func serves(c *tls.Certificate, host string) bool {
	if !strings.Contains(host, "*") {
		return covers(c, host)
	}
	return host == "*" || covers(c, strings.ReplaceAll(host, "*", "a")) || matchesAny(host, c.Leaf.DNSNames)
}

func matches(pattern, name string) bool { return route.Globs{pattern}.Match(name) }

func matchesAny(pattern string, names []string) bool {
	return slices.ContainsFunc(names, func(name string) bool { return matches(pattern, strings.ToLower(name)) })
}

func (p *plan) addDomain(name string, acme *acmeSettings) error {
	own := p.ownPair(name)
	switch {
	case own != nil && covers(own.loaded.Load(), name):
		p.warnings = append(p.warnings, fmt.Sprintf("domain: no certificate is ordered for %s, since its site has %s", name, own.certFile))
	case acme.isPublic() && isPrivateName(name):
		return fmt.Errorf("domain: Let's Encrypt cannot certify %s, which is not a public name: "+
			"give the name that visitors use, or tls_cert and tls_key, or an authority of your own in acme.directory", name)
	case !slices.Contains(p.names, name):
		p.names = append(p.names, name)
	}
	return nil
}

// addHosts is for a site without a certificate of its own.
func (p *plan) addHosts(site *config.Site, acme *acmeSettings) {
	for _, h := range site.Hosts {
		host := string(h)
		if p.top != nil && (acme == nil || serves(p.top.loaded.Load(), host)) || matchesAny(host, p.names) {
			continue
		}
		if why := whyNotObtained(host, acme); why != "" {
			p.warnings = append(p.warnings, site.Fault(fmt.Errorf("%s has no certificate%s give its site tls_cert and tls_key", host, why)).Error())
		} else {
			p.names = append(p.names, host)
		}
	}
}

// whyNotObtained returns the middle of that warning, or "" if there is a certificate to be had.
func whyNotObtained(host string, acme *acmeSettings) string {
	_, notAnAddress := netip.ParseAddr(strings.Trim(host, "[]"))
	switch {
	case acme == nil:
		return ", so it cannot be reached over HTTPS: turn on acme, or"
	case strings.Contains(host, "*"):
		return ", since edge cannot obtain one for a pattern: list each name in domain, or"
	case notAnAddress == nil:
		return ", since edge cannot obtain one for an IP address: for HTTPS,"
	case !config.IsCertifiable(host):
		return ", since no authority certifies a name that is spelt so: for HTTPS,"
	case host == "localhost", strings.HasSuffix(host, ".localhost"), acme.isPublic() && isPrivateName(host):
		return ", since the authority cannot reach that name: for HTTPS,"
	}
	return ""
}

func isPrivateName(name string) bool {
	return !strings.Contains(name, ".") || strings.HasSuffix(name, ".svc") || certmagic.SubjectIsInternal(name)
}
