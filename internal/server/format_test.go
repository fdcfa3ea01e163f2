package server_test

import (
	"flag"
	"net/http"
	"os"
	"strings"
	"testing"
	"time"

	. "github.com/esi-edge/edge/internal/testing/edgetest" //nolint:revive // the tests read as scripts
	"github.com/esi-edge/edge/invalidator"
)

var writeStore = flag.String("write-store", "", "write a fixture of the present disk format into this new `folder`")

// storedAt is when every fixture's responses were fetched.
var storedAt = time.Date(2026, 12, 1, 12, 0, 0, 0, time.UTC)

const (
	fixtureHost   = "Host: shop.example"
	fixtureRoutes = "routes: [{path: /product, drop_query: [utm_*]}]"
)

var largeBody = strings.Repeat("0123456789abcdef", 20_000)

func fixtureSite(w http.ResponseWriter, r *http.Request) {
	const day = "Cache-Control: public, max-age=86400"
	switch r.URL.Path {
	case "/":
		Reply(w, `<h1><esi:include src="/product?id=1"/>, <esi:include src="/cart"/></h1>`, `Surrogate-Control: max-age=86400, content="ESI/1.0"`)
	case "/product":
		Reply(w, "mug", day, `ETag: "m1"`, "Surrogate-Key: product:1 products")
	case "/cart":
		Reply(w, "cart of "+r.Header.Get("Cookie"), `Surrogate-Control: max-age=86400, cacheid="([page],session)", depid="carts"`)
	case "/language":
		Reply(w, r.Header.Get("Accept-Language"), day, "Vary: Accept-Language")
	case "/zipped":
		Reply(w, Gzip("zipped"), day, "Content-Encoding: gzip")
	case "/large":
		Reply(w, largeBody, day)
	default:
		Reply(w, "other", day+", stale-while-revalidate=86400")
	}
}

func readFixtureSite(e *Edge) {
	e.Get("/", fixtureHost, "Cookie: session=ann").Is("<h1>mug, cart of session=ann</h1>")
	e.Get("/cart?x=1", fixtureHost, "Cookie: session=bob").Is("cart of session=bob")
	e.Get("/product?id=1&utm_source=x", fixtureHost).Is("mug").Has(`ETag: "m1"`, "Cache-Control: public, max-age=86400")
	e.Get("/language", fixtureHost, "Accept-Language: de").Is("de")
	e.Get("/language", fixtureHost, "Accept-Language: fr").Is("fr")
	e.Get("/zipped", fixtureHost, "Accept-Encoding: gzip").Is("zipped")
	e.Get("/large", fixtureHost).Is(largeBody)
}

func writeFixture(t *testing.T, dir string) {
	e := Start(t, fixtureSite, "disk: "+dir, fixtureRoutes)
	e.Advance(storedAt.Sub(e.Now()))
	readFixtureSite(e)
	e.Get("/purged", fixtureHost)
	e.Get("/stale", fixtureHost)
	e.Restart("disk: "+dir, fixtureRoutes)
	e.Purge(invalidator.Message{URLs: []string{"/purged"}})
	e.Purge(invalidator.Message{URLs: []string{"/stale"}, Soft: true})
	e.Restart()
}

// A fixture is never rewritten: every later version must open it, and find all of it.
func TestStoresOfEveryFormatOpen(t *testing.T) {
	t.Parallel()
	fresh := t.TempDir()
	if *writeStore != "" {
		fresh = *writeStore
	}
	writeFixture(t, fresh)
	for name, fixture := range map[string]string{"format 1": "testdata/store-format-1", "the present": fresh} {
		t.Run(name, func(t *testing.T) {
			dir := t.TempDir()
			if err := os.CopyFS(dir, os.DirFS(fixture)); err != nil {
				t.Fatal(err)
			}
			e := Start(t, func(w http.ResponseWriter, _ *http.Request) { Reply(w, "fetched") }, "disk: "+dir, fixtureRoutes)
			e.Advance(storedAt.Add(time.Hour).Sub(e.Now()))
			e.Get("/large", fixtureHost).Has("Age: 3600")
			e.Get("/purged", fixtureHost).Is("fetched")
			e.Get("/stale", fixtureHost).Is("other").Cached("ttl=-3600")
			readFixtureSite(e)
			e.Restart("disk: "+dir, fixtureRoutes)
			for count, m := range map[int]invalidator.Message{
				1: {IDs: []string{"products"}}, 2: {URLs: []string{"/cart?y=2"}}, 3: {Prefixes: []string{"/l"}},
			} {
				if got := e.Purge(m); got != count {
					t.Errorf("%+v took %d entries, want %d", m, got, count)
				}
			}
		})
	}
}
