package httpcache

import (
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
	"time"

	"github.com/esi-edge/edge/internal/httpmsg"
	"github.com/esi-edge/edge/surrogate"
)

func FuzzCacheControl(f *testing.F) {
	for _, seed := range []string{
		`public, max-age=60, s-maxage="5", stale-if-error=99999999999999999999`, `private="a, b", no-cache="c`,
		`max-age=60; private`, `max-stale, min-fresh=1, no-store=?0, must-understand`,
	} {
		f.Add(seed, seed)
	}
	f.Fuzz(func(t *testing.T, general, targeted string) {
		response := httpmsg.Header{{Name: "Cache-Control", Value: general}, {Name: "CDN-Cache-Control", Value: targeted}}
		exchange := Exchange{Response: response, Status: http.StatusOK, Control: new(surrogate.Control), Sent: now, Received: now}
		policy, cause := Judge(&exchange)
		if cause.Refusal == Storable && (policy.Lifetime < 0 || policy.Lifetime > forever || policy.KeepUntil(true).Before(now)) {
			t.Errorf("out of range: %+v", policy)
		}
		for _, private := range []httpmsg.Header{append(response, httpmsg.Field{Name: "Cache-Control", Value: "private"}), MakePrivate(response)} {
			exchange.Response = private
			if _, cause := Judge(&exchange); cause.Refusal != RefusedPrivate {
				t.Errorf("%q is judged %q", private, cause.Refusal)
			}
		}

		part, page := ParseDirectives(response), Unrestricted()
		allowed := DownstreamOf(response, now)
		page.Restrict(&allowed, time.Second)
		written := string(page.Append(nil))
		said := ParseDirectives(httpmsg.Header{{Name: "Cache-Control", Value: written}})
		if part.Private && !said.Private || part.NoStore && !said.NoStore || part.NoCache && said.MaxAge.Set ||
			said.Public && !part.Public || said.MaxAge.Value > part.MaxAge.Value {
			t.Errorf("a page of this part says %s", written)
		}
	})
}

func FuzzRanges(f *testing.F) {
	for _, seed := range []string{"bytes=0-0", "bytes=-5, 2-", "BYTES=5-1", "bytes=,1-99999999999999999999", "bytes=10-", "lines=1-2"} {
		f.Add(seed, uint8(10))
	}
	f.Fuzz(func(t *testing.T, asked string, length uint8) {
		ranges, partial := Ranges(httpmsg.Header{{Name: "Range", Value: asked}}, new(Validators), int64(length))
		var total int64
		for _, r := range ranges {
			if total += r.End - r.Start; !partial || r.Start < 0 || r.Start >= r.End || r.End > int64(length) || total > int64(length) {
				t.Fatalf("ranges %v, partial %v", ranges, partial)
			}
		}
		if len(ranges) != 1 {
			return
		}
		request, other := httptest.NewRequest(http.MethodGet, "/", nil), httptest.NewRecorder()
		request.Header.Set("Range", asked)
		http.ServeContent(other, request, "a.txt", time.Time{}, strings.NewReader(strings.Repeat("a", int(length))))
		got, want := ranges[0].ContentRange(int64(length)), other.Header().Get("Content-Range")
		if other.Code == http.StatusPartialContent && want != "" && got != want {
			t.Errorf("got %s, and net/http sends %s", got, want)
		}
	})
}
