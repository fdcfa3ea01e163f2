package route_test

import (
	"cmp"
	"net/http"
	"strconv"
	"sync/atomic"
	"testing"
	"time"

	"github.com/esi-edge/edge/internal/testing/edgetest"
)

// obeys answers with the status and the header lines that a request asks for.
func obeys(lines ...string) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		status, _ := strconv.Atoi(cmp.Or(r.Header.Get("X-Status"), "200"))
		edgetest.AddLines(w.Header(), r.Header.Values("X-Line")...)
		edgetest.ReplyStatus(w, status, "", lines...)
	}
}

func TestUnstoredResponses(t *testing.T) {
	e := edgetest.Start(t, obeys(fresh), "defaults: {unstored_statuses: [404, 5XX], unstored_headers: x-bypass=1, strip_set_cookie: true}")
	for _, line := range []string{"X-Status: 404", "X-Status: 503", "X-Line: X-Bypass: 1"} {
		e.Get("/", line, "X-Line: Set-Cookie: a=1").Cached("detail=route").Has("Set-Cookie: a=1")
	}
	e.Get("/", "X-Status: 410", "X-Line: X-Bypass: 0", "X-Line: Set-Cookie: a=1").Has("Set-Cookie:")
	e.Get("/").HasStatus(http.StatusGone).Cached("hit").Has("Set-Cookie:")
}

func TestAResponseThatChangesItsKeyIsNotStored(t *testing.T) {
	e := edgetest.Start(t, obeys(fresh),
		"defaults: {key_cookies: group, key_headers: X-Class, cookie_headers: {hash: X-Hash}, strip_set_cookie: true}")
	const changed, stored = "detail=key-changed", "stored"
	for i, c := range []struct{ sent, answered, want string }{
		{"Cookie: a=1", "Set-Cookie: group=staff", changed},
		{"Cookie: group=staff", "Set-Cookie: group=guest", changed},
		{"Cookie: group=staff", "Set-Cookie: group=deleted; Max-Age=0", changed},
		{"Cookie: group=staff", "Set-Cookie: group=staff; Max-Age=60", stored},
		{"Cookie: a=1", "Set-Cookie: group=deleted; Max-Age=0", stored},
		{"Cookie: a=1", "Set-Cookie: other=1", stored},
		{"X-Class: 1", "X-Class: 2", changed},
		{"X-Class: 1", "X-Class: 1", stored},
		{"Cookie: a=1", "X-Class: 1", stored},
		{"Cookie: hash=1", "Set-Cookie: hash=2", changed},
		{"Cookie: a=1", "X-Hash: 1", changed},
		{"Cookie: hash=1", "X-Hash: 1", stored},
	} {
		got := e.Get("/"+strconv.Itoa(i), c.sent, "X-Line: "+c.answered).Cached(c.want)
		if c.want == changed {
			got.Has(c.answered)
		} else {
			got.Has("Set-Cookie:")
		}
	}
}

func TestA304ThatChangesTheKeyRenewsNothing(t *testing.T) {
	e := edgetest.Start(t, obeys(fresh, `ETag: "1"`), "defaults: {key_cookies: group, strip_set_cookie: true}")
	e.Get("/")
	e.Advance(2 * time.Minute)
	e.Get("/", "X-Status: 304", "X-Line: Set-Cookie: session=ann").HasStatus(http.StatusOK).Cached("stored").Has("Set-Cookie:")
	e.Get("/").Cached("hit").Has("Set-Cookie:")
	e.Advance(2 * time.Minute)
	e.Get("/", "X-Status: 304", "X-Line: Set-Cookie: group=staff").Cached("detail=key-changed").Has("Set-Cookie: group=staff")
	e.Get("/").Cached("fwd=").Has("Set-Cookie:")
}

func TestCookieHeaders(t *testing.T) {
	e := edgetest.Start(t, func(w http.ResponseWriter, r *http.Request) {
		edgetest.Reply(w, r.Header.Get("X-Currency"), fresh, "Vary: X-Currency")
	}, "defaults: {cookie_headers: {currency: x-currency}}", "routes: [{path: /strict, remove_request_headers: X-Currency}]")
	e.Get("/", "Cookie: id=ann; currency=EUR").Is("EUR").Has("Cache-Control: private, max-age=60")
	e.Get("/", "Cookie: id=bob; currency=EUR").Is("EUR").Cached("hit")
	e.Get("/", "Cookie: currency=USD").Is("USD")
	e.Get("/").Is("")
	e.Get("/", "Cookie: currency=EUR", "X-Currency: USD").Is("USD")
	e.Get("/strict", "Cookie: currency=EUR", "X-Currency: USD").Is("EUR")
}

func TestTTLHeader(t *testing.T) {
	e := edgetest.Start(t, obeys(`ETag: "1"`), "defaults: {ttl_header: x-ttl}")
	const ttl = "X-Line: X-TTL: 600"
	e.Get("/", ttl, "X-Line: "+fresh).Has("X-TTL:", fresh)
	e.Advance(9 * time.Minute)
	e.Get("/").Cached("hit; ttl=60").Has("X-TTL:")
	e.Advance(2 * time.Minute)
	e.Get("/", "X-Status: 304").Cached("stored; ttl=600").Has("X-TTL:")

	e.Get("/private", ttl, "X-Line: Cache-Control: private").Cached("detail=private").Has("X-TTL:")
	e.Get("/no-store", ttl, "X-Line: Cache-Control: no-store").Cached("detail=no-store")
	e.Get("/malformed", "X-Line: X-TTL: soon", "X-Line: "+fresh).Cached("ttl=60")
}

func TestErrorGrace(t *testing.T) {
	var failing atomic.Bool
	e := edgetest.Start(t, func(w http.ResponseWriter, _ *http.Request) {
		if failing.Load() {
			edgetest.ReplyStatus(w, http.StatusServiceUnavailable, "")
		} else {
			edgetest.Reply(w, "page", fresh)
		}
	}, "defaults: {grace: 1m, error_grace: 1h}")
	e.Get("/")
	e.Advance(30 * time.Minute)
	e.Get("/").Cached("fwd=stale; fwd-status=200")
	failing.Store(true)
	e.Advance(30 * time.Minute)
	e.Get("/").Is("page").Cached("fwd-status=503")
	e.Advance(time.Hour)
	e.Get("/").HasStatus(http.StatusServiceUnavailable)
}
