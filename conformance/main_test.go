package conformance_test

import (
	"context"
	"fmt"
	"io"
	"log"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"os"
	"strings"
	"testing"
	"testing/fstest"
	"time"

	"github.com/esi-edge/edge/conformance"
	"github.com/esi-edge/edge/internal/config"
	"github.com/esi-edge/edge/internal/server"
	"github.com/esi-edge/edge/invalidator"

	"github.com/esi-edge/edge/internal/testing/pace"
)

func TestMain(m *testing.M) {
	pace.Overlap()
	m.Run()
}

func builtIn(t *testing.T) []conformance.Case {
	t.Helper()
	cases, err := conformance.Cases()
	if err != nil {
		t.Fatal(err)
	}
	return cases
}

func load(text string) ([]conformance.Case, error) {
	return conformance.Load(fstest.MapFS{"topic/x.case": {Data: []byte(text)}})
}

func run(t *testing.T, cases []conformance.Case, opts conformance.Options) []conformance.Result {
	t.Helper()
	results, err := conformance.Run(t.Context(), cases, opts)
	if err != nil {
		t.Fatal(err)
	}
	return results
}

func serve(t *testing.T, h http.Handler) *httptest.Server {
	s := httptest.NewServer(h)
	t.Cleanup(s.Close)
	return s
}

func serveOrigin(t *testing.T) (*conformance.Origin, *httptest.Server) {
	origin := new(conformance.Origin)
	return origin, serve(t, origin)
}

// startEdge starts an edge with its default settings.
func startEdge(t *testing.T) conformance.Options {
	origin, behind := serveOrigin(t)
	c, err := config.Load(&config.Sources{Flags: map[string][]string{"origin": {behind.URL}, "listen": {"127.0.0.1:0"}, "admin": {"127.0.0.1:0"}}})
	if err != nil {
		t.Fatal(err)
	}
	s, err := server.Start(c, server.Options{Log: io.Discard})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() {
		ctx, cancel := context.WithTimeout(context.Background(), 100*time.Millisecond)
		defer cancel()
		s.Shutdown(ctx)
	})
	gateway, err := invalidator.NewClient(s.AdminAddr().String(), invalidator.ClientOptions{})
	if err != nil {
		t.Fatal(err)
	}
	return conformance.Options{Proxy: "http://" + s.Addr().String(), Origin: origin, Invalidator: gateway}
}

// startPassThrough starts a proxy that neither caches nor knows ESI.
func startPassThrough(t *testing.T) conformance.Options {
	origin, behind := serveOrigin(t)
	proxy := httputil.NewSingleHostReverseProxy(&url.URL{Scheme: "http", Host: behind.Listener.Addr().String()})
	proxy.Transport, proxy.ErrorLog = &http.Transport{DisableCompression: true, DisableKeepAlives: true}, log.New(io.Discard, "", 0)
	return conformance.Options{Proxy: serve(t, proxy).URL, Origin: origin}
}

// expectDocumented looks for a proxy's row in the manual's table of scores.
func expectDocumented(t *testing.T, proxy string, results []conformance.Result) {
	t.Helper()
	row, skipped := "| "+proxy+" |", 0
	for _, kind := range []conformance.Kind{conformance.Spec, conformance.Dialect, conformance.Promise} {
		s := conformance.Tally(results, kind)
		row += fmt.Sprintf(" %d of %d |", s.Passed, s.Passed+s.Failed)
		skipped += s.Skipped
	}
	row += fmt.Sprintf(" %d |", skipped)
	manual, err := os.ReadFile("../docs/internals/conformance.md")
	if err != nil {
		t.Fatal(err)
	}
	if !strings.Contains(string(manual), row) {
		t.Errorf("docs/internals/conformance.md lacks the measured row\n%s", row)
	}
}
