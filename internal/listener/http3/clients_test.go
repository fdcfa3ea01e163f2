//go:build h2clients

package http3_test

import (
	"crypto/sha256"
	"crypto/tls"
	"encoding/base64"
	"fmt"
	"io"
	"net/http"
	"testing"
	"time"

	"github.com/esi-edge/edge/internal/testing/edgetest"
)

const largeSize = 3_000_000

// browserPage loads itself again until Alt-Svc has brought it to HTTP/3. Then it makes more requests at
// once than there are streams, abandons some, moves large bodies, and sees a cut response fail.
const browserPage = `<link rel="icon" href="data:,"><body><p id="part"><esi:include src="/small"/></p><script type="module">
const protocol = performance.getEntriesByType('navigation')[0].nextHopProtocol;
if (protocol !== 'h3') {
	setTimeout(() => location.replace('/page?' + Date.now()), 200);
} else {
	const abandon = new AbortController();
	for (let i = 0; i < 20; i++) fetch('/large?' + i, {signal: abandon.signal}).then(() => abandon.abort(), () => {});
	const texts = await Promise.all(Array.from({length: 400}, (_, i) => fetch('/small?' + i).then((r) => r.text())));
	const large = await (await fetch('/large')).text();
	const count = await (await fetch('/count', {method: 'POST', body: large})).text();
	const cut = await fetch('/cut').then((r) => r.ok ? r.text() : Promise.reject()).then(() => 'whole', () => 'failed');
	const others = performance.getEntriesByType('resource').filter((r) => !['h3', ''].includes(r.nextHopProtocol)).map((r) => r.name + r.nextHopProtocol);
	await fetch('/report?' + [part.textContent, texts.filter((text) => text === 'small').length, count, cut, others].join('-'));
}
</script>`

func TestWithChromium(t *testing.T) {
	reports := make(chan string, 1)
	e, certificate := startEdge(t, func(w http.ResponseWriter, r *http.Request) {
		const shared = "Cache-Control: public, max-age=600"
		received, _ := io.Copy(io.Discard, r.Body)
		switch r.URL.Path {
		case "/page":
			edgetest.Reply(w, browserPage, edgetest.ESI, "Content-Type: text/html")
		case "/large":
			edgetest.Reply(w, string(content(largeSize)), shared, "Content-Type: application/octet-stream")
		case "/count":
			edgetest.Reply(w, fmt.Sprint(received))
		case "/cut":
			_, _ = w.Write(content(100_000))
			panic(http.ErrAbortHandler)
		case "/report":
			reports <- r.URL.RawQuery
		default:
			edgetest.Reply(w, "small", shared)
		}
	})
	pair, err := tls.LoadX509KeyPair(certificate.CertFile, certificate.KeyFile)
	must(t, err)
	key := sha256.Sum256(pair.Leaf.RawSubjectPublicKeyInfo)
	edgetest.OpenInChromium(t, "https://edge.test/page",
		"--host-resolver-rules=MAP edge.test "+e.TLSAddr().String()+", MAP * ~NOTFOUND",
		"--ignore-certificate-errors-spki-list="+base64.StdEncoding.EncodeToString(key[:]),
		// Chromium takes a private certificate over QUIC only for the hosts of this list. The port is
		// another, so that it must still find HTTP/3 by the announcement.
		"--origin-to-force-quic-on=edge.test:1")
	select {
	case got := <-reports:
		if want := fmt.Sprint("small-400-", largeSize, "-failed-"); got != want {
			t.Errorf("the page reports %s, want %s", got, want)
		}
	case <-time.After(2 * time.Minute):
		t.Error("the page has not reported")
	}
}
