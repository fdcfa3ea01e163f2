package upstream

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
)

func http2Origin(t *testing.T, handler http.HandlerFunc) (*httptest.Server, *tls.Config) {
	s := httptest.NewUnstartedServer(handler)
	s.EnableHTTP2, s.Config.MaxHeaderBytes = true, 4096
	s.StartTLS()
	t.Cleanup(s.Close)
	return s, s.Client().Transport.(*http.Transport).TLSClientConfig
}

func TestAHeadPastAnHTTP2OriginsLimitIsTheVisitorsFault(t *testing.T) {
	s, trust := http2Origin(t, named("a"))
	p := newPool(t, Options{TLS: trust}, s.URL)
	expect(t, p, request("GET", "/", ""), "a")
	resp, err := p.Do(t.Context(), request("GET", "/", "", httpmsg.Field{Name: "X", Value: strings.Repeat("x", 8000)}))
	if err != nil {
		t.Fatal(err)
	}
	defer resp.Body.Close()
	if failures := p.servers[0].failures.Load(); resp.Status != http.StatusRequestHeaderFieldsTooLarge || failures != 0 {
		t.Errorf("status %d, and %d failures of the origin", resp.Status, failures)
	}
}

func TestALargeHTTP2HeadNamesItsLimit(t *testing.T) {
	s, trust := http2Origin(t, func(w http.ResponseWriter, _ *http.Request) {
		w.Header()["X"] = []string{strings.Repeat("x", 800), strings.Repeat("y", 800)}
	})
	expectError(t, newPool(t, Options{TLS: trust, MaxHeadBytes: 1024}, s.URL), request("GET", "/", ""), ErrHeadTooLarge)
}

// onSilentHTTP2 runs a test on a pool whose connections are made, and then lead nowhere.
func onSilentHTTP2(t *testing.T, saw func(http2.Frame), test func(*testing.T, *Pool)) {
	s, trust := http2Origin(t, nil)
	synctest.Test(t, func(t *testing.T) {
		p := newPool(t, Options{TLS: trust}, s.URL)
		p.servers[0].transport.DialContext = func(context.Context, string, string) (net.Conn, error) {
			near, far := net.Pipe()
			t.Cleanup(func() { far.Close() })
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
		test(t, p)
	})
}

func TestADeadHTTP2ConnectionIsReplaced(t *testing.T) {
	var connections atomic.Int32
	onSilentHTTP2(t, func(frame http2.Frame) {
		if frame.Header().Type == http2.FrameSettings {
			connections.Add(1)
		}
	}, func(t *testing.T, p *Pool) {
		for began := time.Now(); time.Since(began) < 3*pingAfter; {
			req := request("GET", "/", "")
			req.Timeout = 7 * time.Second
			expectError(t, p, req, ErrFailed)
		}
	})
	if n := connections.Load(); n != 2 {
		t.Errorf("%d connections were made, want 2", n)
	}
}

func TestAnHTTP2OriginMaySendLittleAheadOfAVisitor(t *testing.T) {
	var window atomic.Uint32
	onSilentHTTP2(t, func(frame http2.Frame) {
		if settings, ok := frame.(*http2.SettingsFrame); ok {
			size, _ := settings.Value(http2.SettingInitialWindowSize)
			window.Store(size)
		}
	}, func(t *testing.T, p *Pool) { expectError(t, p, request("GET", "/", ""), ErrFailed) })
	if size := window.Load(); size == 0 || size > 256<<10 {
		t.Errorf("a stream's window is %d bytes", size)
	}
}
