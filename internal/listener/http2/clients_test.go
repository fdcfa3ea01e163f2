//go:build h2clients

package http2_test

import (
	"context"
	"fmt"
	"io"
	"net"
	"net/http"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/esi-edge/edge/internal/testing/edgetest"
)

const largeSize = 3_000_000

// browserPage makes more requests at once than there are streams, abandons some, and moves large bodies.
const browserPage = `<body><esi:include src="/small"/><script type="module">
const abandon = new AbortController();
for (let i = 0; i < 50; i++) fetch('/large?' + i, {signal: abandon.signal}).then(() => abandon.abort(), () => {});
const texts = await Promise.all(Array.from({length: 400}, (_, i) => fetch('/small?' + i).then((r) => r.text())));
const large = await (await fetch('/large')).text();
const count = await (await fetch('/count', {method: 'POST', body: large})).text();
const protocol = performance.getEntriesByType('navigation')[0].nextHopProtocol;
await fetch('/report?' + [protocol, texts.filter((text) => text === 'small').length, count].join('-'));
</script>`

// startEdge serves a site through the whole of edge, over TLS if the scheme says so.
func startEdge(t *testing.T, scheme string) (url string, reports chan string) {
	reports = make(chan string, 1)
	var settings []string
	if scheme == "https" {
		certificate := edgetest.NewCertificate(t, "localhost")
		settings = []string{"tls_cert: " + certificate.CertFile, "tls_key: " + certificate.KeyFile}
	}
	e := edgetest.Start(t, func(w http.ResponseWriter, r *http.Request) {
		const shared = "Cache-Control: public, max-age=600"
		received, _ := io.Copy(io.Discard, r.Body)
		switch r.URL.Path {
		case "/page":
			edgetest.Reply(w, browserPage, edgetest.ESI, "Content-Type: text/html")
		case "/large":
			edgetest.Reply(w, string(content(largeSize)), shared, "Content-Type: application/octet-stream")
		case "/count":
			edgetest.Reply(w, fmt.Sprint(received))
		case "/report":
			reports <- r.URL.RawQuery
		default:
			edgetest.Reply(w, "small", shared)
		}
	}, settings...)
	return scheme + "://" + e.Addr().String(), reports
}

func expectOutput(t *testing.T, want, program string, args ...string) {
	t.Helper()
	ctx, cancel := context.WithTimeout(t.Context(), 5*time.Minute)
	defer cancel()
	if output, err := exec.CommandContext(ctx, program, args...).CombinedOutput(); err != nil || !strings.Contains(string(output), want) {
		t.Errorf("%s %q: error %v, want %q in:\n%s", program, args, err, want, output)
	}
}

func TestWithH2spec(t *testing.T) {
	url, _ := startEdge(t, "https")
	host, port, _ := net.SplitHostPort(strings.TrimPrefix(url, "https://"))
	expectOutput(t, "145 tests, 145 passed", "go", "-C", "../../testing/h2spec", "tool", "h2spec", "--tls", "--insecure", "--timeout", "10", "--host", host, "--port", port)
}

func TestWithCurlAndH2load(t *testing.T) {
	for scheme, flag := range map[string]string{"https": "--http2", "http": "--http2-prior-knowledge"} {
		url, _ := startEdge(t, scheme)
		file := filepath.Join(t.TempDir(), "large")
		curl := []string{"--silent", "--insecure", "--noproxy", "*", flag, "--write-out", " over %{http_version}"}
		expectOutput(t, " over 2", "curl", append(curl, "--output", file, url+"/large")...)
		expectOutput(t, fmt.Sprint(largeSize, " over 2"), "curl", append(curl, "--data-binary", "@"+file, url+"/count")...)
		expectOutput(t, "20000 succeeded", "h2load", "-n", "20000", "-c", "8", "-m", "100", url+"/small", url+"/page")
		expectOutput(t, "60 succeeded", "h2load", "-n", "60", "-c", "2", "-m", "10", "-w", "14", "-W", "15", url+"/large")
		expectOutput(t, "40 succeeded", "h2load", "-n", "40", "-c", "2", "-m", "10", "-d", file, url+"/count")
	}
}

func TestWithChromium(t *testing.T) {
	url, reports := startEdge(t, "https")
	edgetest.OpenInChromium(t, url+"/page", "--disable-quic", "--ignore-certificate-errors")
	select {
	case got := <-reports:
		if want := fmt.Sprint("h2-400-", largeSize); got != want {
			t.Errorf("the page reports %s, want %s", got, want)
		}
	case <-time.After(2 * time.Minute):
		t.Error("the page has not reported")
	}
}
