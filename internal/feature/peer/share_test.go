package peer_test

import (
	"fmt"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/esi-edge/edge/internal/explain"
	"github.com/esi-edge/edge/internal/testing/edgetest"
)

func TestEachURLIsFetchedOnceAndStoredOnce(t *testing.T) {
	t.Parallel()
	const urls = 60
	s := startSite(t, 3, func(w http.ResponseWriter, r *http.Request) { edgetest.Reply(w, r.URL.Path, shared) })
	for i := range urls {
		path := fmt.Sprint("/", i)
		for _, e := range s.nodes {
			got, want := peerIn(e.Get(path, host).Is(path)), s.ownerOf(path).PeerAddr()
			if got != want && (got != "" || e.PeerAddr() != want) {
				t.Errorf("%s has asked %q for %s, whose owner is %s", e.PeerAddr(), got, path, want)
			}
		}
		s.expectFetches(path, 1)
	}
	if entries := s.sum("edge_cache_entries"); entries != urls {
		t.Errorf("the nodes hold %d entries for %d URLs", entries, urls)
	}
	asked := s.sum(`edge_peer_requests_total{result="hit"}`) + s.sum(`edge_peer_requests_total{result="miss"}`)
	answered := s.sum(`edge_peer_answers_total{result="hit"}`) + s.sum(`edge_peer_answers_total{result="miss"}`)
	if asked != 2*urls || answered != asked {
		t.Errorf("the metrics count %d requests and %d answers, want %d", asked, answered, 2*urls)
	}
}

func TestARouteCanKeepThePeersAddressFromVisitors(t *testing.T) {
	t.Parallel()
	s := startSite(t, 2, new(versioned).serve, "defaults: {remove_response_headers: Cache-Status}")
	s.nodes[1].Get(s.pathOwnedBy(s.nodes[0], "/"), host).Is("v0").Has("Cache-Status:")
}

func TestVisitorsOfAllNodesShareOneFetch(t *testing.T) {
	t.Parallel()
	gate := edgetest.NewGate(t)
	s := startSite(t, 3, func(w http.ResponseWriter, r *http.Request) {
		gate.Pass(r)
		edgetest.Reply(w, "page", shared)
	}, "cluster_peer_timeout: 1s")
	path := s.pathOwnedBy(s.nodes[0], "/")
	var visitors []func() *edgetest.Response
	for i := range 15 {
		visitors = append(visitors, s.nodes[i%3].Go(path, host))
	}
	s.nodes[0].AwaitWaiters(4 + 2)
	s.nodes[1].AwaitWaiters(4)
	s.nodes[2].AwaitWaiters(4)
	time.Sleep(1500 * time.Millisecond) // a slow origin is not a silent peer
	gate.Open()
	for _, response := range visitors {
		response().Is("page")
	}
	s.expectFetches(path, 1)
	s.awaitAll()
}

func TestWhatIsHotIsKeptByTheAskerToo(t *testing.T) {
	t.Parallel()
	origin := new(versioned)
	s := startSite(t, 2, origin.serve)
	owner, asker := s.nodes[0], s.nodes[1]
	from := fmt.Sprintf("peer=%q", owner.PeerAddr())

	cold := s.pathOwnedBy(owner, "/cold")
	asker.Get(cold, host).Has("Cache-Status: edge; fwd=uri-miss; fwd-status=200; " + from + "; ttl=60")
	for range 4 {
		s.advance(11 * time.Second)
		asker.Get(cold, host).Cached("200; " + from).Cached("detail=peer-hit")
	}

	hot := s.pathOwnedBy(owner, "/hot")
	asker.Get(hot, host)
	asker.Get(hot, host).Cached("200; " + from)
	asker.Get(hot, host).Cached("stored; " + from)
	asker.Get(hot, host).Cached("edge; hit")
	s.advance(30 * time.Second)
	origin.version.Add(1)
	s.purge(owner, `{"ids": ["all"]}`)
	asker.Get(hot, host).Is("v1").Cached("stored; " + from)
	s.expectFetches(hot, 2)
}

// heat has a node keep a copy.
func heat(e *edgetest.Edge, path string, lines ...string) *edgetest.Response {
	lines = append(lines, host)
	r := e.Get(path, lines...)
	for i := 0; i < 3 && !strings.Contains(r.Header.Get("Cache-Status"), "stored"); i++ { // the first may only teach it the key
		r = e.Get(path, lines...)
	}
	return r.Cached("stored; peer=")
}

func TestAgeAndLifetimeCarryOver(t *testing.T) {
	t.Parallel()
	for name, lines := range map[string][]string{
		"max-age":       {shared},
		"an origin Age": {"Cache-Control: public, max-age=100", "Age: 40"},
		"surrogate":     {"Surrogate-Control: max-age=60"},
		"a route's ttl": nil,
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			s := startSite(t, 2, func(w http.ResponseWriter, _ *http.Request) { edgetest.Reply(w, "page", lines...) },
				"defaults: {ttl: 60s, ignore_date: true}")
			owner, asker := s.nodes[0], s.nodes[1]
			asker.Advance(time.Hour) // clocks need not agree
			path := s.pathOwnedBy(owner, "/")
			owner.Get(path, host)
			s.advance(45 * time.Second)
			age := "Age: " + owner.Get(path, host).Cached("ttl=15").Header.Get("Age")
			heat(asker, path).Cached("ttl=15").Has(age)
			s.advance(14 * time.Second)
			asker.Get(path, host).Cached("hit; ttl=1")
			s.advance(time.Second)
			asker.Get(path, host).Cached("fwd=stale").Cached("stored; peer=").Cached("ttl=60")
			s.expectFetches(path, 2)
		})
	}
}

func TestStaleCopiesTravelAndAreNotKept(t *testing.T) {
	t.Parallel()
	origin, gate := new(versioned), edgetest.NewGate(t)
	s := startSite(t, 2, func(w http.ResponseWriter, r *http.Request) {
		if origin.version.Load() > 0 {
			gate.Pass(r)
		}
		edgetest.Reply(w, fmt.Sprint("v", origin.version.Load()), "Surrogate-Control: max-age=60+600", "Surrogate-Key: all")
	})
	owner, asker := s.nodes[0], s.nodes[1]
	cold, hot := s.pathOwnedBy(owner, "/cold"), s.pathOwnedBy(owner, "/hot")
	owner.Get(cold, host)
	heat(asker, hot)
	origin.version.Add(1)
	s.purge(asker, `{"ids": ["all"], "soft": true}`)

	for range 5 {
		asker.Get(cold, host).Is("v0").Cached("200; peer=").Cached("ttl=-1")
	}
	asker.Get(hot, host).Is("v0").Cached("hit; ttl=-1")
	gate.Await(2) // one refresh for each, and both by the owner
	gate.Open()
	for _, path := range []string{cold, hot} {
		edgetest.Eventually(t, "the new "+path, func() bool { return asker.Get(path, host).Body == "v1" })
		owner.Get(path, host).Is("v1").Cached("hit; ttl=60")
		s.expectFetches(path, 2)
	}
}

func TestAnOwnersCopyCoversAFailedOrigin(t *testing.T) {
	t.Parallel()
	s := startSite(t, 2, new(versioned).serve)
	owner, asker := s.nodes[0], s.nodes[1]
	path := s.pathOwnedBy(owner, "/")
	owner.Get(path, host)
	s.advance(90 * time.Second)
	s.origin.Stop()
	for range 4 {
		asker.Get(path, host).Is("v0").Cached("ttl=-30")
	}
	asker.Get(s.pathOwnedBy(owner, "/"), host).HasStatus(http.StatusBadGateway)
	s.awaitAll()
}

func TestAnOriginThatTimesOutIsNotAskedTwice(t *testing.T) {
	t.Parallel()
	s := startSite(t, 2, func(_ http.ResponseWriter, r *http.Request) { <-r.Context().Done() }, "origin_timeout: 200ms")
	path := s.pathOwnedBy(s.nodes[0], "/")
	s.nodes[1].Get(path, host).HasStatus(http.StatusGatewayTimeout).Says("origin_timeout")
	s.expectFetches(path, 1)
	s.awaitAll()
}

func TestAnExpiredCopyIsRevalidatedOnceForAll(t *testing.T) {
	t.Parallel()
	s := startSite(t, 3, func(w http.ResponseWriter, r *http.Request) {
		edgetest.AddLines(w.Header(), shared, `ETag: "1"`)
		if r.Header.Get("If-None-Match") == `"1"` {
			w.WriteHeader(http.StatusNotModified)
			return
		}
		edgetest.Reply(w, "page")
	})
	path := s.pathOwnedBy(s.nodes[0], "/")
	heat(s.nodes[1], path)
	heat(s.nodes[2], path)
	s.advance(time.Minute)
	for _, e := range s.nodes[1:] {
		e.Get(path, host).Is("page").Cached("fwd=stale").Cached("ttl=60")
		e.Get(path, host).Is("page").Cached("edge; hit")
	}
	s.expectFetches(path, 2)
	edgetest.Sent(t, s.origin.Last(path)).Has(`If-None-Match: "1"`)
}

func TestPagesAreAssembledWhereTheirVisitorsAre(t *testing.T) {
	t.Parallel()
	var part, cart string
	s := startSite(t, 3, func(w http.ResponseWriter, r *http.Request) {
		switch r.URL.Path {
		case part:
			edgetest.Reply(w, "news", shared)
		case cart:
			edgetest.Reply(w, r.Header.Get("Cookie"), `Surrogate-Control: max-age=60, cacheid="(,user)"`)
		default:
			edgetest.Reply(w, `<esi:include src="`+part+`"/> <esi:include src="`+cart+`"/> <esi:vars>$(HTTP_COOKIE{user})</esi:vars>`,
				`Surrogate-Control: max-age=60, content="ESI/1.0"`)
		}
	})
	asker := s.nodes[2]
	page := s.pathOwnedBy(s.nodes[0], "/page")
	part, cart = s.pathOwnedBy(s.nodes[1], "/part"), s.pathOwnedBy(s.nodes[1], "/cart")
	asker.Get(page, host, "Cookie: user=ann").Is("news user=ann ann")

	report := asker.Explain(page, host, "Cookie: user=bob")
	var peers []string
	report.Page.Walk(func(p *explain.Part) { peers = append(peers, fmt.Sprint(p.Peer, " ", p.Reason)) })
	want := fmt.Sprint(s.nodes[0].PeerAddr(), " peer-hit,", s.nodes[1].PeerAddr(), " peer-hit, uri-miss")
	if got := strings.Join(peers, ","); got != want {
		t.Errorf("the parts came from %q, want %q", got, want)
	}
	if text := report.Text(explain.Terminal{}); !strings.Contains(text, "from peer "+s.nodes[1].PeerAddr()) {
		t.Errorf("the report does not name the peer:\n%s", text)
	}

	asker.Get(page, host, "Cookie: user=ann").Is("news user=ann ann")
	asker.Get(page, host, "Cookie: user=bob").Is("news user=bob bob")
	s.expectFetches(page, 1)
	s.expectFetches(part, 1)
	s.expectFetches(cart, 2)
	if entries := s.nodes[1].Metric("edge_cache_entries"); entries != 1 {
		t.Errorf("the owner of the cart and the news holds %v entries, want only the news", entries)
	}
}

func TestAColdPageIsCompressedOnceAndHasOneTagOnAllNodes(t *testing.T) {
	t.Parallel()
	s := startSite(t, 3, func(w http.ResponseWriter, r *http.Request) {
		if r.URL.Path == "/page" {
			edgetest.Reply(w, text+`<esi:include src="/a"/><esi:include src="/b"/>`, esi)
		} else {
			edgetest.Reply(w, text+r.URL.Path, shared)
		}
	})
	for _, path := range []string{"/page", "/a"} {
		first := s.nodes[0].Get(path, host, "Accept-Encoding: gzip")
		for _, e := range s.nodes {
			e.Get(path, host, "Accept-Encoding: gzip")
			compressed := e.Metric("edge_compressed_bytes_total")
			for range 4 { // on the way, its parts become hot
				if r := e.Get(path, host, "Accept-Encoding: gzip").Has("Content-Encoding: gzip", "ETag: "+first.Header.Get("ETag")); r.Raw != first.Raw {
					t.Errorf("%s has other bytes under the same tag", path)
				}
			}
			if more := e.Metric("edge_compressed_bytes_total") - compressed; more > 0 {
				t.Errorf("%v bytes of %s were compressed again", more, path)
			}
		}
	}
}

func TestATemplateThatDefinesFragmentsIsKept(t *testing.T) {
	t.Parallel()
	s := startSite(t, 2, func(w http.ResponseWriter, r *http.Request) {
		switch {
		case strings.HasPrefix(r.URL.Path, "/defines"):
			edgetest.Reply(w, `<esi:inline name="/inline" fetchable="no">inline</esi:inline>`, esi)
		case r.URL.Path == "/uses":
			edgetest.Reply(w, `[<esi:include src="/inline"/>]`, esi)
		default:
			http.NotFound(w, r)
		}
	})
	s.nodes[1].Get(s.pathOwnedBy(s.nodes[0], "/defines"), host).Cached("stored; peer=")
	s.nodes[1].Get("/uses", host).Is("[inline]")
}

func TestWhatIsNotSharedGoesStraightToTheOrigin(t *testing.T) {
	t.Parallel()
	s := startSite(t, 2, func(w http.ResponseWriter, r *http.Request) {
		if strings.HasPrefix(r.URL.Path, "/private") {
			edgetest.Reply(w, r.Header.Get("Cookie"), "Cache-Control: private")
		} else {
			edgetest.Reply(w, r.Header.Get("Cookie"), shared)
		}
	}, "routes: [{path: /pass*, pass: true}, {path: /own*, visitor_cookies: user}]")
	owner, asker := s.nodes[0], s.nodes[1]
	asker.Get(s.pathOwnedBy(owner, "/pass"), host).Cached("fwd=bypass")
	asker.Do(http.MethodPost, s.pathOwnedBy(owner, "/form"), "x", host).Cached("fwd=method")
	asker.Get(s.pathOwnedBy(owner, "/own"), host, "Cookie: user=ann").Cached("stored; ttl")
	asker.Get(s.pathOwnedBy(owner, "/"), host, "Cache-Control: no-store").Cached("request-no-store")
	answers := func() int {
		return s.sum(`edge_peer_answers_total{result="miss"}`) + s.sum(`edge_peer_answers_total{result="declined"}`)
	}
	if n := answers(); n != 0 {
		t.Errorf("the owner was asked %d times", n)
	}

	// That a URL is private is learned from its first response, which is not fetched twice.
	private := s.pathOwnedBy(owner, "/private")
	for _, user := range []string{"ann", "bob", "cat"} {
		asker.Get(private, host, "Cookie: user="+user).Is("user=" + user).Cached("detail=private")
	}
	s.expectFetches(private, 3)
	if n := answers(); n != 1 {
		t.Errorf("the owner was asked %d times, want once", n)
	}
}

func TestWhatWasFetchedWithCredentialsStaysWithItsVisitor(t *testing.T) {
	t.Parallel()
	s := startSite(t, 3, func(w http.ResponseWriter, r *http.Request) {
		edgetest.Reply(w, r.Header.Get("Authorization"), "Surrogate-Control: max-age=60")
	})
	path := s.pathOwnedBy(s.nodes[0], "/")
	for range 4 {
		s.nodes[1].Get(path, host, "Authorization: ann").Is("ann").Cached("detail=authorization")
	}
	for _, e := range s.nodes {
		e.Get(path, host).Is("")
	}
}

func TestAHeadOrARangeTakesWhatTheOwnerHasAtHand(t *testing.T) {
	t.Parallel()
	s := startSite(t, 2, func(w http.ResponseWriter, r *http.Request) {
		edgetest.AddLines(w.Header(), shared)
		http.ServeContent(w, r, "", time.Time{}, strings.NewReader(kinds[strings.Split(r.URL.Path, "/")[1]].body))
	})
	owner, asker := s.nodes[0], s.nodes[1]
	small := s.pathOwnedBy(owner, "/plain/")
	asker.Do(http.MethodHead, small, "", host).Cached("detail=method")
	owner.Get(small, host)
	asker.Do(http.MethodHead, small, "", host).Cached("detail=peer-hit").Has("Content-Length: 1000")
	asker.Get(small, host, "Range: bytes=0-3").HasStatus(http.StatusPartialContent).Says("some").Cached("detail=peer-hit")
	s.expectFetches(small, 2)

	// The first range is the origin's, and the whole then comes from the owner.
	big := s.pathOwnedBy(owner, "/large/")
	owner.Get(big, host)
	asker.Get(big, host, "Range: bytes=2-6").Says("large").Cached("fwd-status=206")
	edgetest.Eventually(t, "the whole", func() bool { return asker.Metric("edge_cache_entries") == 1 })
	asker.Get(big, host, "Range: bytes=2-6").Says("large").Cached("edge; hit")
	s.expectFetches(big, 2)
}

func TestWaitersOfAllNodesGetOnlyTheirOwnResponse(t *testing.T) {
	t.Parallel()
	for name, lines := range map[string][]string{
		"private":        {"Cache-Control: private"},
		"keyed":          {`Surrogate-Control: max-age=60, cacheid="(,user)"`},
		"varies":         {shared, "Vary: Cookie"},
		"sets a cookie":  {shared, "Set-Cookie: a=b"},
		"a bare max-age": {"Cache-Control: max-age=60"},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			gate := edgetest.NewGate(t)
			s := startSite(t, 3, func(w http.ResponseWriter, r *http.Request) {
				gate.Pass(r)
				edgetest.Reply(w, r.Header.Get("Cookie"), lines...)
			})
			path := s.pathOwnedBy(s.nodes[0], "/")
			var visitors []func() *edgetest.Response
			for i := range 9 {
				visitors = append(visitors, s.nodes[(i+1)%3].Go(path, host, fmt.Sprint("Cookie: user=", i)))
				gate.Await(max(1-i, 0)) // so that a peer's request leads
			}
			s.nodes[0].AwaitWaiters(3 + 1)
			gate.Open()
			for i, response := range visitors {
				response().Is(fmt.Sprint("user=", i))
			}
			s.expectFetches(path, 9)
		})
	}
}

func TestVariantsAndCacheIDsAreSharedAcrossNodes(t *testing.T) {
	t.Parallel()
	s := startSite(t, 3, func(w http.ResponseWriter, r *http.Request) {
		edgetest.Reply(w, r.FormValue("id")+r.Header.Get("Accept-Language"), `Surrogate-Control: max-age=60, cacheid="(id)"`, "Vary: Accept-Language")
	})
	for round := range 4 {
		for i, e := range s.nodes {
			for _, language := range []string{"de", "fr"} {
				target := "/p?id=7"
				if round > 0 { // every node has learned that this does not count
					target += fmt.Sprint("&from=", 10*round+i)
				}
				e.Get(target, host, "Accept-Language: "+language).Is("7" + language)
			}
		}
	}
	s.expectFetches("/p", 2)
}

func TestKeepFreshRefetchesOnceForAll(t *testing.T) {
	t.Parallel()
	origin := new(versioned)
	s := startSite(t, 3, origin.serve, "defaults: {keep_fresh: true}")
	path := s.pathOwnedBy(s.nodes[0], "/")
	for _, e := range s.nodes {
		for range 10 {
			e.Get(path, host)
		}
	}
	origin.version.Add(1)
	s.advance(57 * time.Second)
	for _, e := range s.nodes {
		edgetest.Eventually(t, "a refresh", func() bool { return e.Get(path, host).Cached("edge; hit").Body == "v1" })
	}
	s.expectFetches(path, 2)
}
