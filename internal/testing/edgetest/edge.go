// Package edgetest runs a real edge in front of a test's own origin, on loopback, with a
// clock that moves only when the test says so. Visitors speak HTTP/1.1 in cleartext, or
// HTTP/2 over TLS if the tests are run with -http2, or HTTP/3 with -http3.
package edgetest

import (
	"cmp"
	"context"
	"fmt"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/esi-edge/edge/internal/config"
	"github.com/esi-edge/edge/internal/server"
	"github.com/esi-edge/edge/invalidator"

	"github.com/esi-edge/edge/internal/testing/pace"
)

// Edge is a running proxy. It stops when the test ends.
type Edge struct {
	*server.Server
	Origin        *Origin
	URL, AdminURL string
	// Client decodes nothing and follows no redirect.
	Client *http.Client
	// AdminLines are the header lines with which Explain gets past a token.
	AdminLines []string

	t        testing.TB
	protocol protocol
	host     string // if it is not the listener's
	started  time.Time
	elapsed  atomic.Int64
	log      syncBuffer
	saboteur atomic.Pointer[func()]
}

// Start serves handler through an edge. The lines of settings make its configuration
// file, in which $ORIGIN stands for the origin's URL. That is also the default origin.
func Start(t testing.TB, handler http.HandlerFunc, settings ...string) *Edge {
	t.Helper()
	e := &Edge{t: t, protocol: newProtocol(t), started: time.Now().Truncate(time.Second)}
	e.Origin = NewOrigin(t, func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Date", e.Date(0))
		handler(w, r)
	})
	e.start(settings)
	e.Client = &http.Client{
		Transport:     e.protocol.transport,
		CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
		Timeout:       patience,
	}
	t.Cleanup(e.stop)
	return e
}

func (e *Edge) start(settings []string) {
	e.t.Helper()
	c, err := e.load(settings)
	if err != nil {
		e.t.Fatal(err)
	}
	s, err := server.Start(c, server.Options{Log: &e.log, Stdout: &e.log, Now: e.Now})
	if err != nil {
		e.t.Fatal(err)
	}
	e.Server, e.URL, e.AdminURL = s, e.protocol.scheme+"://"+s.Addr().String(), "http://"+s.AdminAddr().String()
}

// Restart shuts the edge down and starts another, on other ports, with these settings.
// Visitors go on naming the first one's host.
func (e *Edge) Restart(settings ...string) {
	e.t.Helper()
	e.host = cmp.Or(e.host, e.Addr().String())
	e.shutDown()
	e.start(settings)
}

func (e *Edge) shutDown() {
	e.Client.CloseIdleConnections()
	ctx, cancel := context.WithTimeout(context.Background(), 100*time.Millisecond)
	defer cancel()
	e.Shutdown(ctx)
}

func (e *Edge) stop() {
	e.shutDown()
	if log := e.Log(); strings.Contains(log, "panic") && e.saboteur.Load() == nil {
		e.t.Errorf("the edge panicked:\n%s", log)
	} else if e.t.Failed() {
		e.t.Logf("the edge's log:\n%.4000s", log)
	}
}

func (e *Edge) load(settings []string) (*config.Config, error) {
	text := "\n" + strings.Join(settings, "\n")
	if !strings.Contains(text, "\norigin:") && !strings.Contains(text, "\nsites:") {
		text += "\norigin: $ORIGIN"
	}
	file := filepath.Join(e.t.TempDir(), "edge.yaml")
	if err := os.WriteFile(file, []byte(strings.ReplaceAll(text[1:], "$ORIGIN", e.Origin.URL)), 0o600); err != nil {
		return nil, err
	}
	return config.Load(&config.Sources{File: file, Flags: e.protocol.flags})
}

// Reconfigure reloads the edge with other settings.
func (e *Edge) Reconfigure(settings ...string) error {
	c, err := e.load(settings)
	if err != nil {
		return err
	}
	return e.Reload(c)
}

// Now is the clock of the cache, and of the origin's Date.
func (e *Edge) Now() time.Time {
	if strike := e.saboteur.Load(); strike != nil {
		(*strike)()
	}
	return e.started.Add(time.Duration(e.elapsed.Load()))
}

// Sabotage calls strike at each reading of that clock. A panic in the log is then no failure.
func (e *Edge) Sabotage(strike func()) { e.saboteur.Store(&strike) }

// Advance moves that clock. Timeouts go by the real one.
func (e *Edge) Advance(d time.Duration) { e.elapsed.Add(int64(d)) }

// Date returns the HTTP date that lies this far from Now.
func (e *Edge) Date(offset time.Duration) string {
	return e.Now().Add(offset).UTC().Format(http.TimeFormat)
}

// Log returns what the edge has logged.
func (e *Edge) Log() string { return e.log.String() }

// Purge sends a message to the gateway, and returns how many entries it matched.
func (e *Edge) Purge(m invalidator.Message) int {
	e.t.Helper()
	client, err := invalidator.NewClient(e.AdminURL, invalidator.ClientOptions{})
	if err != nil {
		e.t.Fatal(err)
	}
	result, err := client.Invalidate(e.t.Context(), m)
	if err != nil {
		e.t.Errorf("purging %+v: %v", m, err)
	}
	return result.Entries
}

// PurgeIDs purges by dependency ID.
func (e *Edge) PurgeIDs(ids ...string) int {
	e.t.Helper()
	return e.Purge(invalidator.Message{IDs: ids})
}

// Metric returns a sample of /metrics, named with its labels, or 0 if there is none.
func (e *Edge) Metric(sample string) float64 {
	e.t.Helper()
	_, rest, found := strings.Cut(e.Get(e.AdminURL+"/metrics").Body, "\n"+sample+" ")
	if !found {
		return 0
	}
	text, _, _ := strings.Cut(rest, "\n")
	value, err := strconv.ParseFloat(text, 64)
	if err != nil {
		e.t.Fatal(err)
	}
	return value
}

// AwaitWaiters returns once n requests are waiting for a fetch that another has begun.
func (e *Edge) AwaitWaiters(n int) {
	e.t.Helper()
	Eventually(e.t, fmt.Sprint(n, " requests to wait for a shared fetch"), func() bool {
		return e.Metric("edge_waiting_requests") == float64(n)
	})
}

// Dial opens a connection to the visitors' listener, for what no HTTP client would send.
func (e *Edge) Dial() net.Conn {
	e.t.Helper()
	if HTTPVersion() != 1 {
		e.t.Fatal("a test that writes to the connection itself must call OnlyHTTP1")
	}
	conn, err := net.Dial("tcp", e.Addr().String())
	if err != nil {
		e.t.Fatal(err)
	}
	e.t.Cleanup(func() { conn.Close() })
	_ = conn.SetDeadline(time.Now().Add(patience))
	return conn
}

// patience is how long a test waits for what should take no time.
const patience = 30 * time.Second

// Eventually waits for something that the edge does in the background.
func Eventually(t testing.TB, what string, happened func() bool) {
	t.Helper()
	pace.Eventually(t, what, happened)
}

type syncBuffer struct {
	mu   sync.Mutex
	text strings.Builder
}

func (b *syncBuffer) Write(p []byte) (int, error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.text.Write(p)
}

func (b *syncBuffer) String() string {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.text.String()
}
