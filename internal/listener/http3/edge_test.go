package http3_test

import (
	"crypto/tls"
	"net/http"
	"strings"
	"testing"

	"github.com/esi-edge/edge/internal/testing/edgetest"
)

// startEdge serves an origin through the whole of edge, with plain HTTP, TLS and QUIC.
func startEdge(t *testing.T, origin http.HandlerFunc, settings ...string) (*edgetest.Edge, edgetest.Certificate) {
	t.Helper()
	certificate := edgetest.NewCertificate(t, "edge.test")
	settings = append(settings, "listen_tls: 127.0.0.1:0", "http3: true", "tls_cert: "+certificate.CertFile, "tls_key: "+certificate.KeyFile)
	return edgetest.Start(t, origin, settings...), certificate
}

func TestResponsesOverTLSAnnounceThePortThatTheVisitorUsed(t *testing.T) {
	t.Parallel()
	e, certificate := startEdge(t, func(w http.ResponseWriter, r *http.Request) {
		edgetest.Reply(w, "page", "Cache-Control: "+r.URL.RawQuery, `Alt-Svc: h3="origin.test:9"`)
	}, "access_log: stdout")
	e.Get("/?no-store").Is("page").Has(`Alt-Svc: h3="origin.test:9"`)
	for proto, transport := range map[string]http.RoundTripper{
		"HTTP/1.1": &http.Transport{TLSClientConfig: certificate.Trusting.Clone(), TLSNextProto: map[string]func(string, *tls.Conn) http.RoundTripper{}},
		"HTTP/2.0": &http.Transport{TLSClientConfig: certificate.Trusting.Clone(), ForceAttemptHTTP2: true},
		"HTTP/3.0": edgetest.NewHTTP3Transport(t, certificate.Trusting),
	} {
		e.Client.Transport = transport
		for _, target := range []string{"/?no-store", "/?max-age=60", "/?max-age=60"} {
			for host, port := range map[string]string{"edge.test": "443", "edge.test:8443": "8443", "[::1]": "443"} {
				e.Get("https://"+e.TLSAddr().String()+target, "Host: "+host).Is("page").Has(`Alt-Svc: h3=":` + port + `"; ma=86400`)
			}
		}
		e.Client.CloseIdleConnections()
		edgetest.Eventually(t, proto+" in the access log", func() bool { return strings.Contains(e.Log(), proto) })
	}
}
