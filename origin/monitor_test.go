package origin_test

import (
	"context"
	"encoding/json"
	"fmt"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"github.com/esi-edge/edge/internal/monitor"
	"github.com/esi-edge/edge/origin"
)

func TestTheMonitorShowsAndPurgesAnApplication(t *testing.T) {
	t.Parallel()
	cart := policy("/cart", keyed(origin.Param("style"), origin.Cookie("user")))
	cart.DependsOn = []origin.ID{origin.IDOf("carts")}
	a := startApp(t, with(cart), numbered)
	api := serve(t, http.StripPrefix("/cache", a.cache.Monitor()).ServeHTTP) + "/cache/v1/monitor/"
	sessions := newMap(t, a.cache, "sessions", origin.MapOptions[string]{})
	put(t, sessions, "0123456789hush0123456789", "hush", origin.Terms{IDs: []string{"carts"}})
	quote := origin.Command(a.cache, "quote", origin.CommandOptions[string]{Key: func(s string) (string, bool) { return s, true }},
		func(context.Context, string) (string, error) { return "hush", nil })
	for range 2 {
		_, err := quote(t.Context(), "hush")
		must(t, err)
		a.Get("/cart?style=short&other=hush", "Cookie: user=hush", "Host: shop.example").Is("v1")
	}
	a.Get(a.direct + "/cart")

	names := func(query string) (all []string) {
		for after, more := "", true; more; more = after != "" {
			var page monitor.EntryPage
			body := a.Get(api + "entries?limit=1&after=" + after + "&" + query).Body
			must(t, json.Unmarshal([]byte(body), &page))
			expect(t, "a secret is shown in "+body, strings.Contains(body, "hush"), false)
			for _, e := range page.Entries {
				all = append(all, strings.TrimSpace(e.URL+e.Name+" "+e.Variant))
			}
			after = page.Next
		}
		return all
	}
	const page, session = "http://shop.example/cart?style=short cookie user=***", "map sessions 012345***"
	for query, want := range map[string][]string{
		"": {"command quote", page, session}, "id=carts": {page, session}, "url=/ca": {page}, "url=quo": {"command quote"}, "url=https://shop.example/": {page},
		"url=/cart?other=1%26style=short": {page}, "url=/cart?style=long": nil, "url=shop.example/ca": {page},
	} {
		expect(t, "entries for "+query, fmt.Sprint(names(query)), fmt.Sprint(want))
	}
	a.Get(api + "snapshot").Says(`"pages":{"hits":0,"stale":0,"misses":1,"passes":1`).Says(`"fragments":{"hits":1`).Says("map sessions")
	a.Get(api + "caches").Says(`"name":"quote"`)
	a.Get(api + "misses").Says(`"code":"no-rule"`)
	a.Get(api + "configuration").Says("key: parameter style, cookie user; at the edge")

	const message = `{"urls": ["/cart?style=short"]}`
	a.Do(http.MethodPost, api+"matches", message).Says(`"count":1`)
	a.Do(http.MethodPost, api+"matches", `{"ids": ["carts"]}`).Says(`"count":2`)
	a.Do(http.MethodPost, api+"purge", message).Says(`"invalidated":1`)
	a.Get("/cart?style=short", "Cookie: user=hush", "Host: shop.example").Is("v3")
	must(t, a.cache.Invalidate(t.Context(), "carts"))
	a.Get(api + "purges").Says(`"dialect":"monitor"`).Says(`"value":"carts"}],"count":2`)
}

func TestTheMonitorListsThePurgesOfOtherProcesses(t *testing.T) {
	t.Parallel()
	broker := startBroker(t)
	writer, watched := startProcess(t, broker, origin.Options{}, nil), startProcess(t, broker, origin.Options{}, nil)
	page, answer := watched.cache.Monitor(), httptest.NewRecorder()
	must(t, writer.cache.Invalidate(t.Context(), "item:1"))
	must(t, watched.cache.Invalidate(t.Context(), "item:2"))

	page.ServeHTTP(answer, httptest.NewRequest(http.MethodGet, "/v1/monitor/purges", nil))
	var listed []monitor.Purge
	must(t, json.Unmarshal(answer.Body.Bytes(), &listed))
	var got []string
	for _, p := range listed {
		got = append(got, fmt.Sprint(p.Dialect, p.Selectors))
	}
	expect(t, "the purges", fmt.Sprint(got), "[library[{id item:2}] cluster[{id item:1}]]")
}
