package vcl

import (
	"cmp"
	"net/netip"
	"regexp"
	"slices"
	"strings"

	"github.com/esi-edge/edge/internal/vcl/expr"
	"github.com/esi-edge/edge/internal/vcl/syntax"
)

// acl is a list of addresses with its exceptions worked in.
type acl struct {
	source   *syntax.Source
	name     string
	networks []netip.Prefix
	// hosts are the names that Varnish would look up, and hasBarredHost is true if one of those is an exception.
	hosts         []string
	hasBarredHost bool
}

func (t *translator) declareACLs() {
	for _, declared := range t.program.ACLs {
		a := &acl{source: &declared.Source, name: declared.Name}
		type entry struct {
			network netip.Prefix
			negated bool
		}
		var entries []entry
		for _, e := range declared.Entries {
			networks := networksOf(e)
			for _, network := range networks {
				entries = append(entries, entry{network, e.Negated})
			}
			if networks == nil {
				a.hosts, a.hasBarredHost = append(a.hosts, e.Host), a.hasBarredHost || e.Negated
			}
		}
		// The longest match decides, whatever the order.
		if slices.ContainsFunc(entries, func(e entry) bool { return e.negated }) {
			slices.SortStableFunc(entries, func(a, b entry) int { return cmp.Compare(a.network.Bits(), b.network.Bits()) })
		}
		for _, e := range entries {
			if !t.spend(a.source, len(a.networks)/100) {
				return
			}
			if e.negated {
				a.networks = without(a.networks, e.network)
			} else if !slices.Contains(a.networks, e.network) {
				a.networks = append(a.networks, e.network)
			}
		}
		t.acls[a.name] = a
	}
	for _, sub := range t.program.Subs {
		t.resetsForwardedFor = t.resetsForwardedFor || sub.Name == string(inRecv) && resetsForwardedFor(sub.Body)
		t.usesPeer = t.usesPeer || t.resetsForwardedFor || t.testsPeer(sub.Body)
	}
}

var peer = regexp.MustCompile(`\b(client\.ip|remote\.ip|client\.identity)\b`)

// testsPeer counts a copy of the address too if there is an ACL to test that against.
func (t *translator) testsPeer(body []syntax.Stmt) bool {
	return slices.ContainsFunc(body, func(s syntax.Stmt) bool {
		switch s := s.(type) {
		case *syntax.If:
			return peer.MatchString(s.Text) || t.testsPeer(s.Then) || t.testsPeer(s.Else)
		case *syntax.Set:
			return peer.MatchString(s.Text) && len(t.acls) > 0 && spell(s.Target) != string(forwardedFor)
		}
		return false
	})
}

// resetsForwardedFor reports whether statements throw away the header that has come, as is done without a proxy in front.
func resetsForwardedFor(body []syntax.Stmt) bool {
	return slices.ContainsFunc(body, func(s syntax.Stmt) bool {
		switch s := s.(type) {
		case *syntax.If:
			return !strings.Contains(strings.ToLower(s.Text), "x-forwarded-for") && (resetsForwardedFor(s.Then) || resetsForwardedFor(s.Else))
		case *syntax.Set:
			return spell(s.Target) == string(forwardedFor) && s.Value == syntax.Name("client.ip")
		case *syntax.Unset:
			return spell(s.Target) == string(forwardedFor)
		}
		return false
	})
}

// networksOf returns nil for a host name other than localhost.
func networksOf(e *syntax.ACLEntry) (networks []netip.Prefix) {
	hosts, bits := []string{e.Host}, e.Bits
	if dots := strings.Count(e.Host, "."); dots < 3 && strings.Trim(e.Host, "0123456789.") == "" { // "10.1" is 10.1.0.0/16
		hosts[0] += strings.Repeat(".0", 3-dots)
		if bits < 0 {
			bits = 8 * (dots + 1)
		}
	} else if e.Host == "localhost" {
		hosts = loopback
	}
	for _, host := range hosts {
		address, err := netip.ParseAddr(host)
		if err != nil {
			return nil
		}
		length := bits
		if length < 0 || length > address.BitLen() || e.Host == "localhost" && address.Is6() {
			length = address.BitLen()
		}
		networks = append(networks, netip.PrefixFrom(address.WithZone(""), length).Masked())
	}
	return networks
}

// without cuts a hole into networks, by halving those that hold it.
func without(networks []netip.Prefix, hole netip.Prefix) (rest []netip.Prefix) {
	for _, network := range networks {
		switch {
		case !network.Overlaps(hole):
			rest = append(rest, network)
		case network.Bits() < hole.Bits():
			bytes := network.Addr().AsSlice()
			bytes[network.Bits()/8] |= 0x80 >> (network.Bits() % 8)
			upper, _ := netip.AddrFromSlice(bytes)
			halves := []netip.Prefix{netip.PrefixFrom(network.Addr(), network.Bits()+1), netip.PrefixFrom(upper, network.Bits()+1)}
			rest = append(rest, without(halves, hole)...)
		}
	}
	return rest
}

// ofHosts starts the name of a variable that says whether the visitor is one of an ACL's host names.
const ofHosts = "hosts of "

func (l *lowering) inACL(address *expr.Expr, a *acl, written syntax.Expr) *expr.Expr {
	l.reached[a.source] = true
	test := expr.Within(address, a.networks)
	if _, isComputed := written.(*syntax.Call); isComputed && address.IsRead(expr.Address) && l.usesPeer && !l.resetsForwardedFor && a.hasPrivateNetwork() {
		// Without the load balancer in trusted_proxies, every visitor would have its address, which the ACL may hold.
		test = expr.And(test, expr.Read(ofProxy, expr.BoolType))
	}
	byName := expr.Read(expr.Var(ofHosts+a.name), expr.BoolType)
	switch {
	case a.hasBarredHost:
		return expr.And(test, expr.Unknown(expr.BoolType, "the ACL "+a.name+" bars a host by its name, so write its address", expr.Address))
	case a.hosts != nil:
		return expr.Or(test, byName)
	}
	return test
}

// ofProxy says whether trusted_proxies has the load balancer.
const ofProxy expr.Var = "proxy is trusted"

func (a *acl) hasPrivateNetwork() bool {
	return slices.ContainsFunc(a.networks, func(p netip.Prefix) bool { return p.Addr().IsPrivate() && !p.IsSingleIP() })
}
