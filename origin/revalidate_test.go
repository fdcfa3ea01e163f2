package origin_test

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/esi-edge/edge/internal/testing/edgetest"
	"github.com/esi-edge/edge/origin"
)

// startClient returns a service that is asked directly, by a client with a cache of its own.
func startClient(t *testing.T, client, service origin.Options, h handler) (*app, *origin.Cache) {
	a, cache := startApp(t, service, h), newCache(t, client)
	a.Client = &http.Client{Transport: cache.Transport(a.Client.Transport)}
	return a, cache
}

var accounts = []origin.ID{origin.IDOf("account", origin.Segment(0))}

func TestAWriteInvalidatesAllOfItsIdentity(t *testing.T) {
	t.Parallel()
	opts := with(origin.Policy{Names: []string{"/accounts/*"}, Identity: accounts, Rules: []origin.Rule{keyed(origin.Optional(origin.Param("in")))}})
	var version atomic.Int64
	service := func(_ *app, w http.ResponseWriter, r *http.Request) {
		if r.FormValue("refuse") != "" {
			w.WriteHeader(http.StatusForbidden)
		}
		fmt.Fprint(w, version.Load())
	}
	server := startApp(t, opts, service)
	client, _ := startClient(t, opts, origin.Options{}, service)
	for a, base := range map[*app]string{server: server.URL + "/accounts/", client: client.direct + "/accounts/"} {
		readAll := func() (all string) {
			for _, target := range []string{"7", "7/balance", "7/balance?in=eur", "77", "8/7"} {
				all += a.Get(base + target).Body
			}
			return all
		}
		version.Store(0)
		readAll()
		for _, c := range []struct{ method, target, want string }{
			{"HEAD", "7", "00000"}, {"OPTIONS", "7", "00000"}, {"PUT", "7?refuse=1", "00000"},
			{"PUT", "7/owner", "44400"}, {"POST", "77", "44450"}, {"DELETE", "7", "66650"},
		} {
			version.Add(1)
			a.Do(c.method, base+c.target, "")
			expect(t, c.method+" "+c.target, readAll(), c.want)
		}
	}
}

func TestAClientRevalidatesInsteadOfFetching(t *testing.T) {
	t.Parallel()
	var version, status atomic.Int64
	opts := with(origin.Policy{Names: []string{"/*"}, Identity: accounts, Rules: []origin.Rule{{TTL: time.Nanosecond, Revalidate: true}}})
	a, cache := startClient(t, opts, origin.Options{}, func(a *app, w http.ResponseWriter, r *http.Request) {
		if failure := status.Swap(0); failure != 0 {
			w.Header().Set("ETag", `"other"`)
			w.WriteHeader(int(failure))
			return
		}
		w.Header().Set("ETag", fmt.Sprintf(`"%d"`, version.Load()))
		w.Header().Set("X-Run", fmt.Sprint(a.ran("/a")))
		http.ServeContent(w, r, "", time.Time{}, strings.NewReader(fmt.Sprint(r.Header.Get("Authorization"), version.Load())))
	})
	get := func(condition string, lines ...string) *edgetest.Response {
		t.Helper()
		got := a.Get(a.direct+"/a", lines...)
		expect(t, "the condition", a.Origin.Last("/a").Header.Get("If-None-Match"), condition)
		return got
	}
	get("").Is("0")
	get(`"0"`).Is("0").Has("X-Run: 2", "Content-Length: 1")
	version.Add(1)
	get(`"0"`).Is("1")
	get("", "Authorization: ann").Is("ann1")
	get("", "Authorization: bob").Is("bob1")
	get(`"1"`, "Authorization: ann").Is("ann1")

	status.Store(http.StatusInternalServerError)
	get(`"1"`).HasStatus(http.StatusInternalServerError)
	get(`"1"`).Is("1")
	status.Store(http.StatusNotModified) // for another tag
	get("").Is("1")
	status.Store(http.StatusNotFound)
	get(`"1"`).HasStatus(http.StatusNotFound)
	get("").Is("1")
	must(t, cache.Invalidate(t.Context(), "account:a"))
	get("").Is("1")
	expect(t, "renewals", cache.Stats()[0].Renewals, 3)
}

func TestALate304DoesNotUndoAPurge(t *testing.T) {
	t.Parallel()
	gate := edgetest.NewGate(t)
	opts := with(origin.Policy{Names: []string{"/*"}, Identity: accounts, Rules: []origin.Rule{{Revalidate: true}}})
	a, cache := startClient(t, opts, origin.Options{}, func(a *app, w http.ResponseWriter, r *http.Request) {
		if r.Header.Get("If-None-Match") != "" {
			gate.Pass(r)
			edgetest.ReplyStatus(w, http.StatusNotModified, "", "Cache-Control: max-age=600")
			return
		}
		edgetest.Reply(w, fmt.Sprint("v", a.ran("/a")), `ETag: "same"`, "Cache-Control: no-cache")
	})
	a.Get(a.direct + "/a").Is("v1")
	late := a.Go(a.direct + "/a")
	gate.Await(1)
	must(t, cache.Invalidate(t.Context(), "account:a"))
	gate.Open()
	late().Is("v1")
	a.Get(a.direct + "/a").Is("v3")
}

func TestAnAdaptiveClientKeepsNothingLongerThanItsServiceAllows(t *testing.T) {
	t.Parallel()
	opts := with(origin.Policy{Names: []string{"/*"}, Mode: origin.Adaptive, MinTTL: time.Hour, Rules: []origin.Rule{{}}})
	cases := []struct {
		lines []string
		want  string
	}{
		{nil, "v1"}, {[]string{"Cache-Control: max-age=600"}, "v1"}, {[]string{"Cache-Control: max-age=600", "Age: 600"}, "v2"},
		{[]string{"Cache-Control: no-cache"}, "v2"}, {[]string{"Cache-Control: private"}, "v2"}, {[]string{"Expires: 0"}, "v2"},
	}
	a, _ := startClient(t, opts, origin.Options{}, func(a *app, w http.ResponseWriter, r *http.Request) {
		edgetest.AddLines(w.Header(), cases[r.URL.Path[1]-'0'].lines...)
		numbered(a, w, r)
	})
	for i, c := range cases {
		a.Get(fmt.Sprint(a.direct, "/", i))
		expect(t, fmt.Sprint(c.lines), a.Get(fmt.Sprint(a.direct, "/", i)).Body, c.want)
	}
}

func TestAClientRevalidatesWithTheLibrarysOwnHandler(t *testing.T) {
	t.Parallel()
	a, cache := startClient(t, with(policy("/", origin.Rule{TTL: time.Nanosecond, Revalidate: true})), with(policy("/", origin.Rule{Revalidate: true})), numbered)
	a.Get(a.direct + "/").Is("v1")
	a.Get(a.direct + "/").Is("v1")
	must(t, a.cache.InvalidateAll(t.Context()))
	a.Get(a.direct + "/").Is("v2")
	expect(t, "renewals", cache.Stats()[0].Renewals, 1)
}

func TestAVolatileCallKeepsItsCallerOutOfTheCache(t *testing.T) {
	t.Parallel()
	a, cache := startClient(t, with(inMode(origin.Volatile, "/")), origin.Options{}, numbered)
	ask := origin.Command(cache, "ask", byArgument(0), func(ctx context.Context, url string) (int, error) {
		r, _ := http.NewRequestWithContext(ctx, http.MethodGet, url, nil)
		resp, err := a.Client.Do(r)
		if err != nil {
			return 0, err
		}
		return a.ran("/"), resp.Body.Close()
	})
	expect(t, "two calls", mustCall(t, ask, a.direct+"/")+mustCall(t, ask, a.direct+"/"), 3)
}

func TestAClientWithoutALeaseRevalidatesNothing(t *testing.T) {
	t.Parallel()
	p := startProcess(t, startBroker(t), with(policy("/", origin.Rule{Revalidate: true})), nil)
	a := startApp(t, origin.Options{}, func(a *app, w http.ResponseWriter, r *http.Request) {
		w.Header().Set("ETag", `"coarse"`)
		http.ServeContent(w, r, "", time.Time{}, strings.NewReader(fmt.Sprint("v", a.ran("/"))))
	})
	a.Client = &http.Client{Transport: p.cache.Transport(a.Client.Transport)}
	a.Get(a.direct + "/").Is("v1")
	must(t, p.node.Close()) // from here on it misses purges
	a.Get(a.direct + "/").Is("v2")
}

// signingIn is a transport that adds credentials, as that of an OAuth client does.
type signingIn struct{ header, user string }

func (s signingIn) RoundTrip(r *http.Request) (*http.Response, error) {
	r = r.Clone(r.Context())
	r.Header.Set(s.header, s.user)
	return http.DefaultTransport.RoundTrip(r)
}

func TestCredentialsThatAreAddedBelowTheCacheAreInNoKey(t *testing.T) {
	t.Parallel()
	service := serve(t, func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Cache-Control", r.FormValue("control"))
		fmt.Fprint(w, r.Header.Get("Authorization"), r.Header.Get("Cookie"))
	})
	for _, header := range []string{"Authorization", "Cookie"} {
		for control, want := range map[string]string{"max-age=60": "annbob", "public": "annann"} {
			cache, got := newCache(t, with(policy("/", origin.Rule{}))), ""
			for _, user := range []string{"ann", "bob"} {
				r, _ := http.NewRequestWithContext(t.Context(), http.MethodGet, service+"/?control="+control, nil)
				resp, err := cache.Transport(signingIn{header, user}).RoundTrip(r)
				must(t, err)
				body, err := io.ReadAll(resp.Body)
				must(t, errors.Join(err, resp.Body.Close()))
				got += string(body)
			}
			expect(t, header+" and "+control, got, want)
		}
	}
}
