package e2e_test

import (
	"fmt"
	"net/http"
	"reflect"
	"testing"
	"time"

	. "github.com/esi-edge/edge/internal/testing/edgetest" //nolint:revive // the tests read as scripts
	"github.com/esi-edge/edge/invalidator"
)

func diskIn(t *testing.T) string { return "disk: " + t.TempDir() }

func TestResponseFromDiskEqualsResponseFromMemory(t *testing.T) {
	t.Parallel()
	const pages = 10
	disk := diskIn(t)
	steady, restarted := Start(t, randomSite(2, pages)), Start(t, randomSite(2, pages), disk)
	for round := range 3 {
		for i := range 2 * pages {
			target := fmt.Sprint([]string{"/p", "/f"}[i%2], i/2)
			lines := []string{"Cookie: user=ann", "Accept-Language: de", "Accept-Encoding: " + []string{"identity", "gzip", "zstd"}[i%3]}
			ahead := restarted.Origin.Count(target) - steady.Origin.Count(target)
			got, want := restarted.Get(target, lines...), steady.Get(target, lines...)
			got.Header.Del("Date") // each edge has a clock of its own
			want.Header.Del("Date")
			if round > 0 && (got.Raw != want.Raw || !reflect.DeepEqual(got.Header, want.Header)) {
				t.Fatalf("%s for %q:\n%v\n%.300q, want\n%v\n%.300q", target, lines, got.Header, got.Body, want.Header, want.Body)
			}
			if round > 0 { // how often a cold fragment is fetched depends on when its cacheid is learned
				wantCount(t, "fetches of "+target, restarted.Origin.Count(target)-ahead, steady.Origin.Count(target))
			}
		}
		restarted.Restart(disk)
	}
}

func TestAgesGoOnOverARestart(t *testing.T) {
	t.Parallel()
	disk := diskIn(t)
	e := Start(t, numbered(public), disk)
	e.Get("/").Is("v1")
	e.Advance(20 * time.Second)
	e.Restart(disk)
	e.Advance(20 * time.Second)
	e.Get("/").Is("v1").Cached("hit; ttl=20").Has("Age: 40")
	wantCount(t, "disk hits", e.Metric("edge_disk_hits_total"), 1)
	e.Advance(20 * time.Second)
	e.Restart(disk)
	e.Get("/").Is("v2")
}

func TestEveryPurgeReachesTheDisk(t *testing.T) {
	t.Parallel()
	for _, keyed := range []string{"", `, cacheid="(id,user)"`} {
		disk := diskIn(t)
		e := Start(t, numbered(`Surrogate-Control: max-age=60, depid="a"`+keyed, "Vary: X-Device"), disk)
		visit := func() *Response { return e.Get("/shop/p?id=1", "Cookie: user=ann", "Host: shop.example") }
		visit()
		purges := []invalidator.Message{
			{IDs: []string{"a"}}, {URLs: []string{"/shop/p?id=1"}}, {URLs: []string{"https://shop.example/shop/p?id=1"}},
			{Prefixes: []string{"/shop/"}}, {All: true}, {IDs: []string{"a"}, Soft: true}, {All: true, Soft: true},
			{Patterns: []invalidator.Pattern{{URL: `id=\d$`, Headers: map[string]string{"Content-Type": "html"}}}},
		}
		if keyed != "" {
			purges = append(purges, invalidator.Message{URLs: []string{"/shop/p?utm=x&id=1"}})
		}
		for i, m := range purges {
			e.Restart(disk)
			others := invalidator.Message{
				IDs: []string{"ab"}, URLs: []string{"/shop/p?id=12", "http://other.example/shop/p?id=1"}, Prefixes: []string{"/shop/q"},
				Patterns: []invalidator.Pattern{{Headers: map[string]string{"Content-Type": "json"}}},
			}
			wantCount(t, "entries of other purges", e.Purge(others), 0)
			wantCount(t, fmt.Sprintf("entries of %+v", m), e.Purge(m), 1)
			e.Restart(disk)
			visit().Is(fmt.Sprint("v", i+2))
		}
	}
}

func TestWritePurgesItsURLOnDisk(t *testing.T) {
	t.Parallel()
	disk := diskIn(t)
	e := Start(t, numbered(public), disk)
	e.Get("/a").Is("v1")
	e.Restart(disk)
	e.Do(http.MethodPost, "/a", "x").Is("v2")
	e.Restart(disk)
	e.Get("/a").Is("v3")
}

func TestVisitorsStayApartOnDisk(t *testing.T) {
	t.Parallel()
	disk := diskIn(t)
	e := Start(t, func(w http.ResponseWriter, r *http.Request) {
		Reply(w, "for "+cookie(r, "user"), `Surrogate-Control: max-age=60, cacheid="(,user)"`)
	}, disk)
	e.Get("/me", "Cookie: user=ann")
	e.Restart(disk)
	e.Get("/me", "Cookie: user=bob").Is("for bob")
	e.Restart(disk)
	e.Get("/me?utm=1", "Cookie: other=1; user=ann").Is("for ann").Cached("hit").Has("Cache-Control: private")
	e.Get("/me", "Cookie: user=bob").Is("for bob").Cached("hit")
}

func TestRulesThatComeBackDoNotReviveTheirEntries(t *testing.T) {
	t.Parallel()
	disk := diskIn(t)
	count := numbered()
	e := Start(t, func(w http.ResponseWriter, r *http.Request) {
		AddLines(w.Header(), `Surrogate-Control: max-age=60, cacheid="(`+r.Header.Get("X-Rule")+`)"`)
		count(w, r)
	}, disk)
	for i, rule := range []string{"id", "id,user", "id"} {
		e.Get(fmt.Sprint("/p?id=", i), "X-Rule: "+rule, "Cookie: user=ann")
		e.Restart(disk)
	}
	e.Get("/p?id=2").Is("v3")
	e.Get("/p?id=0", "X-Rule: id").Is("v4")
}

func TestEntriesOfOtherKeyRulesAreNotServed(t *testing.T) {
	t.Parallel()
	const routes = "routes: [{path: /a, drop_query: [utm]}]"
	for name, change := range map[string]func(*Edge, ...string){
		"restart": (*Edge).Restart,
		"reload": func(e *Edge, settings ...string) {
			if err := e.Reconfigure(settings...); err != nil {
				t.Fatal(err)
			}
		},
	} {
		t.Run(name, func(t *testing.T) {
			disk := diskIn(t)
			e := Start(t, numbered(public), disk, routes)
			e.Get("/a?utm=1").Is("v1")
			e.Get("/b").Is("v2")
			e.Restart(disk, routes)
			change(e, disk)
			e.Get("/a").Is("v3")
			// Under these rules the purge does not lead to the first entry.
			e.Purge(invalidator.Message{URLs: []string{"/a?utm=2"}})
			change(e, disk, routes)
			e.Get("/a?utm=2").Is("v4")
			e.Get("/b").Is("v2")
		})
	}
}

func TestWhatTheOriginHasMadePrivateLeavesTheDisk(t *testing.T) {
	t.Parallel()
	disk := diskIn(t)
	e := Start(t, func(w http.ResponseWriter, r *http.Request) {
		Reply(w, r.Header.Get("X-Say"), "Cache-Control: "+r.Header.Get("X-Say"))
	}, disk)
	e.Get("/", "X-Say: max-age=1")
	e.Restart(disk)
	e.Advance(2 * time.Second)
	e.Get("/", "X-Say: private").Is("private")
	e.Restart(disk)
	e.Origin.Stop()
	e.Get("/").Failed()
}

func TestInlineFragmentsWorkAfterARestart(t *testing.T) {
	t.Parallel()
	disk := diskIn(t)
	e := Start(t, site(map[string]page{
		"/carrier": {`<esi:inline name="/menu" fetchable="no">menu</esi:inline>`, template},
		"/page":    {"[" + include("/menu") + "]", template},
	}), disk)
	for range 2 {
		e.Get("/carrier").Is("menu")
		e.Get("/page").Is("[menu]")
		e.Restart(disk)
	}
}

func TestCacheFarLargerThanMemory(t *testing.T) {
	t.Parallel()
	const pages = 300
	e := Start(t, func(w http.ResponseWriter, r *http.Request) {
		Reply(w, prose(r.URL.RawQuery, 16<<10), public, "Surrogate-Key: all")
	}, diskIn(t), "cache_size: 256KiB")
	for range 2 {
		for i := range pages {
			e.Get(fmt.Sprint("/p?", i)).Is(prose(fmt.Sprint(i), 16<<10))
		}
	}
	wantCount(t, "fetches", e.Origin.Count("/p"), pages)
	Eventually(t, "the writes", func() bool { return e.Metric("edge_disk_backlog") == 0 })
	wantCount(t, "entries purged", e.PurgeIDs("all"), pages)
	wantCount(t, "entries on disk", e.Metric("edge_disk_entries"), 0)
}

func TestIncludeFromDiskIsNotCountedAsFetched(t *testing.T) {
	t.Parallel()
	disk := diskIn(t)
	e := Start(t, site(map[string]page{"/page": {include("/a") + include("/b"), template}, "/a": {"a", public}, "/b": {"b", public}}), disk)
	e.Get("/page").Cached("includes=2; fetched=2")
	e.Purge(invalidator.Message{URLs: []string{"/b"}})
	e.Restart(disk)
	e.Get("/page").Is("ab").Cached("includes=2; fetched=1")
}
