package server

import (
	"cmp"
	"context"
	"errors"
	"log/slog"
	"maps"
	"net/http"
	"net/netip"
	"slices"
	"strings"
	"time"

	"github.com/esi-edge/edge/internal/config"
	"github.com/esi-edge/edge/internal/config/build"
	"github.com/esi-edge/edge/internal/engine"
	"github.com/esi-edge/edge/internal/httpmsg"
	"github.com/esi-edge/edge/internal/logging"
	"github.com/esi-edge/edge/internal/metrics"
	"github.com/esi-edge/edge/internal/proxy"
	"github.com/esi-edge/edge/internal/route"
	"github.com/esi-edge/edge/internal/rules"
	"github.com/esi-edge/edge/internal/upstream"
)

// testTime is the clock of every test. It is later than the dates that applications use for "expired", and
// earlier than any Date that is copied from a real response, which therefore adds no age.
var testTime = time.Date(2020, time.January, 1, 0, 0, 0, 0, time.UTC)

// RunTests runs the tests of a configuration that has an origin. Each gets a server of its own that has
// only the proxy and the engine, so nothing is opened, looked up or written. The error lists all that is unmet.
func RunTests(ctx context.Context, c *config.Config) (failed int, _ error) {
	table, origins, err := build.Table(c)
	if err != nil {
		return len(c.Tests), err
	}
	logger := slog.New(slog.DiscardHandler)
	pool, err := upstream.New([]upstream.Server{{Name: "the test's origin", Transport: scriptedTransport{}}}, upstream.Options{Logger: logger})
	if err != nil {
		return len(c.Tests), err
	}
	defer pool.Close()
	shared := stage{config: c, logger: logger, routes: table, origins: slices.Repeat([]*upstream.Pool{pool}, len(origins))}
	var faults []error
	for i := range c.Tests {
		unmet := shared.run(ctx, &c.Tests[i])
		faults, failed = append(faults, unmet...), failed+min(len(unmet), 1)
	}
	return failed, errors.Join(faults...)
}

// stage is what the tests of one file share, which none of them can change.
type stage struct {
	config  *config.Config
	logger  *slog.Logger
	routes  *route.Table
	origins []*upstream.Pool
}

func (st *stage) run(ctx context.Context, test *config.Test) (unmet []error) {
	c := st.config
	book, err := rules.Compile(c, nil) // anew, since it holds the counts of rate limits
	if err != nil {
		return []error{err}
	}
	s := &Server{opts: Options{Now: func() time.Time { return testTime }}, started: c, logger: st.logger, accessLog: logging.NewAccessLog(st.logger)}
	current := s.newSettings(c)
	current.Routes, current.Origins, current.Rules, current.Amend = st.routes, st.origins, book, proxy.Amender(book)
	s.current.Store(current)
	s.engine = engine.New(s.engineOptions(c))
	defer s.closeCache()
	s.attach(metrics.Sources{})
	s.addGateway(current)
	origin := &scriptedOrigin{script: &test.Origin}
	s.engine.WrapFetcher(origin.answer)

	request := st.request(&test.Request)
	got := outcome{Rehearsal: s.inspector.Rehearse(ctx, request), asked: origin.asked.Load()}
	got.receive(request.Method, &s.engine.Codec)
	for key, message := range got.unmet(&test.Expect) {
		unmet = append(unmet, c.Unmet(test, key, message))
	}
	return unmet
}

func (st *stage) request(given *config.TestRequest) *httpmsg.Request {
	url, header := given.URL.Split(), headerOf(given.Headers)
	if url.Scheme == "" && st.config.ServesTLS() {
		url.Scheme = "https"
	}
	url.Scheme = cmp.Or(url.Scheme, "http")
	url.Host = strings.TrimSuffix(url.Host, map[string]string{"http": ":80", "https": ":443"}[url.Scheme]) // as browsers do
	return &httpmsg.Request{
		Method: string(cmp.Or(given.Method, http.MethodGet)), Scheme: url.Scheme, Host: cmp.Or(header.Get("Host"), url.Host, st.usualHost()),
		Target: url.Target, Proto: "HTTP/1.1", Header: header, Peer: netip.MustParseAddr(string(cmp.Or(given.IP, "192.0.2.1"))),
	}
}

// usualHost is the host of a request that names only a path.
func (st *stage) usualHost() string {
	switch c := st.config; {
	case len(c.Domain) > 0:
		return string(c.Domain[0])
	case c.Origin == nil: // no other host would be answered
		return strings.ReplaceAll(string(c.Sites[0].Hosts[0]), "*", "www")
	}
	return "localhost"
}

func headerOf(given map[config.HeaderName]config.HeaderValue) (header httpmsg.Header) {
	for _, name := range slices.Sorted(maps.Keys(given)) {
		header = append(header, httpmsg.Field{Name: string(name), Value: string(given[name])})
	}
	return header
}
