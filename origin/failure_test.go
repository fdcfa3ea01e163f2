package origin_test

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"strings"
	"testing"

	"github.com/esi-edge/edge/internal/testing/edgetest"
	"github.com/esi-edge/edge/origin"
)

func TestErrorAfterHalfAPageIsAnError(t *testing.T) {
	t.Parallel()
	ids := []origin.ID{origin.IDOf("a")}
	a := startApp(t, with(
		policy("/half", keyed()),
		origin.Policy{Names: []string{"/"}, Rules: []origin.Rule{keyed()}, DependsOn: ids},
		origin.Policy{Names: []string{"/write"}, Invalidates: ids},
	), func(a *app, w http.ResponseWriter, r *http.Request) {
		switch r.URL.Path {
		case "/":
			numbered(a, w, r)
		case "/page":
			fmt.Fprint(w, a.cache.Include("/half"))
		default:
			edgetest.Reply(w, "half", "Cache-Control: public, max-age=60")
			if r.URL.Path == "/stream" {
				edgetest.Flush(w)
			}
			http.Error(w, "failed", http.StatusInternalServerError)
		}
	})
	for _, base := range []string{a.direct, a.URL} {
		for range 2 {
			half := a.Get(base + "/half").HasStatus(http.StatusInternalServerError).Has("Cache-Control: no-store")
			expect(t, "the body", half.Body, "failed\n")
			a.Get(base + "/page").HasStatus(http.StatusBadGateway)
			a.Get(base + "/stream").Failed()
		}
	}
	// The write came before the half page.
	a.Get("/").Is("v1")
	a.Do(http.MethodPost, "/write", "x").HasStatus(http.StatusInternalServerError)
	a.Get("/").Is("v2")
}

func TestFragmentThatPanicsIsA502EitherWay(t *testing.T) {
	t.Parallel()
	a := startApp(t, with(), func(a *app, w http.ResponseWriter, r *http.Request) {
		if r.URL.Path == "/part" {
			panic(http.ErrAbortHandler)
		}
		fmt.Fprint(w, a.cache.Include("/part"))
	})
	a.Get("/").HasStatus(http.StatusBadGateway)
	a.Get(a.direct).HasStatus(http.StatusBadGateway)
	expect(t, "it is reported", strings.Contains(fmt.Sprint(a.reported()), "include /part: its handler panicked"), true)
}

func TestSwallowedFailureLeavesAsNoStore(t *testing.T) {
	t.Parallel()
	service := serve(t, func(w http.ResponseWriter, _ *http.Request) { w.WriteHeader(http.StatusServiceUnavailable) })
	call := func(path string) func(context.Context, *origin.Cache) {
		return func(ctx context.Context, cache *origin.Cache) {
			r, _ := http.NewRequestWithContext(ctx, http.MethodGet, service+path, nil)
			if resp, err := cache.Transport(nil).RoundTrip(r); err == nil {
				resp.Body.Close()
			}
		}
	}
	for name, fail := range map[string]func(context.Context, *origin.Cache){
		"NoStore": func(ctx context.Context, _ *origin.Cache) { origin.NoStore(ctx) },
		"command": func(ctx context.Context, cache *origin.Cache) {
			down := func(context.Context, int) (int, error) { return 0, errors.New("down") }
			_, _ = origin.Command(cache, "down", origin.CommandOptions[int]{}, down)(ctx, 0)
		},
		"cached call": call("/cached"), "passed call": call("/passed"),
	} {
		t.Run(name, func(t *testing.T) {
			a := startApp(t, with(policy("/part", keyed()), policy("/cached", keyed()), policy("/passed")), func(a *app, w http.ResponseWriter, r *http.Request) {
				body, contentType := string(a.cache.Include("/part")), "text/html"
				if r.URL.Path != "/page" {
					fail(r.Context(), a.cache)
					body = "unavailable"
				}
				if r.URL.Path == "/image" {
					contentType = "image/png"
				}
				edgetest.Reply(w, body, "Cache-Control: public, max-age=60", "Content-Type: "+contentType)
			})
			for _, base := range []string{a.direct, a.URL} {
				for _, path := range []string{"/part", "/page", "/image"} {
					control := a.Get(base + path).Is("unavailable").Header.Get("Cache-Control")
					expect(t, base+path+" has no-store in "+control, strings.Contains(control, "no-store"), true)
				}
			}
		})
	}
}

func TestStreamWithIDsIsNotLeftAtTheEdge(t *testing.T) {
	t.Parallel()
	a := startApp(t, with(), func(a *app, w http.ResponseWriter, r *http.Request) {
		origin.DependOn(r.Context(), "avatar")
		edgetest.AddLines(w.Header(), "Cache-Control: public, max-age=60", "Content-Type: image/png")
		numbered(a, w, r)
	})
	a.Get("/").Is("v1")
	expect(t, "the error", a.cache.Invalidate(t.Context(), "avatar"), nil)
	a.Get("/").Is("v2")
}
