package e2e_test

import (
	"fmt"
	"net/http"
	"reflect"
	"strings"
	"testing"
	"time"

	. "github.com/esi-edge/edge/internal/testing/edgetest" //nolint:revive // the tests read as scripts
	"github.com/esi-edge/edge/invalidator"
)

const oneHotEntry = "hot_entries: 1"

// crowdOut leaves no response that was stored before it in the hot tier.
func crowdOut(e *Edge) {
	for i := range 4 {
		e.Get(fmt.Sprint("/filler?", i), "X-Filler: 1")
	}
}

func withFiller(next http.HandlerFunc) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		if r.Header.Get("X-Filler") != "" {
			Reply(w, "", "Surrogate-Control: max-age=3600, cost=100000")
			return
		}
		next(w, r)
	}
}

func TestWarmResponseEqualsHotResponse(t *testing.T) {
	t.Parallel()
	const pages = 10
	hot, warm := Start(t, randomSite(2, pages)), Start(t, randomSite(2, pages), oneHotEntry)
	for round := range 3 {
		for i := range 2 * pages {
			target := fmt.Sprint([]string{"/p", "/f"}[i%2], i/2)
			lines := []string{"Cookie: user=ann", "Accept-Language: de", "Accept-Encoding: " + []string{"identity", "gzip", "zstd"}[i%3]}
			if round == 0 {
				lines = lines[:2] // a slow miss would be compressed as a stream
			}
			got, want := warm.Get(target, lines...), hot.Get(target, lines...)
			got.Header.Del("Date") // each edge has a clock of its own
			want.Header.Del("Date")
			if round > 0 && (got.Raw != want.Raw || !reflect.DeepEqual(got.Header, want.Header)) {
				t.Fatalf("%s for %q:\n%v\n%.300q, want\n%v\n%.300q", target, lines, got.Header, got.Body, want.Header, want.Body)
			}
		}
	}
	wantCount(t, "entries", warm.Metric("edge_cache_entries"), hot.Metric("edge_cache_entries"))
	wantCount(t, "bytes compressed", warm.Metric("edge_compressed_bytes_total"), hot.Metric("edge_compressed_bytes_total"))
	if n := warm.Metric("edge_cache_warm_entries"); n < pages {
		t.Errorf("only %v entries are warm", n)
	}
}

func TestEveryPurgeReachesTheWarmTier(t *testing.T) {
	t.Parallel()
	for _, keyed := range []string{"", `, cacheid="(id,user)"`} {
		e := Start(t, withFiller(numbered(`Surrogate-Control: max-age=60, depid="a"`+keyed, "Vary: X-Device")), oneHotEntry)
		visit := func() *Response { return e.Get("/shop/p?id=1", "Cookie: user=ann") }
		visit()
		for i, m := range []invalidator.Message{
			{IDs: []string{"a"}}, {IDs: []string{"a"}, Soft: true}, {URLs: []string{"/shop/p?id=1"}}, {Prefixes: []string{"/shop/"}},
		} {
			crowdOut(e)
			wantCount(t, "entries that other purges match", e.Purge(invalidator.Message{IDs: []string{"b"}, URLs: []string{"/shop/p?id=2"}}), 0)
			visit().Is(fmt.Sprint("v", i+1)).Cached("hit")
			wantCount(t, fmt.Sprint("entries that match ", m), e.Purge(m), 1)
			visit().Is(fmt.Sprint("v", i+2))
		}
	}
}

func TestWarmResponseIsRevalidatedWithItsOwnHeader(t *testing.T) {
	t.Parallel()
	e := Start(t, withFiller(func(w http.ResponseWriter, r *http.Request) {
		if r.Header.Get("If-None-Match") == `"1"` {
			w.WriteHeader(http.StatusNotModified)
			return
		}
		Reply(w, "body", "Surrogate-Control: max-age=60", `ETag: "1"`, "X-Kept: yes", "Surrogate-Key: a")
	}), oneHotEntry)
	e.Get("/")
	crowdOut(e)
	e.Advance(time.Minute)
	e.Get("/").Is("body").Has("X-Kept: yes", `ETag: "1"`).Cached("fwd-status=304")
	wantCount(t, "requests", e.Origin.Count("/"), 2)
	wantCount(t, "entries under its ID", e.PurgeIDs("a"), 1)
}

func TestWarmTemplateIsRenewedInTheBackground(t *testing.T) {
	t.Parallel()
	e := Start(t, withFiller(func(w http.ResponseWriter, r *http.Request) {
		switch {
		case r.URL.Path == "/part":
			Reply(w, "part", "Surrogate-Control: max-age=3600")
		case r.Header.Get("If-None-Match") == `"1"`:
			w.WriteHeader(http.StatusNotModified)
		default:
			Reply(w, "a "+include("/part"), `Surrogate-Control: max-age=60+60, content="ESI/1.0"`, `ETag: "1"`)
		}
	}), oneHotEntry)
	e.Get("/")
	crowdOut(e)
	e.Advance(90 * time.Second)
	e.Get("/").Is("a part").Cached("hit")
	Eventually(t, "the renewal", func() bool { return !strings.Contains(e.Get("/").Header.Get("Cache-Status"), "ttl=-") })
	crowdOut(e)
	e.Get("/").Is("a part").Cached("hit")
	wantCount(t, "requests", e.Origin.Count("/"), 2)
}

func TestWarmResponseDoesNotReturnWithItsOldSettings(t *testing.T) {
	t.Parallel()
	e := Start(t, withFiller(numbered(public)), oneHotEntry)
	e.Get("/")
	crowdOut(e)
	for _, settings := range []string{"defaults: {key_headers: X-Device}", ""} {
		if err := e.Reconfigure(settings); err != nil {
			t.Fatal(err)
		}
	}
	e.Get("/").Is("v2")
}
