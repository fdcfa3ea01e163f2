package httpcache

import (
	"cmp"
	"net/http"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/esi-edge/edge/internal/httpmsg"
	"github.com/esi-edge/edge/surrogate"
)

const second = time.Second

var now = time.Date(2030, 1, 1, 12, 0, 0, 0, time.UTC)

func secs(n int64) time.Duration { return time.Duration(n) * second }

func at(seconds int64) string { return now.Add(secs(seconds)).Format(http.TimeFormat) }

// header reads fields separated by "|", with the three Control headers abbreviated.
func header(fields string) httpmsg.Header {
	return httpmsg.ParseLines(nil, strings.NewReplacer(
		"|", "\n", "CC:", "Cache-Control:", "SC:", "Surrogate-Control:", "CDN:", "CDN-Cache-Control:").Replace(fields))
}

// judge completes an exchange: by default a 200 of HTML that took two seconds.
func judge(t *testing.T, x Exchange, request, response string) (Policy, Refusal) {
	t.Helper()
	x.Request, x.Response = header(request), header(response+"|Content-Type: text/html")
	control, err := surrogate.ParseControl(slices.Collect(x.Response.Values(surrogate.ControlHeader)), surrogate.Device)
	if err != nil {
		t.Fatal(err)
	}
	x.Control, x.Status, x.Sent, x.Received = &control, cmp.Or(x.Status, 200), now.Add(-2*second), now
	policy, cause := Judge(&x)
	return policy, cause.Refusal
}

var (
	plain      = Exchange{}
	perVisitor = Exchange{KeyNamesVisitor: true}
	defaultTTL = Exchange{Overrides: Overrides{DefaultTTL: 7 * second}}
	forcedTTL  = Exchange{Overrides: Overrides{ForcedTTL: 9 * second}}
	relaxed    = Exchange{Overrides: Overrides{ShareWithCookies: true}}
	graced     = Exchange{Overrides: Overrides{Grace: 8 * second}}
)

func TestFreshnessOnArrival(t *testing.T) {
	for _, tt := range []struct {
		x        Exchange
		response string
		want     int64
	}{
		{plain, "SC: max-age=10|CDN: max-age=20|CC: max-age=30|Expires: " + at(40), 10},
		{plain, `SC: content="ESI/1.0"|CDN: max-age=20|CC: max-age=30`, 20},
		{plain, "SC: max-age=10;other|CDN: public|CC: max-age=30|Expires: " + at(40), 30},
		{plain, "CDN: max-age=20, &|CC: max-age=30", 30},
		{plain, "CC: public|Expires: " + at(40), 40},
		{plain, "SC: max-age=10|CC: no-store", 10},
		{plain, "CDN: max-age=20|CC: no-cache", 20},
		{plain, "CC: max-age=5, s-maxage=50", 50},
		{plain, `CC: MAX-AGE="30"|CC: max-age=60`, 30},
		{plain, `CC: max-age=30, note="no-store, private"`, 30},
		{plain, "CC: max-age=99999999999999999999", 1 << 31},
		{plain, "CC: max-age=30, no-store, must-understand", 30},
		{plain, "ETag: a|CC: max-age=-1", 0},
		{plain, "ETag: a|CC: max-age=30, no-cache", 0},
		{plain, "Expires: 0|Last-Modified: " + at(-1000), 0},
		{plain, "Last-Modified: " + at(-1000), 100},
		{plain, "Last-Modified: " + at(-1e6), 3600},
		{plain, "Last-Modified: " + at(1000), 0},
		{defaultTTL, "Last-Modified: " + at(-1000), 7},
		{defaultTTL, "CC: max-age=30", 30},
		{forcedTTL, "SC: max-age=10", 9},

		{plain, "CC: max-age=30|Date: " + at(-1), 30},
		{plain, "CC: max-age=30|Date: " + at(-11), 20},
		{plain, "Date: " + at(100) + "|Expires: " + at(140), 40},
		{plain, "SC: max-age=30|Age: 10", 18},
		{plain, "CC: max-age=30|Age: old", 30},
		{plain, "CC: max-age=30|Age: 10, 99|Age: 99", 18},
	} {
		if p, refusal := judge(t, tt.x, "", tt.response); refusal != Storable || p.Remaining(now) != secs(tt.want) {
			t.Errorf("%s: %v %q, want %v", tt.response, p.Remaining(now), refusal, secs(tt.want))
		}
	}
}

func TestRefusals(t *testing.T) {
	const cookie, credentials = "Cookie: sid=1", "Authorization: Bearer t"
	modified := "Last-Modified: " + at(-1000)
	for _, tt := range []struct {
		x                 Exchange
		request, response string
		want              Refusal
	}{
		{plain, "", "", RefusedNoLifetime},
		{plain, "", `SC: content="ESI/1.0"|CC: no-store`, RefusedNoStore},
		{plain, "", "SC: no-store|CC: max-age=60", RefusedNoStore},
		{plain, "", "CDN: no-store|CC: max-age=60", RefusedNoStore},
		{plain, "", "CC: max-age=60, no-store;", RefusedNoStore},
		{defaultTTL, "", "CC: no-store", RefusedNoStore},
		{plain, "", "CC: max-age=60|Age: 60", RefusedExpired},
		{plain, "", "SC: max-age=0+30", Storable},
		{plain, "", "CC: max-age=60|Vary: Accept, *", RefusedVaryAll},
		{plain, "", "CC: max-age=60|Content-Type: text/event-stream", RefusedEvents},
		{perVisitor, cookie, "SC: max-age=60|Set-Cookie: a=1", RefusedSetCookie},

		{Exchange{Status: 206}, "", "CC: max-age=60", RefusedStatus},
		{Exchange{Status: 304}, "", "CC: max-age=60", RefusedStatus},
		{Exchange{Status: 299}, "", "CC: max-age=60, must-understand", RefusedStatus},
		{Exchange{Status: 302}, "", "CC: max-age=60", Storable},
		{Exchange{Status: 302}, "", modified, RefusedNoLifetime},
		{Exchange{Status: 404}, "", modified, Storable},
		{Exchange{Status: 503, Overrides: forcedTTL.Overrides}, "", "", RefusedNoLifetime},

		// Privacy comes before lifetime.
		{plain, "", "SC: max-age=60|CC: private", RefusedPrivate},
		{plain, "", "SC: max-age=60|CC: max-age=0; private", RefusedPrivate},
		{plain, "", `SC: max-age=60|CC: private="open`, RefusedPrivate},
		{plain, "", "CDN: max-age=60|CC: Private", RefusedPrivate},
		{plain, "", "CDN: private|CC: max-age=60", RefusedPrivate},
		{plain, "", `CC: max-age=60, private="X-User"`, Storable},
		{forcedTTL, "", "CC: private", RefusedPrivate},
		{defaultTTL, "", "CC: private", RefusedPrivate},
		{perVisitor, cookie, "SC: max-age=60|CC: private", Storable},
		{perVisitor, cookie, "CC: private, max-age=60", RefusedPrivate},
		{Exchange{KeyNamesVisitor: true, Overrides: forcedTTL.Overrides}, cookie, "CC: private", Storable},
		{forcedTTL, cookie, "CC: public, no-store", RefusedCookies},
		{forcedTTL, cookie, "CDN: no-store|Content-Type: text/csv", RefusedCookies},

		{plain, credentials, "CC: max-age=60", RefusedAuthorized},
		{plain, credentials, "SC: max-age=60", RefusedAuthorized},
		{plain, credentials, "CC: max-age=60, public", Storable},
		{plain, credentials, "CC: s-maxage=60", Storable},
		{plain, credentials, "CC: max-age=60, must-revalidate", Storable},
		{plain, credentials + "|" + cookie, "CC: max-age=60, must-revalidate", RefusedCookies},
		{perVisitor, credentials, "SC: max-age=60", Storable},

		// A bare lifetime on HTML or JSON.
		{plain, cookie, "CC: max-age=60", RefusedCookies},
		{plain, cookie, "Expires: " + at(60) + "|Content-Type: application/ld+json", RefusedCookies},
		{plain, cookie, "CC: max-age=60|Content-Type: text/html, text/html", RefusedCookies},
		{plain, cookie, "CC: max-age=60|Content-Type: image/png", Storable},
		{plain, cookie, "CC: max-age=60, public", Storable},
		{plain, cookie, "CC: s-maxage=60", Storable},
		{plain, cookie, "SC: max-age=60", Storable},
		{plain, cookie, "CC: max-age=60|Vary: cookie", Storable},
		{relaxed, cookie, "CC: max-age=60", Storable},

		// A heuristic is for requests without cookies or credentials.
		{plain, cookie, modified + "|Content-Type: image/png", RefusedCookies},
		{perVisitor, cookie, modified + "|Vary: Cookie", RefusedCookies},
		{plain, credentials, modified + "|CC: public", RefusedAuthorized},
	} {
		if _, got := judge(t, tt.x, tt.request, tt.response); got != tt.want {
			t.Errorf("%q -> %q: %q, want %q", tt.request, tt.response, got, tt.want)
		}
	}
}

func TestAnonymousCopyIsNotServedToKnownVisitors(t *testing.T) {
	for response, want := range map[string]bool{
		"CC: max-age=60": false, "Last-Modified: " + at(-1000): false, "CC: public, max-age=60": true, "SC: max-age=60": true,
	} {
		p, _ := judge(t, plain, "", response)
		if !p.Admits(nil) || p.Admits(header("Cookie: a=1")) != want || p.Admits(header("Authorization: a")) != want {
			t.Errorf("%s: want %v", response, want)
		}
	}
}

func TestUnsharedFields(t *testing.T) {
	got := UnsharedFields(header(`CC: private="A, B", no-cache=C|CDN: no-cache="D"`))
	if !slices.Equal(got, []string{"A", "B", "C", "D"}) {
		t.Errorf("got %q", got)
	}
}

func TestStaleWindows(t *testing.T) {
	for _, tt := range []struct {
		x                                  Exchange
		response                           string
		revalidating, onError, unreachable int64
	}{
		{plain, "CC: max-age=60", 0, 0, 300},
		{plain, "SC: max-age=60+30", 30, 30, 300},
		{plain, "SC: max-age=60+30, stale-if-error=900", 30, 900, 900},
		{plain, "SC: max-age=60+30|CC: must-revalidate", 30, 30, 30},
		{plain, "CC: max-age=60, stale-while-revalidate=10, stale-if-error=20", 10, 20, 20},
		{plain, "CC: max-age=60, stale-if-error=0", 0, 0, 0},
		{plain, "CC: max-age=60, must-revalidate, stale-if-error=20", 0, 0, 0},
		{plain, "CC: max-age=60, proxy-revalidate", 0, 0, 0},
		{plain, "CC: s-maxage=60", 0, 0, 0},
		{plain, "CC: s-maxage=60, stale-while-revalidate=10", 10, 0, 0},
		{plain, "CDN: max-age=60, stale-if-error=20|CC: must-revalidate", 0, 20, 20},
		{graced, "CC: max-age=60, stale-while-revalidate=0", 0, 8, 300},
		{graced, "CC: no-cache", 0, 0, 0},
	} {
		p, _ := judge(t, tt.x, "", tt.response)
		if p.WhileRevalidating != secs(tt.revalidating) || p.OnError != secs(tt.onError) || p.WhileUnreachable != secs(tt.unreachable) {
			t.Errorf("%s: got %v, %v, %v", tt.response, p.WhileRevalidating, p.OnError, p.WhileUnreachable)
		}
		if end := now.Add(p.Lifetime); !p.KeepUntil(false).Equal(end.Add(secs(max(tt.revalidating, tt.unreachable)))) ||
			!p.KeepUntil(true).Equal(end.Add(time.Hour)) {
			t.Errorf("%s: kept until %v, or %v with a validator", tt.response, p.KeepUntil(false), p.KeepUntil(true))
		}
	}
}

func TestUse(t *testing.T) {
	const lenient, strict = "SC: max-age=60+30", "CC: max-age=60, must-revalidate"
	for _, tt := range []struct {
		response, request string
		trusted           bool
		age               int64
		want              Use
	}{
		{lenient, "", false, 59, Fresh},
		{lenient, "", false, 60, StaleWhileRevalidating},
		{lenient, "", false, 90, Unusable},
		{lenient, "CC: no-cache, max-age=0, min-fresh=99", false, 1, Fresh},
		{lenient, "CC: no-cache", true, 1, Declined},
		{lenient, "Pragma: no-cache", true, 1, Declined},
		{lenient, "Pragma: no-cache|CC: max-age=5", true, 1, Fresh},
		{lenient, "CC: max-age=0", true, 0, Declined},
		{lenient, "CC: min-fresh=20", true, 41, Declined},
		{lenient, "CC: max-stale", false, 1000, StaleAccepted},
		{lenient, "CC: max-stale=40", false, 101, Unusable},
		{strict, "CC: max-stale", false, 60, Unusable},
	} {
		p, _ := judge(t, plain, "", tt.response)
		asked, then := ParseRequestDirectives(header(tt.request), tt.trusted), now.Add(secs(tt.age))
		if got := p.Use(p.Age(then), p.Remaining(then), &asked); got != tt.want {
			t.Errorf("%+v: got %d", tt, got)
		}
	}
}

func TestCoversFailure(t *testing.T) {
	for _, tt := range []struct {
		response, request string
		staleFor          int64
		unreachable, want bool
	}{
		{"SC: max-age=60+30", "", 29, false, true},
		{"SC: max-age=60+30", "", 30, false, false},
		{"SC: max-age=60+30", "", 299, true, true},
		{"SC: max-age=60+30", "", 300, true, false},
		{"CC: max-age=60", "CC: stale-if-error=10", 5, false, true},
		{"CC: max-age=60, must-revalidate", "CC: stale-if-error=10", 0, true, false},
	} {
		p, _ := judge(t, plain, "", tt.response)
		if asked := ParseRequestDirectives(header(tt.request), false); p.CoversFailure(secs(-tt.staleFor), tt.unreachable, &asked) != tt.want {
			t.Errorf("%+v", tt)
		}
	}
}
