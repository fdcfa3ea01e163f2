package server

import (
	"net"

	"github.com/esi-edge/edge/internal/admin"
	"github.com/esi-edge/edge/internal/config"
)

// newExplainer takes a bare path to be asked for on the first domain, or else as someone at this
// machine would.
func (s *Server) newExplainer(c *config.Config) *admin.Explainer {
	e := &admin.Explainer{Explain: s.inspector.Explain, Scheme: "http", Host: s.Addr().String()}
	if secure := s.TLSAddr(); secure != nil {
		e.Scheme, e.Host = "https", secure.String()
	}
	if host, port, err := net.SplitHostPort(e.Host); err == nil && net.ParseIP(host).IsUnspecified() {
		e.Host = net.JoinHostPort("localhost", port)
	}
	if len(c.Domain) > 0 {
		_, port, _ := net.SplitHostPort(e.Host)
		e.Host = net.JoinHostPort(string(c.Domain[0]), port)
	}
	return e
}
