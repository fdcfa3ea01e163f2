package certificates

import (
	"cmp"
	"crypto/tls"
	"net"
	"strings"
	"time"
)

// A set is the certificates of one configuration.
type set struct {
	plan
	obtained map[string]*obtained // for each of the plan's names
}

// choose returns the first that is good for the name among the site's own certificate, the obtained one
// and the top level's. Failing that, a wrong one serves a client that does not verify, and tells the
// others more than a failed handshake would.
func (s *set) choose(hello *tls.ClientHelloInfo) *tls.Certificate {
	name, now := nameOf(hello), time.Now()
	var wrong, untimely *tls.Certificate
	for _, c := range [...]*tls.Certificate{s.ownPair(name).get(), s.obtained[name].get(), s.top.get()} {
		switch {
		case c == nil:
		case !covers(c, name):
			wrong = cmp.Or(wrong, c)
		case now.After(c.Leaf.NotAfter), now.Before(c.Leaf.NotBefore):
			untimely = cmp.Or(untimely, c)
		default:
			return c
		}
	}
	chosen := cmp.Or(untimely, wrong)
	if chosen == nil && hello.ServerName == "" {
		return s.first() // a load balancer's health check often names nothing
	}
	return chosen
}

func (s *set) first() *tls.Certificate {
	if len(s.pairs) > 0 {
		return s.pairs[0].get()
	}
	for _, name := range s.names {
		if c := s.obtained[name].get(); c != nil {
			return c
		}
	}
	return nil
}

// nameOf returns the host that a client wants. One that was given an IP address sends no name.
func nameOf(hello *tls.ClientHelloInfo) string {
	if hello.ServerName != "" || hello.Conn == nil {
		return strings.ToLower(hello.ServerName)
	}
	host, _, _ := net.SplitHostPort(hello.Conn.LocalAddr().String())
	if strings.Contains(host, ":") {
		return "[" + host + "]"
	}
	return host
}

func covers(c *tls.Certificate, name string) bool { return c.Leaf.VerifyHostname(name) == nil }
