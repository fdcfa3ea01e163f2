package server

import (
	"net"

	"github.com/esi-edge/edge/internal/admin"
)

// newExplainer takes a bare path to be asked for as someone at this machine would.
func (s *Server) newExplainer() *admin.Explainer {
	e := &admin.Explainer{Explain: s.inspector.Explain, Scheme: "http", Host: s.Addr().String()}
	if s.started.TLSCert != "" {
		e.Scheme = "https"
	}
	if host, port, err := net.SplitHostPort(e.Host); err == nil && net.ParseIP(host).IsUnspecified() {
		e.Host = net.JoinHostPort("localhost", port)
	}
	return e
}
