package server_test

import (
	"bufio"
	"fmt"
	"io"
	"net"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/esi-edge/edge/internal/testing/edgetest"
)

// showForwarding answers with what the edge has told it of the visitor.
func showForwarding(w http.ResponseWriter, r *http.Request) {
	edgetest.Reply(w, r.Header.Get("X-Forwarded-Proto")+" "+r.Header.Get("X-Forwarded-For"), "Cache-Control: "+r.URL.Query().Get("cache"))
}

// bothListeners starts an edge whose test client uses the plain one, and can use the URL of the other.
func bothListeners(t *testing.T, settings ...string) (e *edgetest.Edge, secureURL string) {
	c := edgetest.NewCertificate(t, "shop.test")
	e = edgetest.Start(t, showForwarding, append(settings, "listen_tls: 127.0.0.1:0", "tls_cert: "+c.CertFile, "tls_key: "+c.KeyFile)...)
	e.Client.Transport = &http.Transport{TLSClientConfig: c.Trusting}
	return e, "https://" + e.TLSAddr().String()
}

// exchange sends bytes on a new connection, and returns the status and the body of the answer.
func exchange(t *testing.T, to net.Addr, pieces ...string) string {
	t.Helper()
	conn, err := net.Dial("tcp", to.String())
	if err != nil {
		t.Fatal(err)
	}
	defer conn.Close()
	_ = conn.SetDeadline(time.Now().Add(time.Minute))
	for i, piece := range pieces {
		if i > 0 {
			time.Sleep(10 * time.Millisecond) // so that it is read by itself
		}
		fmt.Fprint(conn, piece)
	}
	return answerOf(http.ReadResponse(bufio.NewReader(conn), nil))
}

func answerOf(resp *http.Response, err error) string {
	if err != nil {
		return err.Error()
	}
	defer resp.Body.Close()
	body, _ := io.ReadAll(resp.Body) // a body that is cut short differs from the one wanted
	return fmt.Sprint(resp.StatusCode, " ", string(body))
}

func expectAnswer(t *testing.T, got, want string) {
	t.Helper()
	if !strings.HasPrefix(got, want) {
		t.Errorf("got %q, want %q", got, want)
	}
}

func TestAPlainPurgeDropsWhatWasServedOverTLS(t *testing.T) {
	t.Parallel()
	e, secure := bothListeners(t, "purge_from: 127.0.0.1", "https_redirect: true")
	for range 2 {
		expectAnswer(t, answerOf(e.Client.Get(secure+"/a?cache=max-age=60")), "200 https 127.0.0.1")
	}
	e.Do("PURGE", "/a?cache=max-age=60", "", "Host: "+e.TLSAddr().String()).HasStatus(http.StatusOK)
	expectAnswer(t, answerOf(e.Client.Get(secure+"/a?cache=max-age=60")), "200 https")
	if n := e.Origin.Count("/a"); n != 2 {
		t.Errorf("%d fetches", n)
	}
}

func TestTheTwoListenersShareNoResponse(t *testing.T) {
	t.Parallel()
	e, secure := bothListeners(t)
	e.Get("/?cache=max-age=60", "Host: "+e.TLSAddr().String()).Is("http 127.0.0.1")
	expectAnswer(t, answerOf(e.Client.Get(secure+"/?cache=max-age=60")), "200 https 127.0.0.1")
}

func TestPlainHTTPOnTheTLSPortIsToldSoAndLogged(t *testing.T) {
	t.Parallel()
	e, _ := bothListeners(t)
	expectAnswer(t, exchange(t, e.TLSAddr(), "PURGE /a HTTP/1.1\r\nHost: a\r\nPadding: "+strings.Repeat("x", 20_000)+"\r\n\r\n"), "400 this port speaks TLS")
	if log := e.Log(); !strings.Contains(log, `level=WARN msg="plain HTTP was sent to the TLS port`) || !strings.Contains(log, "begins=PURGE") {
		t.Errorf("the log is %s", log)
	}
}

func TestTheRedirectToHTTPS(t *testing.T) {
	t.Parallel()
	e, secure := bothListeners(t, "https_redirect: true", "access_log: stdout", "access_log_format: json", "origin: $ORIGIN",
		"sites: [{hosts: '*.plain.test', https_redirect: false}]")
	_, plainPort, _ := net.SplitHostPort(e.Addr().String())
	_, securePort, _ := net.SplitHostPort(e.TLSAddr().String())
	for host, want := range map[string]string{
		"shop.test":              "shop.test",
		"shop.test:80":           "shop.test",
		"shop.test:":             "shop.test",
		"[::1]":                  "[::1]",
		"shop.test:" + plainPort: "shop.test:" + securePort,
		"[::1]:" + plainPort:     "[::1]:" + securePort,
	} {
		e.Do(http.MethodPost, "//evil.test/%0d%0a?a=b", "body", "Host: "+host).HasStatus(http.StatusPermanentRedirect).
			Has("Location: https://" + want + "//evil.test/%0d%0a?a=b")
	}
	e.Get("/", "X-Forwarded-Proto: https").HasStatus(http.StatusPermanentRedirect)
	expectAnswer(t, answerOf(e.Client.Get(secure)), "200 https")
	e.Get("/", "Host: www.plain.test").Is("http 127.0.0.1")
	e.Get("/.well-known/acme-challenge/token").Is("http 127.0.0.1")
	e.Do("PURGE", "/", "").HasStatus(http.StatusForbidden)
	expectAnswer(t, exchange(t, e.Addr(), "GET / HTTP/1.0\r\n\r\n"), "200 http")

	edgetest.Eventually(t, "a redirect in the access log", func() bool { return strings.Contains(e.Log(), `"cache":"redirect"`) })
	if n := e.Metric(`edge_requests_total{result="hit"}`); n != 0 {
		t.Errorf("%v redirects count as hits", n)
	}
}

func TestTheRedirectBehindALoadBalancerThatSpeaksTLS(t *testing.T) {
	t.Parallel()
	const trusting = "trusted_proxies: 127.0.0.1\norigin: $ORIGIN"
	e := edgetest.Start(t, showForwarding, trusting, "sites: [{hosts: shop.test, https_redirect: true}]")
	e.Get("/a", "X-Forwarded-Proto: http", "X-Forwarded-Host: shop.test").HasStatus(http.StatusPermanentRedirect).Has("Location: https://shop.test/a")
	e.Get("/a", "X-Forwarded-Proto: https", "Host: shop.test").HasStatus(http.StatusOK)
	e.Get("/a", "Forwarded: proto=https", "Host: shop.test").HasStatus(http.StatusOK)
	e.Get("/a", "Host: other.test").HasStatus(http.StatusOK)
	if err := e.Reconfigure(trusting); err != nil {
		t.Fatal(err)
	}
	e.Get("/a", "Host: shop.test").HasStatus(http.StatusOK)
}
