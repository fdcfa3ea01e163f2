package peer_test

import (
	"fmt"
	"maps"
	"net/http"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/esi-edge/edge/internal/testing/edgetest"
)

var (
	text     = strings.Repeat("some text ", 100)
	large    = strings.Repeat("a large body ", 50_000)
	template = text + `<esi:include src="/gzip/part"/><esi:include src="/private/part"/>`
)

const esi = `Surrogate-Control: max-age=60, content="ESI/1.0"`

// kinds are responses of the origin's, by the first word of their paths.
var kinds = map[string]struct {
	status int
	body   string
	lines  []string
}{
	"plain":            {200, text, []string{shared, `ETag: "1"`, "X-Twice: a", "X-Twice: b", "X-Latin: caf\xe9"}},
	"empty":            {200, "", []string{shared}},
	"no-content":       {204, "", []string{shared}},
	"large":            {200, large, []string{shared}},
	"large-private":    {200, large, []string{"Cache-Control: private"}},
	"gzip":             {200, edgetest.Gzip(text), []string{shared, "Content-Encoding: gzip", `ETag: "1"`}},
	"no-transform":     {200, edgetest.Gzip(text), []string{shared + ", no-transform", "Content-Encoding: gzip"}},
	"template":         {200, template, []string{esi}},
	"gzip-template":    {200, edgetest.Gzip(template), []string{esi, "Content-Encoding: gzip", `ETag: "1"`}},
	"private-template": {200, edgetest.Gzip(template), []string{edgetest.ESI, "Content-Encoding: gzip", "Cache-Control: private"}},
	"broken-template":  {200, "<esi:choose>", []string{esi}},
	"private":          {200, text, []string{"Cache-Control: private", "Set-Cookie: a=1", "Set-Cookie: b=2"}},
	"no-store":         {200, text, []string{"Cache-Control: no-store"}},
	"no-cache":         {200, text, []string{"Cache-Control: no-cache", `ETag: "1"`}},
	"own-field":        {200, text, []string{shared + `, private="X-Own"`, "X-Own: mine"}},
	"bare-max-age":     {200, text, []string{"Cache-Control: max-age=60"}},
	"varies":           {200, text, []string{shared, "Vary: Cookie"}},
	"malformed":        {200, text, []string{shared, `Cache-Groups: "open`}},
	"trailer":          {200, text, []string{"Cache-Control: no-store", "Trailer: X-Sum"}},
	"stripped":         {200, text, []string{shared, "Set-Cookie: a=1"}},
	"edited":           {200, text, []string{shared, "X-Count: 1"}},
	"edited-private":   {200, text, []string{"Cache-Control: private", "X-Count: 1"}},
	"with-session":     {200, text, []string{shared, "Set-Cookie: a=1", "X-Session: 1", `ETag: "1"`}},
	"short":            {200, template, []string{"Cache-Control: public, max-age=5"}},
	"sorry":            {500, text, nil},
	"replaced":         {410, text, nil},
	"redirect":         {301, "", []string{shared, "Location: /elsewhere"}},
	"missing":          {404, text, []string{shared}},
	"failing":          {503, text, []string{"Retry-After: 5"}},
}

func serveKinds(w http.ResponseWriter, r *http.Request) {
	kind := kinds[strings.Split(r.URL.Path, "/")[1]]
	edgetest.ReplyStatus(w, kind.status, kind.body, kind.lines...)
}

var rulesAndRoutes = []string{
	"routes: [{path: /stripped/*, strip_set_cookie: true}]",
	"on_fetch:",
	`- {when: 'resp.header("X-Count") != ""', set_headers: {X-Count: '${resp.header("X-Count")}+1'}}`,
	`- {when: 'resp.header("X-Session") != "" && resp.header("Set-Cookie") != ""', remove_headers: [Set-Cookie, X-Session]}`,
	`- {when: 'resp.ttl == duration("5s")', ttl: 120s, esi: true}`,
	`- {when: 'resp.status == 500', respond: {status: 503, body: sorry}}`,
	`- {when: 'resp.status == 200', set_headers: {X-Was: "200"}}`,
	`- {when: 'resp.status == 410', respond: {status: 200, body: replaced, headers: {Cache-Control: "public, max-age=60"}}}`,
}

func TestAVisitorCannotTellAPeerFromTheOrigin(t *testing.T) {
	t.Parallel()
	s := startSite(t, 2, serveKinds, rulesAndRoutes...)
	asker := s.nodes[1]
	alone := edgetest.Start(t, serveKinds, append(slices.Clone(rulesAndRoutes), "origin: "+s.origin.URL)...)
	alone.Advance(asker.Now().Sub(alone.Now()))
	requests := [][]string{
		nil, {"Accept-Encoding: gzip"}, {"Cookie: user=ann"}, {"Authorization: Basic YTpi"}, {`If-None-Match: "1"`}, {"Range: bytes=2-5"},
	}
	for _, kind := range slices.Sorted(maps.Keys(kinds)) {
		// Each request is once the first, and then meets what the others have left in the caches.
		for first := range requests {
			path := s.pathOwnedBy(s.nodes[0], "/"+kind+"/")
			for i := range requests[:4] {
				lines := append([]string{host}, requests[(first+i)%len(requests)]...)
				if want, got := describe(alone.Get(path, lines...)), describe(asker.Get(path, lines...)); got != want {
					t.Errorf("request %d for %s with %q:\n got %s\nwant %s", i+1, path, lines[1:], got, want)
				}
			}
		}
		s.advance(time.Second)
		alone.Advance(time.Second)
	}
	if hits := asker.Metric(`edge_peer_requests_total{result="hit"}`); hits < float64(len(kinds)) || asker.Metric(`edge_peer_requests_total{result="failed"}`) > 0 {
		t.Errorf("only %v responses were peer hits, or some requests failed", hits)
	}
}

// describe leaves out how a body was coded and framed, which depends on whether it had arrived.
func describe(r *edgetest.Response) string {
	header := r.Header.Clone()
	for _, name := range []string{"Cache-Status", "Content-Length", "Content-Encoding", "X-Request-Id"} {
		header.Del(name)
	}
	if r.Status == http.StatusBadGateway { // the edge's own errors go by the real clock
		header.Del("Date")
	}
	return fmt.Sprintf("%d %v, %d bytes %.20q, %v", r.Status, header, len(r.Body), r.Body, r.Err)
}
