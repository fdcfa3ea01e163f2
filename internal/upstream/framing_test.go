package upstream_test

import (
	"crypto/tls"
	"io"
	"net/http"
	"net/http/httptest"
	"testing"

	"github.com/esi-edge/edge/internal/httpmsg"
)

// twoLengths answers /two with both framing headers, and anything that follows on that connection with "leftover".
func twoLengths(w http.ResponseWriter, r *http.Request) {
	if r.URL.Path != "/two" {
		named("own")(w, r)
		return
	}
	conn, buffered, _ := http.NewResponseController(w).Hijack()
	defer conn.Close()
	_, _ = io.WriteString(conn, "HTTP/1.1 200 OK\r\nContent-Length: 99\r\nTransfer-Encoding: chunked\r\n\r\n")
	if r.Method != http.MethodHead {
		_, _ = io.WriteString(conn, "1\r\nx\r\n0\r\n\r\n")
	}
	if _, err := http.ReadRequest(buffered.Reader); err == nil {
		_, _ = io.WriteString(conn, "HTTP/1.1 200 OK\r\nContent-Length: 8\r\n\r\nleftover")
	}
}

func TestAConnectionEndsWithAResponseThatHasTwoLengths(t *testing.T) {
	eachTransport(t, func(t *testing.T, tr transport) {
		secure := httptest.NewTLSServer(http.HandlerFunc(twoLengths))
		t.Cleanup(secure.Close)
		trust := &tls.Config{RootCAs: secure.Client().Transport.(*http.Transport).TLSClientConfig.RootCAs}
		for _, url := range []string{origin(t, twoLengths), secure.URL} {
			p := tr.newPool(t, options{TLS: trust}, url)
			for _, method := range []string{"GET", "HEAD"} {
				for _, target := range []string{"/", "/two"} {
					resp, err := p.Do(t.Context(), request(method, target, ""))
					if err != nil {
						t.Fatal(err)
					}
					_, err = io.ReadAll(resp.Body)
					resp.Body.Close()
					if err != nil || resp.FramingInDoubt != (target == "/two") {
						t.Errorf("%s %s%s: error %v, in doubt: %v", method, url, target, err, resp.FramingInDoubt)
					}
				}
				expect(t, p, request("POST", "/", " answer"), "own answer")
			}
		}
	})
}

func TestAWebSocketReachesAnHTTP2OriginOverHTTP1(t *testing.T) {
	eachHTTP2Transport(t, func(t *testing.T, tr transport) {
		s, trust := http2Origin(t, func(w http.ResponseWriter, r *http.Request) { _, _ = io.WriteString(w, r.Proto) })
		p := tr.newPool(t, options{TLS: trust}, s.URL)
		for range 2 {
			expect(t, p, request("GET", "/", ""), "HTTP/2.0")
			expect(t, p, request("GET", "/", "", httpmsg.Field{Name: "Connection", Value: "Upgrade"}, httpmsg.Field{Name: "Upgrade", Value: "websocket"}), "HTTP/1.1")
		}
	})
}
