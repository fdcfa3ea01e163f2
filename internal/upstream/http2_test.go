package upstream_test

import (
	"context"
	"crypto/tls"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"golang.org/x/net/http2"

	"github.com/esi-edge/edge/internal/httpmsg"
	"github.com/esi-edge/edge/internal/upstream"
)

func eachHTTP2Transport(t *testing.T, test func(*testing.T, transport)) {
	eachTransport(t, func(t *testing.T, tr transport) {
		if !tr.http2 {
			t.Skip("it does not speak HTTP/2")
		}
		test(t, tr)
	})
}

func http2Origin(t *testing.T, handler http.HandlerFunc) (*httptest.Server, *tls.Config) {
	s := httptest.NewUnstartedServer(handler)
	s.EnableHTTP2, s.Config.MaxHeaderBytes = true, 4096
	s.StartTLS()
	t.Cleanup(s.Close)
	return s, s.Client().Transport.(*http.Transport).TLSClientConfig
}

func TestAHeadPastAnHTTP2OriginsLimitIsTheVisitorsFault(t *testing.T) {
	eachHTTP2Transport(t, func(t *testing.T, tr transport) {
		s, trust := http2Origin(t, named("a"))
		p := tr.newPool(t, options{TLS: trust}, s.URL)
		expect(t, p, request("GET", "/", ""), "a")
		for range maxFailures {
			resp, err := p.Do(t.Context(), request("GET", "/", "", httpmsg.Field{Name: "X", Value: strings.Repeat("x", 8000)}))
			if err != nil {
				t.Fatal(err)
			}
			resp.Body.Close()
			if resp.Status != http.StatusRequestHeaderFieldsTooLarge || firstIsDown(p) {
				t.Errorf("status %d, and the origin is %+v", resp.Status, p.States())
			}
		}
	})
}

func TestALargeHTTP2HeadNamesItsLimit(t *testing.T) {
	eachHTTP2Transport(t, func(t *testing.T, tr transport) {
		s, trust := http2Origin(t, func(w http.ResponseWriter, _ *http.Request) {
			w.Header()["X"] = []string{strings.Repeat("x", 800), strings.Repeat("y", 800)}
		})
		expectError(t, tr.newPool(t, options{TLS: trust, MaxHeadBytes: 1024}, s.URL), request("GET", "/", ""), upstream.ErrHeadTooLarge)
	})
}

// onSilentHTTP2 runs a test on a pool whose connections are made, and then lead nowhere.
func (tr transport) onSilentHTTP2(t *testing.T, saw func(http2.Frame), test func(*testing.T, *upstream.Pool)) {
	s, trust := http2Origin(t, nil)
	synctest.Test(t, func(t *testing.T) {
		// Wait for the transport to close its connections. If the origin closed them, a failed write
		// could wait for a timer while it holds a mutex, which stops the fake clock for good.
		t.Cleanup(func() { time.Sleep(time.Minute) })
		dial := func(context.Context, string) (net.Conn, error) {
			near, far := net.Pipe()
			go func() {
				conn := tls.Server(far, s.TLS)
				_, _ = io.CopyN(io.Discard, conn, int64(len(http2.ClientPreface)))
				framer := http2.NewFramer(conn, conn)
				for frame, err := framer.ReadFrame(); err == nil; frame, err = framer.ReadFrame() {
					saw(frame)
				}
			}()
			return near, nil
		}
		test(t, tr.newPool(t, options{TLS: trust, Dial: dial}, s.URL))
	})
}

// pingAfter is how long a connection may be silent, and how long it then has to answer a ping.
const pingAfter = 15 * time.Second

func TestADeadHTTP2ConnectionIsReplaced(t *testing.T) {
	eachHTTP2Transport(t, func(t *testing.T, tr transport) {
		var connections atomic.Int32
		tr.onSilentHTTP2(t, func(frame http2.Frame) {
			if frame.Header().Type == http2.FrameSettings {
				connections.Add(1)
			}
		}, func(t *testing.T, p *upstream.Pool) {
			for began := time.Now(); time.Since(began) < 3*pingAfter; {
				req := request("GET", "/", "")
				req.Timeout = 7 * time.Second
				expectError(t, p, req, upstream.ErrFailed)
			}
		})
		if n := connections.Load(); n != 2 {
			t.Errorf("%d connections were made, want 2", n)
		}
	})
}

func TestAnHTTP2OriginMaySendLittleAheadOfAVisitor(t *testing.T) {
	eachHTTP2Transport(t, func(t *testing.T, tr transport) {
		var window atomic.Uint32
		tr.onSilentHTTP2(t, func(frame http2.Frame) {
			if settings, ok := frame.(*http2.SettingsFrame); ok {
				size, _ := settings.Value(http2.SettingInitialWindowSize)
				window.Store(size)
			}
		}, func(t *testing.T, p *upstream.Pool) { expectError(t, p, request("GET", "/", ""), upstream.ErrFailed) })
		if size := window.Load(); size == 0 || size > 256<<10 {
			t.Errorf("a stream's window is %d bytes", size)
		}
	})
}
