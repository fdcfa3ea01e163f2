package edgetest

import (
	"bytes"
	"compress/gzip"
	"io"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/esi-edge/edge/internal/testing/loopback"
)

// ESI is the header line that makes a response a template, and says nothing else.
const ESI = `Surrogate-Control: content="ESI/1.0"`

// Origin is a server that remembers what it was asked.
type Origin struct {
	*httptest.Server

	mu       sync.Mutex
	requests map[string][]*http.Request
}

// NewOrigin serves handler until the test ends.
func NewOrigin(t testing.TB, handler http.HandlerFunc) *Origin {
	listener, err := loopback.Listen()
	if err != nil {
		t.Fatal(err)
	}
	o := &Origin{requests: map[string][]*http.Request{}}
	remember := http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		o.mu.Lock()
		o.requests[r.URL.Path] = append(o.requests[r.URL.Path], r)
		o.mu.Unlock()
		handler(w, r)
	})
	o.Server = &httptest.Server{Listener: listener, Config: &http.Server{Handler: remember}}
	o.Start()
	t.Cleanup(o.Stop)
	return o
}

// Stop makes the origin unreachable.
func (o *Origin) Stop() {
	o.CloseClientConnections()
	o.Close()
}

// Count returns how many requests a path has had.
func (o *Origin) Count(path string) int {
	o.mu.Lock()
	defer o.mu.Unlock()
	return len(o.requests[path])
}

// Last returns the latest request for a path, or an empty one.
func (o *Origin) Last(path string) *http.Request {
	o.mu.Lock()
	defer o.mu.Unlock()
	if all := o.requests[path]; len(all) > 0 {
		return all[len(all)-1]
	}
	return &http.Request{}
}

// Reply answers 200 with a body and header lines such as "Cache-Control: max-age=60".
func Reply(w http.ResponseWriter, body string, lines ...string) {
	ReplyStatus(w, http.StatusOK, body, lines...)
}

// ReplyStatus is Reply with another status. Unless a line says otherwise, the body is HTML.
func ReplyStatus(w http.ResponseWriter, status int, body string, lines ...string) {
	AddLines(w.Header(), lines...)
	if _, stated := w.Header()["Content-Type"]; !stated {
		w.Header().Set("Content-Type", "text/html")
	}
	w.WriteHeader(status)
	_, _ = io.WriteString(w, body)
}

// AddLines adds "Name: value" lines to a header.
func AddLines(header http.Header, lines ...string) {
	for _, line := range lines {
		if name, value, ok := strings.Cut(line, ":"); ok {
			header.Add(name, strings.TrimSpace(value))
		}
	}
}

// Flush sends what a handler has written so far.
func Flush(w http.ResponseWriter) { _ = http.NewResponseController(w).Flush() }

// Gzip compresses with the standard library.
func Gzip(content string) string {
	var out bytes.Buffer
	w := gzip.NewWriter(&out)
	_, _ = io.WriteString(w, content)
	w.Close()
	return out.String()
}

// Gate holds an origin's handlers until the test opens it.
type Gate struct {
	t       testing.TB
	arrived chan struct{}
	opened  chan struct{}
	// Open lets all handlers through, those to come as well.
	Open func()
}

// NewGate returns a closed gate.
func NewGate(t testing.TB) *Gate {
	g := &Gate{t: t, arrived: make(chan struct{}, 4096), opened: make(chan struct{})}
	g.Open = sync.OnceFunc(func() { close(g.opened) })
	return g
}

// Pass waits until the gate is open, or the request has been given up.
func (g *Gate) Pass(r *http.Request) {
	select {
	case g.arrived <- struct{}{}:
	default:
	}
	select {
	case <-g.opened:
	case <-r.Context().Done():
	}
}

// Await returns once n more handlers have come to the gate.
func (g *Gate) Await(n int) {
	g.t.Helper()
	for i := range n {
		select {
		case <-g.arrived:
		case <-time.After(patience):
			g.t.Fatalf("%d of %d requests reached the origin", i, n)
		}
	}
}
