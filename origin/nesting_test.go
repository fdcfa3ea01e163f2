package origin_test

import (
	"fmt"
	"net/http"
	"strings"
	"testing"

	"github.com/esi-edge/edge/origin"
)

func TestHandlerWrappedTwiceCachesOnce(t *testing.T) {
	t.Parallel()
	a := startApp(t, with(policy("/", keyed())), func(a *app, w http.ResponseWriter, r *http.Request) {
		a.cache.Handler(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) { numbered(a, w, r) })).ServeHTTP(w, r)
	})
	a.Get("/").Is("v1")
	a.Get("/").Is("v1").Cached("hit")
}

func TestForwardedPageKeepsItsOwnKeyAndIDs(t *testing.T) {
	t.Parallel()
	target := origin.Policy{Names: []string{"/to/*"}, Rules: []origin.Rule{keyed()}, DependsOn: []origin.ID{origin.IDOf("a")}}
	for _, opts := range []origin.Options{with(target), with(target, policy("/from", keyed()))} {
		a := startApp(t, opts, func(a *app, w http.ResponseWriter, r *http.Request) {
			r = r.Clone(r.Context())
			r.URL.Path = "/to/" + user(r)
			a.cache.Handler(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
				fmt.Fprint(w, user(r), a.ran("/from"))
			})).ServeHTTP(w, r)
		})
		a.Get("/from", "Cookie: user=a").Is("a1")
		a.Get("/from", "Cookie: user=b").Is("b2")
		a.Get("/from", "Cookie: user=a").Is("a1")
		expect(t, "the error", a.cache.Invalidate(t.Context(), "a"), nil)
		a.Get("/from", "Cookie: user=a").Is("a4")
	}
}

func TestPageInheritsThroughAnotherCachesHandler(t *testing.T) {
	t.Parallel()
	inner := newCache(t, with())
	a := startApp(t, with(policy("/", keyed())), func(a *app, w http.ResponseWriter, r *http.Request) {
		inner.Handler(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			origin.DependOn(r.Context(), "a")
			numbered(a, w, r)
		})).ServeHTTP(w, r)
	})
	a.Get("/").Is("v1")
	a.Get("/").Is("v1")
	expect(t, "the error", a.cache.Invalidate(t.Context(), "a"), nil)
	a.Get("/").Is("v2")
}

func TestOuterMiddlewaresCacheControlIsNotLoosened(t *testing.T) {
	t.Parallel()
	cache := newCache(t, with(policy("/cart", keyed(origin.Cookie("user")))))
	site := cache.Handler(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if r.URL.Path == "/" {
			fmt.Fprint(w, cache.Include("/cart"))
		}
	}))
	a := startApp(t, with(), numbered)
	base := serve(t, func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Cache-Control", "no-store")
		site.ServeHTTP(w, r)
	})
	for _, path := range []string{"/", "/cart"} {
		control := a.Get(base+path, "Cookie: user=a").Header.Get("Cache-Control")
		expect(t, path+" has no-store in "+control, strings.Contains(control, "no-store"), true)
	}
}
