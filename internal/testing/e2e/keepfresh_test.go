package e2e_test

import (
	"fmt"
	"net/http"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	. "github.com/esi-edge/edge/internal/testing/edgetest" //nolint:revive // the tests read as scripts
	"github.com/esi-edge/edge/invalidator"
)

const (
	keepFresh = "defaults: {keep_fresh: true}"
	tagged    = "Surrogate-Key: all"
)

func heat(e *Edge, target string, lines ...string) {
	for range 10 {
		e.Get(target, lines...)
	}
}

func awaitMetric(t *testing.T, e *Edge, sample string, want float64) {
	t.Helper()
	Eventually(t, fmt.Sprint(sample, " to reach ", want), func() bool { return e.Metric(sample) >= want })
	wantCount(t, sample, e.Metric(sample), want)
}

func refreshes(cause, result string) string {
	return fmt.Sprintf("edge_keep_fresh_total{cause=%q,result=%q}", cause, result)
}

// awaitRounds returns when the keeper has acted on all that is due: it has refreshed /probe
// twice, in two rounds.
func awaitRounds(t *testing.T, e *Edge) {
	t.Helper()
	for range 2 {
		var before int
		var purged time.Time
		Eventually(t, "a refresh of /probe", func() bool {
			// A round that makes up for a leap of the clock cools the probe too.
			if time.Since(purged) > 200*time.Millisecond {
				heat(e, "/probe")
				before, purged = e.Origin.Count("/probe"), time.Now()
				e.Purge(invalidator.Message{URLs: []string{"/probe"}})
			}
			return e.Origin.Count("/probe") > before
		})
	}
}

func TestHotEntriesAreRefreshedAfterAPurge(t *testing.T) {
	t.Parallel()
	for name, purge := range map[string]invalidator.Message{
		"id": {IDs: []string{"all"}}, "soft": {IDs: []string{"all"}, Soft: true}, "prefix": {Prefixes: []string{"/"}}, "all": {All: true},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			var version atomic.Int64
			e := Start(t, func(w http.ResponseWriter, r *http.Request) {
				Reply(w, fmt.Sprint(r.Header.Get("Accept-Language"), version.Load()), public, tagged, "Vary: Accept-Language")
			}, keepFresh, "routes: [{path: /off, keep_fresh: false}]")
			heat(e, "/hot", "Accept-Language: de")
			heat(e, "/hot", "Accept-Language: fr")
			heat(e, "/off")
			e.Get("/cold")
			version.Add(1)
			e.Purge(purge)
			awaitMetric(t, e, refreshes("purge", "stored"), 2)
			e.Get("/hot", "Accept-Language: de").Is("de1").Cached("hit")
			e.Get("/hot", "Accept-Language: fr").Is("fr1").Cached("hit")
			awaitRounds(t, e)
			wantCount(t, "fetches of /cold and /off", e.Origin.Count("/cold")+e.Origin.Count("/off"), 2)
		})
	}
}

func TestHotEntriesAreRefreshedBeforeTheyExpireUntilNobodyReadsThem(t *testing.T) {
	t.Parallel()
	e := Start(t, func(w http.ResponseWriter, r *http.Request) {
		if r.Header.Get("If-None-Match") != "" {
			w.WriteHeader(http.StatusNotModified)
			return
		}
		Reply(w, "same", "Cache-Control: public, max-age=10", `ETag: "1"`)
	}, keepFresh)
	heat(e, "/")
	e.Advance(8 * time.Second)
	awaitRounds(t, e)
	wantCount(t, "fetches before it is due", e.Origin.Count("/"), 1)
	e.Advance(time.Second)
	awaitMetric(t, e, refreshes("expiry", "stored"), 1)
	Sent(t, e.Origin.Last("/")).Has(`If-None-Match: "1"`)
	e.Advance(5 * time.Second)
	e.Get("/").Is("same").Cached("hit; ttl=5")
	for range 3 {
		e.Advance(10 * time.Second)
		awaitRounds(t, e)
	}
	wantCount(t, "fetches", e.Origin.Count("/"), 3)
}

func TestDemandCools(t *testing.T) {
	t.Parallel()
	e := Start(t, numbered("Cache-Control: public, max-age=3600", tagged), keepFresh)
	heat(e, "/")
	e.Advance(5 * time.Minute)
	e.PurgeIDs("all")
	awaitRounds(t, e)
	wantCount(t, "fetches", e.Origin.Count("/"), 1)
}

func TestTheFragmentsOfAPlannedPageStayHot(t *testing.T) {
	t.Parallel()
	e := Start(t, site(map[string]page{"/": {include("/part"), `Surrogate-Control: max-age=3600, content="ESI/1.0"`},
		"/part": {"part", "Cache-Control: public, max-age=3600", tagged}, "/probe": {"", public}}), keepFresh)
	Eventually(t, "a plan", func() bool { return e.Get("/").Is("part") != nil && e.Metric("edge_plans_total") == 1 })
	e.Advance(20 * time.Minute) // the reads so far are forgotten
	awaitRounds(t, e)
	heat(e, "/")
	e.PurgeIDs("all")
	Eventually(t, "a refresh of the fragment", func() bool { return e.Origin.Count("/part") == 2 })
}

func TestRefreshesKeepToTheirBudgetHottestFirst(t *testing.T) {
	t.Parallel()
	e := Start(t, numbered(public, tagged), keepFresh, "keep_fresh_rate: 2")
	for i := range 5 {
		for range i + 1 {
			heat(e, fmt.Sprint("/", i))
		}
	}
	e.PurgeIDs("all")
	awaitMetric(t, e, refreshes("purge", "stored"), 2)
	awaitMetric(t, e, "edge_keep_fresh_behind", 3)
	wantCount(t, "fetches of the two hottest", e.Origin.Count("/4")+e.Origin.Count("/3"), 4)
	e.Advance(time.Second)
	awaitMetric(t, e, refreshes("purge", "stored"), 4)
	wantCount(t, "fetches of the coolest", e.Origin.Count("/0"), 1)
}

func TestAPurgeIsFinalForARefreshInFlight(t *testing.T) {
	t.Parallel()
	var version atomic.Int64
	gate := NewGate(t)
	e := Start(t, func(w http.ResponseWriter, r *http.Request) {
		read := version.Load()
		if read == 1 {
			gate.Pass(r)
		}
		Reply(w, fmt.Sprint("v", read), public, "Surrogate-Key: "+r.URL.Path)
	}, keepFresh)
	heat(e, "/visited")
	heat(e, "/left")
	version.Add(1)
	e.PurgeIDs("/visited", "/left")
	gate.Await(2)
	version.Add(1)
	e.PurgeIDs("/visited", "/left")
	visitor := e.Go("/visited")
	e.AwaitWaiters(1)
	gate.Open()
	visitor().Is("v2")
	Eventually(t, "the refresh to be made again", func() bool { return e.Origin.Count("/left") == 3 })
	e.Get("/left").Is("v2")
}

func TestARefreshActsForNobody(t *testing.T) {
	t.Parallel()
	const visitor = "Cookie: session=alice; class=gold"
	e := Start(t, func(w http.ResponseWriter, r *http.Request) {
		lines := map[string]string{
			"/vary": "Vary: Cookie", "/token": "Vary: X-Token", "/class": "Vary: X-Class",
			"/cacheid": `Surrogate-Control: max-age=60, cacheid="(,session)"`,
		}
		Reply(w, "for "+cookie(r, "session"), public, tagged, lines[r.URL.Path])
	}, keepFresh, "trusted_proxies: 127.0.0.1", `
routes:
  - {path: /visitor, visitor_cookies: session}
  - {path: /class, cookie_headers: {class: X-Class}, key_headers: X-Class}
  - {path: /role, key_headers: X-Role}
  - {path: /beta, cookie: session, set_request_headers: {X-Beta: "1"}}`)
	personal := []string{"/vary", "/token", "/class", "/cacheid", "/visitor", "/role", "/beta"}
	for _, path := range append(personal, "/shared") {
		heat(e, path, visitor, "X-Token: secret", "X-Role: editor", "Authorization: Bearer secret",
			"X-Forwarded-User: alice", "X-Forwarded-Prefix: /shop", "X-Forwarded-For: 192.0.2.7")
	}
	heat(e, "/role?anyone", "X-Role: guest")
	e.PurgeIDs("all")
	awaitMetric(t, e, refreshes("purge", "stored"), 2)
	Sent(t, e.Origin.Last("/shared")).Has("Cookie:", "Authorization:", "X-Token:", "X-Forwarded-User:",
		"X-Forwarded-Prefix: /shop", "X-Forwarded-For: 192.0.2.7, 127.0.0.1", "Surrogate-Report: refresh")
	Sent(t, e.Origin.Last("/role")).Has("X-Role: guest")
	awaitRounds(t, e)
	fetches := 0
	for _, path := range personal {
		fetches += e.Origin.Count(path)
	}
	wantCount(t, "fetches of what is not for anyone", fetches, len(personal)+2)
}

func TestARefreshThatGoesWrongLeavesTheCopy(t *testing.T) {
	t.Parallel()
	var broken atomic.Bool
	e := Start(t, func(w http.ResponseWriter, r *http.Request) {
		switch {
		case !broken.Load() || r.URL.Path == "/probe":
			Reply(w, "good", public)
		case r.URL.Path == "/error":
			ReplyStatus(w, http.StatusServiceUnavailable, "down", public)
		case r.URL.Path == "/login":
			ReplyStatus(w, http.StatusFound, "", public, "Location: /login")
		default:
			Reply(w, "cut", public, "Content-Length: 100")
		}
	}, keepFresh)
	paths := []string{"/error", "/login", "/cut"}
	for _, path := range paths {
		heat(e, path)
	}
	broken.Store(true)
	e.Advance(55 * time.Second)
	awaitMetric(t, e, refreshes("expiry", "failed"), 2)
	awaitMetric(t, e, refreshes("expiry", "not_stored"), 1)
	for _, path := range paths {
		heat(e, path)
		e.Get(path).Is("good").Cached("hit")
	}
	awaitRounds(t, e)
	for _, path := range paths {
		wantCount(t, "fetches of "+path, e.Origin.Count(path), 2)
	}
}

func TestARefreshFollowsAReload(t *testing.T) {
	t.Parallel()
	e := Start(t, numbered(public, tagged), keepFresh)
	heat(e, "/moved")
	heat(e, "/off")
	other := NewOrigin(t, numbered(public))
	if err := e.Reconfigure(keepFresh, "origin: "+other.URL, "routes: [{path: /off, keep_fresh: false}]"); err != nil {
		t.Fatal(err)
	}
	e.PurgeIDs("all")
	awaitMetric(t, e, refreshes("purge", "stored"), 1)
	wantCount(t, "fetches of /moved", other.Count("/moved"), 1)
	wantCount(t, "fetches of /off", other.Count("/off"), 0)
}

func TestALongRequestIsNotRemembered(t *testing.T) {
	t.Parallel()
	e := Start(t, numbered(public, tagged), keepFresh)
	heat(e, "/", "User-Agent: "+strings.Repeat("x", 4000))
	e.PurgeIDs("all")
	awaitRounds(t, e)
	wantCount(t, "fetches", e.Origin.Count("/"), 1)
}

func TestAPurgeInTheWarmTierBringsARefresh(t *testing.T) {
	t.Parallel()
	e := Start(t, withFiller(numbered(public, tagged)), oneHotEntry, "routes: [{path: /hot, keep_fresh: true}]")
	heat(e, "/hot")
	crowdOut(e)
	e.PurgeIDs("all")
	awaitMetric(t, e, refreshes("purge", "stored"), 1)
	e.Get("/hot").Is("v2").Cached("hit")
}

func TestARefreshThatStartsASessionCostsVisitorsNothing(t *testing.T) {
	t.Parallel()
	gate := NewGate(t)
	var fetches atomic.Int64
	e := Start(t, func(w http.ResponseWriter, r *http.Request) {
		if cookie(r, "session") == "" {
			Reply(w, "welcome", public, "Set-Cookie: session=new")
			return
		}
		n := fetches.Add(1)
		if n > 1 {
			gate.Pass(r)
		}
		Reply(w, fmt.Sprint("v", n), public)
	}, keepFresh)
	heat(e, "/", "Cookie: session=ann")
	e.Advance(55 * time.Second)
	awaitMetric(t, e, refreshes("expiry", "not_stored"), 1)
	e.Get("/", "Cookie: session=ann", "Cache-Control: only-if-cached").Is("v1")
	e.Advance(5 * time.Second)
	ann, bob := e.Go("/", "Cookie: session=ann"), e.Go("/", "Cookie: session=bob")
	e.AwaitWaiters(1)
	gate.Open()
	ann().Is("v2")
	bob().Is("v2")
}
