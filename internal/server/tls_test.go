package server_test

import (
	"crypto/tls"
	"fmt"
	"io"
	"log"
	"net"
	"net/http"
	"net/http/httptest"
	"os"
	"strings"
	"testing"

	"github.com/esi-edge/edge/internal/testing/edgetest"
)

// identity is a self-signed certificate in two files.
type identity struct {
	cert, key string
	trusting  *tls.Config
}

func newIdentity(t *testing.T, name string) *identity {
	c := edgetest.NewCertificate(t, name)
	return &identity{c.CertFile, c.KeyFile, c.Trusting}
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func (id *identity) settings() string { return "tls_cert: " + id.cert + "\ntls_key: " + id.key }

func (id *identity) inSite() string { return "tls_cert: " + id.cert + ", tls_key: " + id.key }

// trust makes the edge's test client speak TLS, on new connections.
func (id *identity) trust(e *edgetest.Edge, http2 bool) {
	e.Client.CloseIdleConnections()
	e.URL = "https://" + e.Addr().String()
	e.Client.Transport = &http.Transport{TLSClientConfig: id.trusting.Clone(), ForceAttemptHTTP2: http2}
}

func TestTLSWithBothProtocols(t *testing.T) {
	t.Parallel()
	id, large := newIdentity(t, "shop.test"), strings.Repeat("0123456789", 60_000)
	for via, http2 := range map[string]bool{"1.1 edge": false, "2 edge": true} {
		t.Run(via, func(t *testing.T) {
			t.Parallel()
			ended := edgetest.NewGate(t)
			ended.Open()
			e := edgetest.Start(t, func(w http.ResponseWriter, r *http.Request) {
				switch r.URL.Path {
				case "/large":
					edgetest.Reply(w, large, "Cache-Control: max-age=60", "Content-Type: image/png")
				case "/cut":
					edgetest.Reply(w, "part")
					edgetest.Flush(w)
					panic(http.ErrAbortHandler)
				case "/events":
					edgetest.Reply(w, "data: 1\n\n", "Content-Type: text/event-stream")
					edgetest.Flush(w)
					<-r.Context().Done()
					ended.Pass(r)
				default:
					body, _ := io.ReadAll(r.Body)
					w.Header()["Content-Type"] = nil
					edgetest.Reply(w, fmt.Sprint(r.RequestURI, " ", r.ContentLength, string(body)), "Set-Cookie: b=2", "Set-Cookie: a=1")
				}
			}, id.settings(), "origin_timeout: 1h")
			id.trust(e, http2)
			e.Do("POST", "//a/../%2F?", large, "Expect: 100-continue").Is("//a/../%2F? 600000"+large).
				Has("Content-Type:", "Server:", "Set-Cookie: b=2, a=1")
			edgetest.Sent(t, e.Origin.Last("//a/..//")).Has("Via: "+via, "X-Forwarded-Proto: https")
			e.Get("/large").Is(large)
			e.Get("/large").Is(large).Cached("hit")
			e.Do("HEAD", "/large", "").Is("").Has("Content-Length: 600000")
			e.Get("/cut").Failed()

			resp, err := e.Client.Get(e.URL + "/events")
			must(t, err)
			_, err = io.ReadFull(resp.Body, make([]byte, len("data: 1\n\n")))
			must(t, err)
			resp.Body.Close()
			ended.Await(1)
		})
	}
}

func TestCertificatesAreReloaded(t *testing.T) {
	t.Parallel()
	old, renewed, other := newIdentity(t, "old.test"), newIdentity(t, "renewed.test"), newIdentity(t, "other.test")
	e := edgetest.Start(t, cacheable, old.settings())
	must(t, os.Rename(renewed.cert, old.cert))
	edgetest.Eventually(t, "half a renewal to be noticed", func() bool {
		old.trust(e, false)
		e.Get("/").HasStatus(200)
		return strings.Contains(e.Log(), "keeping the old TLS certificate")
	})
	before, err := os.Stat(old.key)
	must(t, err)
	must(t, os.Chtimes(renewed.key, before.ModTime(), before.ModTime()))
	must(t, os.Rename(renewed.key, old.key))
	renewed.trust(e, true)
	edgetest.Eventually(t, "the renewed certificate", func() bool { return e.Get("/").Err == nil })

	must(t, e.Reconfigure(other.settings()))
	other.trust(e, true)
	e.Get("/").Cached("hit")
	if err := e.Reconfigure(); err == nil || !strings.Contains(err.Error(), "restart") {
		t.Errorf("turning TLS off: %v", err)
	}
}

func TestHTTPSOriginsAreVerified(t *testing.T) {
	t.Parallel()
	id, stranger := newIdentity(t, "app.test"), newIdentity(t, "app.test")
	pair, err := tls.LoadX509KeyPair(id.cert, id.key)
	must(t, err)
	origin := httptest.NewUnstartedServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		fmt.Fprint(w, r.Proto, " ", r.TLS.ServerName, " ", r.Host, " ", r.RequestURI)
	}))
	origin.EnableHTTP2, origin.Config.ErrorLog = true, log.New(io.Discard, "", 0)
	origin.TLS = &tls.Config{Certificates: []tls.Certificate{pair}}
	origin.StartTLS()
	defer origin.Close()
	setting := func(more string) string { return "origin: {url: " + origin.URL + more + "}" }

	e := edgetest.Start(t, nil, setting(", server_name: app.test, ca: "+id.cert))
	e.Get("//a%2F?", "Host: shop").Is("HTTP/2.0 app.test shop //a%2F?")
	for _, wrong := range []string{
		", server_name: app.test", ", server_name: app.test, ca: " + stranger.cert,
		", ca: " + id.cert, ", server_name: other.test, ca: " + id.cert,
	} {
		must(t, e.Reconfigure(setting(wrong)))
		e.Get("/", "Host: app.test").HasStatus(502)
	}
	if !strings.Contains(e.Log(), "certificate") {
		t.Error("the log does not say why")
	}
}

func TestUnixSocketOrigins(t *testing.T) {
	t.Chdir(t.TempDir()) // a socket's path must be short
	l, err := net.Listen("unix", "app.sock")
	must(t, err)
	origin := &http.Server{Handler: http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) { fmt.Fprint(w, r.Host) })}
	go func() { _ = origin.Serve(l) }()
	defer origin.Close()
	edgetest.Start(t, nil, "origin: unix:app.sock").Get("/", "Host: shop").Is("shop")
}

func TestStalledHTTP2StreamsAreEnded(t *testing.T) {
	t.Parallel()
	id, ended := newIdentity(t, "shop.test"), edgetest.NewGate(t)
	ended.Open()
	e := edgetest.Start(t, func(w http.ResponseWriter, r *http.Request) {
		_, _ = io.Copy(io.Discard, r.Body)
		w.Header().Set("Cache-Control", "no-store")
		for block := make([]byte, 64<<10); r.Context().Err() == nil; {
			_, _ = w.Write(block)
		}
		ended.Pass(r)
	}, id.settings(), "client_timeout: 1s", "origin_timeout: 1h")
	id.trust(e, true)
	e.Client.Timeout = 0 // it is the edge that must give up
	unread, err := e.Client.Get(e.URL)
	must(t, err)
	defer unread.Body.Close()
	silence, sender := io.Pipe()
	defer sender.Close()
	resp, err := e.Client.Post(e.URL, "text/plain", silence)
	must(t, err)
	if resp.StatusCode != http.StatusBadRequest {
		t.Errorf("a stalled upload got %d", resp.StatusCode)
	}
	ended.Await(2)
}

func TestEachSiteHasItsCertificate(t *testing.T) {
	t.Parallel()
	shop, blog, renewed, other := newIdentity(t, "shop.test"), newIdentity(t, "*.blog.test"), newIdentity(t, "shop.test"), newIdentity(t, "shop.test")
	with := func(id *identity) []string {
		return []string{listenTLS, "origin: $ORIGIN", "sites:", "- {hosts: shop.test, " + id.inSite() + "}", `- {hosts: "*.blog.test", ` + blog.inSite() + "}"}
	}
	e := edgetest.Start(t, cacheable, with(shop)...)
	blog.trusting.ServerName = "a.blog.test"
	mustHandshake(t, e, blog.trusting)
	expires := mustHandshake(t, e, shop.trusting).NotAfter
	if got := e.Metric(`edge_certificate_expiry_timestamp_seconds{name="shop.test",source="site"}`); got != float64(expires.Unix()) {
		t.Errorf("the metric says %f, and the certificate %d", got, expires.Unix())
	}

	must(t, os.Rename(renewed.cert, shop.cert))
	must(t, os.Rename(renewed.key, shop.key))
	awaitCertificate(t, e, renewed.trusting, nil)

	err := e.Reconfigure(with(&identity{cert: other.cert, key: shop.key})...)
	if err == nil || !strings.Contains(err.Error(), "edge.yaml:4: tls_key: ") {
		t.Errorf("a reload with the wrong key: %v", err)
	}
	mustHandshake(t, e, renewed.trusting)
	must(t, e.Reconfigure(with(other)...))
	mustHandshake(t, e, other.trusting)
	mustHandshake(t, e, blog.trusting)
}

func TestWithoutTLSNothingTellsOfCertificates(t *testing.T) {
	t.Parallel()
	e := edgetest.Start(t, cacheable, "origin: $ORIGIN", "sites: [{hosts: shop.test}]")
	e.Get("/.well-known/acme-challenge/token", "Host: shop.test").HasStatus(http.StatusOK)
	if all := e.Get(e.AdminURL+"/metrics").Body + e.Get(e.AdminURL+"/v1/monitor/snapshot").Body + e.Log(); strings.Contains(all, "certificate") {
		t.Error("the metrics, the monitor or the log do")
	}
}
