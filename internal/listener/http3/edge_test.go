package http3_test

import (
	"crypto/tls"
	"net"
	"net/http"
	"strings"
	"testing"
	"time"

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

// timesLogged counts the requests for a target that have ended.
func timesLogged(e *edgetest.Edge, target string) int {
	return strings.Count(e.Log(), " "+target+" HTTP/3.0")
}

func TestAReplayGetsHitsAndNeverReachesTheOrigin(t *testing.T) {
	t.Parallel()
	e, certificate := startEdge(t, func(w http.ResponseWriter, r *http.Request) {
		switch r.URL.Path {
		case "/page":
			edgetest.Reply(w, `<esi:include src="/private"/>`, `Surrogate-Control: max-age=60, content="ESI/1.0"`)
		case "/private":
			edgetest.Reply(w, "private", "Cache-Control: no-store")
		default:
			edgetest.Reply(w, "shared", "Cache-Control: max-age=60")
		}
	}, "access_log: stdout", "purge_from: 192.0.2.1", "client_timeout: 6s")
	e.Client.Transport = edgetest.NewHTTP3Transport(t, certificate.Trusting)
	e.Get("https://"+e.TLSAddr().String()+"/hit", "Host: edge.test").Is("shared")
	e.Get("https://"+e.TLSAddr().String()+"/page", "Host: edge.test").Is("private")

	c := resume(t, net.UDPAddrFromAddrPort(e.TLSAddr().(*net.TCPAddr).AddrPort()), certificate.Trusting, true)
	for _, request := range []string{head("POST", "/hit"), head("GET", "/hit", "authorization: Bearer x"), head("GET", "/miss"), head("GET", "/page")} {
		c.send(request)
	}
	hit := c.send(head("GET", "/hit"))
	edgetest.Eventually(t, "the hit", func() bool { return timesLogged(e, "/hit") == 2 })
	c.listenOnly()
	wantAnswer(t, hit, "shared")
	edgetest.Eventually(t, "the handshake to fail", func() bool { return timesLogged(e, "/miss") == 1 && timesLogged(e, "/page") == 2 })
	// This would share a fetch that the replay had begun.
	e.Get("https://"+e.TLSAddr().String()+"/miss", "Host: edge.test", "X-Genuine: 1").Is("shared")
	edgetest.Sent(t, e.Origin.Last("/miss")).Has("X-Genuine: 1")
	for _, path := range []string{"/hit", "/page", "/private", "/miss"} {
		if fetches := e.Origin.Count(path); fetches != 1 {
			t.Errorf("%s was fetched %d times", path, fetches)
		}
	}
}

func TestAPrivilegedAddressGetsNothingBeforeTheHandshake(t *testing.T) {
	t.Parallel()
	for _, settings := range [][]string{{"purge_from: 127.0.0.1"}, {"purge_from: 192.0.2.1", "trusted_proxies: 127.0.0.1"}} {
		e, certificate := startEdge(t, func(w http.ResponseWriter, _ *http.Request) {
			edgetest.Reply(w, "shared", "Cache-Control: max-age=60")
		}, append(settings, "access_log: stdout")...)
		e.Client.Transport = edgetest.NewHTTP3Transport(t, certificate.Trusting)
		e.Get("https://"+e.TLSAddr().String()+"/hit", "Host: edge.test").Is("shared")
		c := resume(t, net.UDPAddrFromAddrPort(e.TLSAddr().(*net.TCPAddr).AddrPort()), certificate.Trusting, true)
		stream := c.send(head("GET", "/hit"))
		time.Sleep(1500 * time.Millisecond) // for what must not happen, and for the log's buffer
		if timesLogged(e, "/hit") > 1 {
			t.Errorf("with %q the hit was answered early", settings)
		}
		c.finishHandshake()
		wantAnswer(t, stream, "shared")
	}
}
