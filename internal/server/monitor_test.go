package server_test

import (
	"encoding/json"
	"fmt"
	"net/http"
	"net/url"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/esi-edge/edge/internal/monitor"
	"github.com/esi-edge/edge/internal/testing/clustertest"
	"github.com/esi-edge/edge/internal/testing/edgetest"
)

func watch[T any](t *testing.T, e *edgetest.Edge, route string) (view T) {
	t.Helper()
	must(t, json.Unmarshal([]byte(e.Get(e.AdminURL+"/v1/monitor/"+route).HasStatus(http.StatusOK).Body), &view))
	return view
}

func watchedSite(w http.ResponseWriter, r *http.Request) {
	switch r.URL.Path {
	case "/":
		edgetest.Reply(w, `<esi:include src="/product?id=1"/><esi:include src="/cart"/>`, `Surrogate-Control: max-age=60, content="ESI/1.0", cost=100`)
	case "/product":
		edgetest.Reply(w, "mug", `Surrogate-Control: max-age=60, depid="products", cost=20, priority=8`)
	case "/cart":
		edgetest.Reply(w, "a secret body", `Surrogate-Control: max-age=60, cacheid="(,session)", depid="carts", cost=3`)
	default:
		edgetest.Reply(w, "hello", "Cache-Control: max-age=60, public", "Set-Cookie: a=b")
	}
}

func TestTheOverviewAddsUp(t *testing.T) {
	t.Parallel()
	for _, hot := range []string{"hot_entries: 1000", "hot_entries: 1"} {
		e := edgetest.Start(t, watchedSite, hot)
		const visits = 100 // so that most follow a plan
		for range visits {
			e.Get("/", "Cookie: session=ann")
		}
		var s monitor.Snapshot
		edgetest.Eventually(t, "the last visit's count", func() bool {
			s = watch[monitor.Snapshot](t, e, "snapshot")
			return s.Pages.Hits == visits-1
		})
		if s.Pages.Misses != 1 || s.Fragments != (monitor.Lookups{Hits: 2 * (visits - 1), Misses: 2}) || s.Tiers[0].Entries+s.Tiers[1].Entries != 3 {
			t.Errorf("%s: %+v", hot, s)
		}
		if want := (visits - 1) * 123 * time.Millisecond; (s.Saved - want).Abs() > time.Millisecond {
			t.Errorf("%s: saved %v, want %v", hot, s.Saved, want)
		}
	}
}

func TestTheOverviewShowsOriginsDiskAndMembers(t *testing.T) {
	t.Parallel()
	broker := clustertest.StartBroker(t)
	e := edgetest.Start(t, watchedSite, "cluster: "+broker.URL(), longLease, "disk: "+t.TempDir())
	edgetest.Start(t, watchedSite, "cluster: "+broker.URL(), longLease)
	var s monitor.Snapshot
	edgetest.Eventually(t, "two members", func() bool {
		s = watch[monitor.Snapshot](t, e, "snapshot")
		return len(s.Cluster.Members) == 2
	})
	if m := s.Cluster.Members; m[0].Self == m[1].Self || m[0].Kind != "edge" || !s.Disk.Working || len(s.Origins) != 1 || !s.Origins[0].Healthy {
		t.Errorf("%+v with %+v", s, m)
	}
	e.Origin.Stop()
	e.Get("/gone").HasStatus(http.StatusBadGateway)
	if origin := watch[monitor.Snapshot](t, e, "snapshot").Origins[0]; origin.Healthy || e.Metric("edge_origins_down") != 1 {
		t.Errorf("a stopped origin is %+v", origin)
	}
}

func TestMissesAreRankedWithExamples(t *testing.T) {
	t.Parallel()
	e := edgetest.Start(t, watchedSite)
	for range 3 {
		e.Get("/welcome?token=hush", "Host: shop.example")
		e.Get("/product?id=1")
	}
	r := watch[monitor.Misses](t, e, "misses").Reasons
	if len(r) != 2 || r[0].Code != "set-cookie" || r[0].Count != 3 || r[0].Remedy == "" || r[1].Count != 1 ||
		!slices.Equal(r[0].Examples, []string{"http://shop.example/welcome?token=REDACTED"}) {
		t.Errorf("%+v", r)
	}
}

func TestEntriesAreFoundPagedAndMasked(t *testing.T) {
	t.Parallel()
	e := edgetest.Start(t, watchedSite, "hot_entries: 5")
	for n := range 20 {
		e.Get(fmt.Sprint("/product?id=", n), "Host: shop.example")
		e.Get("/cart", fmt.Sprint("Cookie: session=hush", n), "Host: shop.example")
	}
	e.Get("/product?id=1", "Host: other.example")
	for query, want := range map[string]int{
		"": 41, "url=/product": 21, "url=" + url.QueryEscape("https://shop.example/product?id=1"): 11, "id=carts": 20, "id=cart": 0, "url=/x": 0,
	} {
		var found []monitor.Entry
		for after, more := "", true; more; more = after != "" {
			page := watch[monitor.EntryPage](t, e, "entries?limit=7&after="+after+"&"+query)
			found, after = append(found, page.Entries...), page.Next
		}
		if text := fmt.Sprint(found); len(found) != want || strings.Contains(text, "hush") || strings.Contains(text, "secret") {
			t.Errorf("%q found %d, want %d: %s", query, len(found), want, text)
		}
	}
	cart := watch[monitor.EntryPage](t, e, "entries?id=carts").Entries[0]
	if cart.URL != "http://shop.example/cart" || cart.Variant != "cookie session=***" || !cart.PerUser || cart.FreshUntil.Sub(cart.Stored) != time.Minute {
		t.Errorf("a cart is %+v", cart)
	}
	e.Get(e.AdminURL + "/v1/monitor/entries?url=cart").HasStatus(http.StatusBadRequest).Says("start of a path")
	e.Get(e.AdminURL + "/v1/monitor/entries?after=x").HasStatus(http.StatusBadRequest).Says("earlier page")
}

func TestPurgesAreCountedFirstAndRemembered(t *testing.T) {
	t.Parallel()
	e := edgetest.Start(t, watchedSite)
	e.Get("/", "Cookie: session=ann")
	const message = `{"ids": ["carts"], "prefixes": ["/product"]}`
	e.Do(http.MethodPost, e.AdminURL+"/v1/monitor/matches", message).Says(`"count":2`)
	e.Do(http.MethodPost, e.AdminURL+"/v1/monitor/purge", message, "Sec-Fetch-Site: same-site").HasStatus(http.StatusForbidden)
	e.Do(http.MethodPost, e.AdminURL+"/v1/monitor/purge", message).Says(`"invalidated":2`)
	e.Do("PURGE", "/", "").HasStatus(http.StatusForbidden)
	e.Do("BAN", e.AdminURL+"/", "", "X-Url: (").HasStatus(http.StatusBadRequest)
	e.Do("PURGE", e.AdminURL+"/", "").HasStatus(http.StatusOK)

	var got []string
	for _, p := range watch[[]monitor.Purge](t, e, "purges") {
		got = append(got, fmt.Sprint(p.Sender, " ", p.Dialect, " ", p.Selectors, " ", p.Count, " ", p.Refused))
	}
	for i, parts := range [][]string{
		{"127.0.0.1 url [{url /}] 1"}, {"127.0.0.1 ban", "regular expression"}, {"127.0.0.1 url", "--purge-from"}, {"127.0.0.1 monitor [{id carts} {prefix /product}] 2"},
	} {
		if len(got) != 4 || slices.ContainsFunc(parts, func(part string) bool { return !strings.Contains(got[i], part) }) {
			t.Fatalf("purge %d lacks %q: %q", i, parts, got)
		}
	}
}

func TestAClustersPurgesAreListedOnceOnEveryNode(t *testing.T) {
	t.Parallel()
	broker := "cluster: " + clustertest.StartBroker(t).URL()
	asked, other := edgetest.Start(t, watchedSite, broker, longLease), edgetest.Start(t, watchedSite, broker, longLease)
	awaitReady(t, asked, http.StatusOK)
	awaitReady(t, other, http.StatusOK)
	other.Get("/product?id=1")
	asked.Do(http.MethodPost, "/comment", "") // what HTTP purges by itself is listed nowhere
	asked.PurgeIDs("products")

	members := watch[monitor.Snapshot](t, asked, "snapshot").Cluster.Members
	name := members[slices.IndexFunc(members, func(m monitor.Member) bool { return m.Self })].Name
	for e, want := range map[*edgetest.Edge]string{asked: "127.0.0.1 json", other: name + " cluster"} {
		listed := watch[[]monitor.Purge](t, e, "purges")
		if len(listed) != 1 || fmt.Sprint(listed[0].Sender, " ", listed[0].Dialect) != want || listed[0].Count != 1 || listed[0].Selectors[0].Value != "products" {
			t.Errorf("listed %+v, want one from %s", listed, want)
		}
	}
}

func TestTheConfigurationIsTheOneInForceWithoutSecrets(t *testing.T) {
	t.Parallel()
	settings := []string{
		"cluster: " + strings.Replace(clustertest.StartBroker(t).URL(), "//", "//ann:hush@", 1),
		`routes: [{path: /a, header: "X-Key: hush", ttl: 90s, set_request_headers: {Authorization: Bearer hush}}]`,
	}
	e := edgetest.Start(t, watchedSite, settings...)
	must(t, e.Reconfigure(append(settings, "cache_size: 1GiB", "include_timeout: 3s")...))
	text := fmt.Sprint(watch[[]monitor.Section](t, e, "configuration"))
	for _, part := range []string{"cache_size: 256MiB", "restart cache_size", "include_timeout: 3s", "path: [/a]", "ttl: 1m30s", "Authorization", e.Origin.URL} {
		if !strings.Contains(text, part) || strings.Contains(text, "hush") {
			t.Fatalf("it lacks %q, or shows a secret:\n%s", part, text)
		}
	}
}

func TestPurgesAreLoggedButAreNoVisits(t *testing.T) {
	t.Parallel()
	file := filepath.Join(t.TempDir(), "access.log")
	e := edgetest.Start(t, watchedSite, fromLoopback, "access_log: "+file, "access_log_format: json")
	e.Do("PURGE", "/product", "").HasStatus(http.StatusOK)
	e.Do("BAN", "/", "", "X-Ban-Url: /").HasStatus(http.StatusBadRequest)
	e.Do("BAN", "/", "", "X-Forwarded-For: 192.0.2.1").HasStatus(http.StatusForbidden)
	e.Get("/product")
	// The access log hears of a request after the metrics do.
	edgetest.Eventually(t, "three purges and a miss in the access log", func() bool {
		log, _ := os.ReadFile(file)
		return strings.Count(string(log), `"cache":"purge"`) == 3 && strings.Contains(string(log), `"cache":"miss"`)
	})
	if pages := watch[monitor.Snapshot](t, e, "snapshot").Pages; pages != (monitor.Lookups{Misses: 1}) {
		t.Errorf("the monitor counts %+v", pages)
	}
	if passes, timed := e.Metric(`edge_requests_total{result="pass"}`), e.Metric("edge_request_duration_seconds_count"); passes != 0 || timed != 1 {
		t.Errorf("%v passes, and %v requests timed", passes, timed)
	}
}

func TestAnOriginsServerErrorsAreErrorsInTheMonitorAndPassesInTheMetrics(t *testing.T) {
	t.Parallel()
	e := edgetest.Start(t, func(w http.ResponseWriter, r *http.Request) {
		if r.URL.Path != "/good" {
			w.WriteHeader(http.StatusInternalServerError)
		}
	})
	origin := func() monitor.Origin { return watch[monitor.Snapshot](t, e, "snapshot").Origins[0] }
	if o := origin(); !o.Tried.IsZero() {
		t.Errorf("before any request the origin is %+v", o)
	}
	e.Get("/good")
	for n := 1; n <= 3; n++ {
		e.Get("/bad")
		if o := origin(); o.Failing != (n == 3) || o.Tried.IsZero() || !strings.Contains(o.Detail, "500") {
			t.Errorf("after %d errors the origin is %+v", n, o)
		}
	}
	edgetest.Eventually(t, "three errors and a pass", func() bool {
		return watch[monitor.Snapshot](t, e, "snapshot").Pages == monitor.Lookups{Passes: 1, Errors: 3}
	})
	for sample, want := range map[string]float64{
		`edge_requests_total{result="pass"}`: 4, `edge_server_errors_total{result="pass"}`: 3, "edge_origins_up": 1,
	} {
		if got := e.Metric(sample); got != want {
			t.Errorf("%s is %v, want %v", sample, got, want)
		}
	}
	if page := e.Explain("/bad").Page; page.Reason != "server-error" || !strings.Contains(page.Why, "500") || strings.Contains(page.Remedy, "max-age") {
		t.Errorf("the explanation is %+v", page)
	}
}

func TestASearchFindsTheEntryThatAnswersItsURL(t *testing.T) {
	t.Parallel()
	for _, hot := range []string{"hot_entries: 1000", "hot_entries: 1"} {
		e := edgetest.Start(t, watchedSite, hot, "routes: [{path: /product, drop_query: [utm_*], sort_query: true}]")
		for _, target := range []string{"/product", "/product?id=1", "/product?id=12", "/product?a=1&id=1", "/cart"} {
			e.Get(target, "Cookie: session=ann", "Host: shop.example")
		}
		for search, want := range map[string]string{
			"/product?id=1&utm_source=x": "/product?id=1", "http://shop.example/product?utm_source=x": "/product", "/product?id=1&a=1": "/product?a=1&id=1",
			"/cart?unkeyed=1": "/cart", "/product?id=1": "/product?id=1 /product?id=12", "/product?id=2&utm_source=x": "", "http://other.example/cart?unkeyed=1": "",
		} {
			var found []string
			for after, more := "", true; more; more = after != "" {
				page := watch[monitor.EntryPage](t, e, "entries?limit=1&after="+after+"&url="+url.QueryEscape(search))
				for _, entry := range page.Entries {
					found = append(found, strings.TrimPrefix(entry.URL, "http://shop.example"))
				}
				after = page.Next
			}
			if got := strings.Join(slices.Sorted(slices.Values(found)), " "); got != want {
				t.Errorf("%s: %s finds %q, want %q", hot, search, got, want)
			}
		}
	}
}
