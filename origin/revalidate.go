package origin

import (
	"context"
	"net/http"
	"strconv"
	"strings"
	"time"

	"github.com/esi-edge/edge/fragcache"
	"github.com/esi-edge/edge/internal/httpcache"
	"github.com/esi-edge/edge/internal/httpmsg"
)

// A response that can be revalidated has a stale copy: a second entry with the same IDs, which
// outlives the first and is served only after the service has confirmed it.
const (
	staleCopyPrefix = "v"
	staleCopyTTL    = 24 * time.Hour
)

// revalidate sends a GET, conditionally if its key has a stale copy, and returns a whole response.
func (t *transport) revalidate(ctx context.Context, r *http.Request, key string, n *counters) (*http.Response, error) {
	leased := t.cache.mayServe()
	staleCopy := t.cache.results.get(staleCopyPrefix + key)
	if !leased || staleCopy == nil || !hasValidator(staleCopy.value.(*page).header) {
		return t.next.RoundTrip(r.WithContext(ctx))
	}
	stored := staleCopy.value.(*page)
	resp, err := t.next.RoundTrip(conditional(ctx, r, stored.header))
	if err != nil || resp.StatusCode != http.StatusNotModified {
		return resp, err
	}
	resp.Body.Close()
	if etag := resp.Header.Get("ETag"); etag != "" && strings.TrimPrefix(etag, "W/") != strings.TrimPrefix(stored.header.Get("ETag"), "W/") {
		return t.next.RoundTrip(r.WithContext(ctx)) // the 304 is about another version
	}
	n.renewals.Add(1)
	passOnTerms(ctx, staleCopy)
	renewed := stored.response()
	renewed.Request = resp.Request
	clear(renewed.Header)
	httpcache.Freshen(httpmsg.FromHTTP(stored.header), httpmsg.FromHTTP(resp.Header)).AddTo(renewed.Header)
	return renewed, nil
}

// keepStaleCopy stores the stale copy of a response whose request was sent after stamp.
func (t *transport) keepStaleCopy(ctx context.Context, key string, p *page, stamp fragcache.Stamp, took time.Duration) {
	results, made := t.cache.results, scopeOf(ctx).collected()
	// A result with a verifier or a watch gets none: the service's confirmation would not cover those.
	if made.noStore || made.isLocal() || ctx.Err() != nil || !hasValidator(p.header) && p.renewal == nil {
		if !made.noStoreDownstream { // a failure says nothing of the old one
			results.remove(staleCopyPrefix + key)
		}
		return
	}
	kept := dependencies{ids: made.ids, readLabels: made.readLabels, expires: later(made.expires, time.Now()).Add(staleCopyTTL)}
	staleCopy := &cell[any]{value: p, cost: took, dependencies: kept}
	item := results.itemOf(staleCopyPrefix+key, staleCopy)
	item.Auxiliary = true
	results.put(stamp, item, sizeOfPage(p))
}

// passOnTerms gives a renewed response the IDs and read labels that inner transports gave the
// original.
func passOnTerms(ctx context.Context, staleCopy *cell[any]) {
	scopeOf(ctx).inherit(&dependencies{ids: staleCopy.ids, readLabels: staleCopy.readLabels})
}

func later(a, b time.Time) time.Time {
	if a.After(b) {
		return a
	}
	return b
}

// statedLifetime returns how much longer a response is fresh by its own header, if that says.
func statedLifetime(response http.Header) (remaining time.Duration, stated bool) {
	header := httpmsg.FromHTTP(response)
	directives := httpcache.ParseDirectives(header)
	if directives.NoCache || !directives.MaxAge.Set && !header.Has("Expires") {
		return 0, directives.NoCache
	}
	age, _ := strconv.ParseUint(response.Get("Age"), 10, 31)
	return httpcache.DownstreamOf(header, time.Now()).MaxAge - time.Duration(age)*time.Second, true
}
