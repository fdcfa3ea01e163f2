package upstream_test

import (
	"bufio"
	"context"
	"crypto/tls"
	"errors"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/esi-edge/edge/internal/httpmsg"
	"github.com/esi-edge/edge/internal/upstream"
)

// overHTTP1 runs a test in cleartext and over TLS. The origin hands the test each connection whose
// request is for /raw, and answers the others with "own" and their body.
func overHTTP1(t *testing.T, test func(t *testing.T, p *upstream.Pool, raw <-chan net.Conn)) {
	eachTransport(t, func(t *testing.T, tr transport) {
		for _, start := range []func(http.Handler) *httptest.Server{httptest.NewServer, httptest.NewTLSServer} {
			raw := make(chan net.Conn, 1)
			s := start(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
				if r.URL.Path != "/raw" {
					named("own")(w, r)
					return
				}
				conn, _, _ := http.NewResponseController(w).Hijack()
				t.Cleanup(func() { conn.Close() })
				raw <- conn
			}))
			t.Cleanup(s.Close)
			test(t, tr.newPool(t, options{TLS: s.Client().Transport.(*http.Transport).TLSClientConfig}, s.URL), raw)
		}
	})
}

// answerRaw sends a request, has the origin write an answer, and returns both ends.
func answerRaw(t *testing.T, p *upstream.Pool, req *upstream.Request, raw <-chan net.Conn, answer string) (*upstream.Response, net.Conn) {
	t.Helper()
	answered := make(chan net.Conn)
	go func() {
		conn := <-raw
		_, _ = io.WriteString(conn, answer)
		answered <- conn
	}()
	resp, err := p.Do(t.Context(), req)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { resp.Body.Close() })
	return resp, <-answered
}

func expectBody(t *testing.T, resp *upstream.Response, want string) {
	t.Helper()
	defer resp.Body.Close()
	if got, err := io.ReadAll(resp.Body); string(got) != want || err != nil {
		t.Errorf("the body is %q, error %v; want %q", got, err, want)
	}
}

const (
	shortAnswer = "HTTP/1.1 200 OK\r\nContent-Length: 2\r\n\r\nab"
	leftover    = "HTTP/1.1 200 OK\r\nContent-Length: 8\r\n\r\nleftover"
)

func TestAConnectionIsKeptAfterEachKindOfBody(t *testing.T) {
	overHTTP1(t, func(t *testing.T, p *upstream.Pool, raw <-chan net.Conn) {
		for answer, body := range map[string]string{
			shortAnswer: "ab", "HTTP/1.1 204 No Content\r\n\r\n": "",
			"HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n2\r\nab\r\n0\r\nX: 1\r\n\r\n": "ab",
		} {
			resp, conn := answerRaw(t, p, request("GET", "/raw", ""), raw, answer)
			expectBody(t, resp, body)
			go func() {
				defer conn.Close()
				for in := bufio.NewReader(conn); ; {
					r, err := http.ReadRequest(in)
					if err != nil {
						return
					}
					_, _ = io.Copy(io.Discard, r.Body)
					_, _ = io.WriteString(conn, "HTTP/1.1 200 OK\r\nConnection: "+r.URL.Path[1:]+"\r\nContent-Length: 4\r\n\r\nsame")
				}
			}()
			expect(t, p, request("GET", "/keep-alive", ""), "same")
			expect(t, p, request("GET", "/close", ""), "same")
			expect(t, p, request("GET", "/", ""), "own")
		}
	})
}

func TestBytesAfterAResponseAnswerNobody(t *testing.T) {
	overHTTP1(t, func(t *testing.T, p *upstream.Pool, raw <-chan net.Conn) {
		resp, _ := answerRaw(t, p, request("GET", "/raw", ""), raw, shortAnswer+leftover)
		expectBody(t, resp, "ab")
		expect(t, p, request("POST", "/", " answer"), "own answer")

		resp, _ = answerRaw(t, p, request("HEAD", "/raw", ""), raw, shortAnswer)
		expectBody(t, resp, "")
		expect(t, p, request("POST", "/", " answer"), "own answer")

		// A large read goes around the client's buffer, so over TLS the rest of the record stays in TLS's.
		large := strings.Repeat("x", 10000)
		resp, conn := answerRaw(t, p, request("GET", "/raw", ""), raw, "HTTP/1.1 200 OK\r\nContent-Length: 10000\r\n\r\n")
		_, _ = io.WriteString(conn, large+leftover)
		if _, err := io.ReadFull(resp.Body, make([]byte, len(large))); err != nil {
			t.Fatal(err)
		}
		expectBody(t, resp, "")
		expect(t, p, request("POST", "/", " answer"), "own answer")
	})
}

// A unix socket has delivered its bytes and its close by the time the call returns.
func TestAnIdleConnectionThatTheOriginHasTouchedIsNotUsed(t *testing.T) {
	eachTransport(t, func(t *testing.T, tr transport) {
		path := t.TempDir() + "/s"
		l, err := net.Listen("unix", path)
		if err != nil {
			t.Fatal(err)
		}
		defer l.Close()
		p := tr.newPool(t, options{}, "unix:"+path)
		for _, touch := range []func(net.Conn){
			func(c net.Conn) { c.Close() }, func(c net.Conn) { _, _ = io.WriteString(c, leftover) }, func(net.Conn) {},
		} {
			raw := make(chan net.Conn, 1)
			go func() {
				if conn, err := l.Accept(); err == nil {
					_, _ = http.ReadRequest(bufio.NewReader(conn))
					raw <- conn
				}
			}()
			resp, conn := answerRaw(t, p, request("POST", "/", ""), raw, shortAnswer)
			defer conn.Close()
			expectBody(t, resp, "ab")
			touch(conn)
		}
	})
}

func TestAConnectionWithAnUnsentBodyIsNotKept(t *testing.T) {
	overHTTP1(t, func(t *testing.T, p *upstream.Pool, raw <-chan net.Conn) {
		body, visitor := io.Pipe()
		defer visitor.Close()
		req := request("POST", "/raw", "")
		req.Body, req.BodyLength = body, 100
		resp, _ := answerRaw(t, p, req, raw, shortAnswer)
		expectBody(t, resp, "ab")
		expect(t, p, request("POST", "/", " answer"), "own answer")
	})
}

func TestATunnelHasTheBytesAfterItsHeadAndOutlivesItsRequest(t *testing.T) {
	overHTTP1(t, func(t *testing.T, p *upstream.Pool, raw <-chan net.Conn) {
		go func() {
			conn := <-raw
			_, _ = io.WriteString(conn, "HTTP/1.1 101 Switching Protocols\r\nConnection: Upgrade\r\nUpgrade: websocket\r\n\r\nearly ")
			_, _ = io.CopyN(conn, conn, 4)
			conn.Close()
		}()
		ctx, cancel := context.WithCancel(t.Context())
		resp, err := p.Do(ctx, request("GET", "/raw", "", httpmsg.Field{Name: "Connection", Value: "Upgrade"}, httpmsg.Field{Name: "Upgrade", Value: "websocket"}))
		cancel()
		if err != nil {
			t.Fatal(err)
		}
		_, _ = io.WriteString(resp.Body.(io.Writer), "echo")
		expectBody(t, resp, "early echo")
	})
}

// overPipes runs a test on a fake clock. The origin hands each request to serve, and counts its open connections.
func (tr transport) overPipes(t *testing.T, serve func(*http.Request, net.Conn), test func(*testing.T, *upstream.Pool, *atomic.Int32)) {
	synctest.Test(t, func(t *testing.T) {
		var open atomic.Int32
		dial := func(context.Context, string) (net.Conn, error) {
			near, far := net.Pipe()
			open.Add(1)
			go func() {
				defer open.Add(-1)
				in := bufio.NewReader(far)
				for r, err := http.ReadRequest(in); err == nil; r, err = http.ReadRequest(in) {
					serve(r, far)
				}
			}()
			return near, nil
		}
		t.Cleanup(func() { time.Sleep(time.Hour) }) // for the origin's own sleeps
		test(t, tr.newPool(t, options{Dial: dial, TLS: &tls.Config{}}, "http://origin"), &open)
	})
}

func readThenAnswer(r *http.Request, conn net.Conn) {
	if r.URL.Path == "/deaf" {
		time.Sleep(10 * time.Minute)
	}
	_, _ = io.Copy(io.Discard, r.Body)
	if r.URL.Path != "/mute" {
		_, _ = io.WriteString(conn, shortAnswer)
	}
}

func TestIdleConnectionsAreClosedInTime(t *testing.T) {
	eachTransport(t, func(t *testing.T, tr transport) {
		tr.overPipes(t, readThenAnswer, func(t *testing.T, p *upstream.Pool, open *atomic.Int32) {
			for range 5 {
				expect(t, p, request("POST", "/", "body"), "ab")
				time.Sleep(upstream.IdleTimeout - time.Millisecond)
				synctest.Wait()
				if open.Load() != 1 {
					t.Fatalf("%d connections are open", open.Load())
				}
			}
			time.Sleep(time.Millisecond)
			synctest.Wait()
			if open.Load() != 0 {
				t.Error("it is still open")
			}
		})
	})
}

// dawdling pauses before each read.
type dawdling struct{ io.Reader }

func (d dawdling) Read(p []byte) (int, error) {
	time.Sleep(time.Minute)
	return d.Reader.Read(p[:1])
}

func TestOnlyWaitsForTheOriginCountAgainstIt(t *testing.T) {
	eachTransport(t, func(t *testing.T, tr transport) {
		tr.overPipes(t, readThenAnswer, func(t *testing.T, p *upstream.Pool, _ *atomic.Int32) {
			req := request("POST", "/", "body")
			req.Body = dawdling{req.Body}
			resp, err := p.Do(t.Context(), req)
			if err != nil {
				t.Fatal(err)
			}
			time.Sleep(time.Minute)
			expectBody(t, resp, "ab")
			expectError(t, p, request("POST", "/deaf", noise(1<<20)), upstream.ErrTimeout)
			expectError(t, p, request("POST", "/mute", "body"), upstream.ErrTimeout)
		})
	})
}

func TestNamesGetTheirCapitalsAndKeepTheirOrder(t *testing.T) {
	eachTransport(t, func(t *testing.T, tr transport) {
		near, far := net.Pipe()
		p := tr.newPool(t, options{Dial: func(context.Context, string) (net.Conn, error) { return near, nil }}, "http://origin")
		const want = "PUT /a HTTP/1.1\r\nHost: shop\r\nX-B: 1\r\nUser-Agent: x\r\nX-B: 2\r\nTe: trailers\r\nConnection: TE\r\nContent-Length: 0\r\n\r\n"
		got := make([]byte, len(want))
		go func() {
			_, _ = io.ReadFull(far, got)
			far.Close()
		}()
		_, err := fetch(p, request("PUT", "/a", "", httpmsg.ParseLines(nil, "x-b: 1\nuser-agent: x\nX-B: 2\nhost: shop\nte: trailers\ncontent_length: 9\n")...))
		if string(got) != want || !errors.Is(err, upstream.ErrFailed) {
			t.Errorf("the origin got %q, and the error is %v", got, err)
		}
	})
}

func TestOnlyABodyThatIsAllThereHasArrived(t *testing.T) {
	overHTTP1(t, func(t *testing.T, p *upstream.Pool, raw <-chan net.Conn) {
		const head = "HTTP/1.1 200 OK\r\nConnection: close\r\n"
		for rest, want := range map[string]bool{
			"Content-Length: 2\r\n\r\nab": true, "Content-Length: 3\r\n\r\nab": false, "\r\nab": false,
			"Transfer-Encoding: chunked\r\n\r\n2\r\nab\r\n": false,
		} {
			if resp, _ := answerRaw(t, p, request("GET", "/raw", ""), raw, head+rest); resp.Arrived != want {
				t.Errorf("%q: Arrived is %v", rest, resp.Arrived)
			}
		}
	})
}
