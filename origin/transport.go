package origin

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/esi-edge/edge/internal/cachekey"
	"github.com/esi-edge/edge/internal/httpcache"
	"github.com/esi-edge/edge/internal/httpmsg"
	"github.com/esi-edge/edge/internal/piggyback"
)

// Transport returns an [http.RoundTripper] that caches a client's calls to other services. It
// applies the cache's policies, in any [Mode], and finds them by the URL's path. A nil next means
// [http.DefaultTransport].
//
//	cache, err := origin.New(origin.Options{Policies: []origin.Policy{{
//		Names:    []string{"/accounts/*"},
//		Identity: []origin.ID{origin.IDOf("account", origin.Segment(0))},
//		Rules:    []origin.Rule{{TTL: time.Minute, Revalidate: true}},
//	}}})
//	...
//	client := &http.Client{Transport: cache.Transport(nil)}
//
// See [Policy.Identity], [Rule.Revalidate] and [Rule.Piggyback]. A write invalidates its IDs if its
// status is below 400, and also if its answer is lost, since it may have happened all the same.
// Error responses are not cached. A page that makes a call with its request's context inherits the
// call's dependency IDs and lifetime.
//
// The key also holds the call's Authorization, Cookie and Accept-Encoding. So a transport that adds
// credentials should wrap this one. If next adds Authorization or Cookie instead, a response is
// stored only if it says public, or if the rule's key has Authorization, a hook or a generator. Any
// other header that identifies a user belongs in the rule's key.
func (c *Cache) Transport(next http.RoundTripper) http.RoundTripper {
	waiting := piggyback.NewQueue(maxCandidateBytes)
	return &transport{c, &piggybacker{cache: c, next: cmp.Or(next, http.DefaultTransport), waiting: waiting}}
}

type transport struct {
	cache *Cache
	next  *piggybacker
}

func (t *transport) RoundTrip(given *http.Request) (*http.Response, error) {
	ctx := given.Context()
	// A hit only reads the request, so the deep copy waits until it is sent.
	call := &Call{}
	p := t.cache.begin(call, given.WithContext(ctx))
	if p == nil {
		return t.next.RoundTrip(given)
	}
	r, written := call.Request, idsOf(p.Invalidates, call)
	var rule *Rule
	var key []byte
	if len(written) == 0 && isCacheable(r) && r.Method != http.MethodHead && !isConditional(r.Header) {
		key = appendRequestKey(make([]byte, 0, 256), 't', r)
		for _, name := range [...]string{"Authorization", "Cookie", "Accept-Encoding"} {
			key = cachekey.AppendPart(key, strings.Join(r.Header[name], "\n"))
		}
		rule, key = p.match(call, key)
	}
	if rule == nil {
		call.Request = r.Clone(ctx)
		return t.pass(call, p, written)
	}
	if found := t.cache.results.hit(scopeOf(ctx), key, p); found != nil {
		if r.Body != nil {
			r.Body.Close()
		}
		resp := found.value.(*page).response()
		resp.Request = given
		return resp, nil
	}
	call.Request = r.Clone(ctx)
	return t.load(given, call, p, rule, string(key))
}

func (t *transport) load(given *http.Request, call *Call, p *policy, rule *Rule, key string) (*http.Response, error) {
	ctx, r := given.Context(), call.Request
	var own *http.Response // set if this call was sent
	var terms Terms
	j := &job[any]{
		key: key, counters: p.counters, size: sizeOfPage, learning: p.learning(false),
		portability: portability[any]{t.cache.pages, p.Sharing, rule.MemoryOnly},
		terms: func() Terms {
			terms = rule.terms(call, idsOf(p.DependsOn, call))
			return terms
		},
	}
	j.make = func(ctx context.Context, _ func()) (_ any, err error) {
		if call.tooManyValues {
			skipStore(ctx)
		}
		var held *page
		renew := &renewal{key: j.key, policy: p, portability: j.portability, terms: terms}
		own, held, err = t.fetch(ctx, r, rule, renew) //nolint:bodyclose // it is returned to the caller
		if err != nil {
			own = &http.Response{} // sent, so its body is closed
		}
		return held, err
	}
	found, err := t.cache.results.load(ctx, j)
	if own == nil && r.Body != nil {
		r.Body.Close()
	}
	if err != nil {
		return nil, err
	}
	held := found.value.(*page)
	if own == nil {
		own = held.response()
	} else if held.renewal != nil {
		t.next.enqueue(serviceOf(r), held.renewal, &found.dependencies)
	}
	own.Request = given
	return own, nil
}

// fetch returns a response for its caller, and a copy for the cache. If the service gives a token, the
// copy gets p as its renewal.
func (t *transport) fetch(ctx context.Context, r *http.Request, rule *Rule, p *renewal) (*http.Response, *page, error) {
	if !rule.Revalidate && !rule.Piggyback && p.policy.Mode != Adaptive || cacheMethod(r) != http.MethodGet {
		resp, err := t.next.RoundTrip(r.WithContext(ctx))
		if err != nil {
			return nil, nil, err
		}
		return resp, t.hold(ctx, r, rule, resp), nil
	}
	piggybacks := rule.Piggyback && !isFromProxy(r)
	if piggybacks {
		r = asClient(r)
	}
	stamp, sent := t.cache.results.stamp(), time.Now()
	resp, err := t.revalidate(ctx, r, p.key, p.policy.counters)
	if err != nil {
		return nil, nil, err
	}
	if piggybacks {
		p.token = takeToken(resp.Header)
	}
	held := t.hold(ctx, r, rule, resp)
	p.cost = time.Since(sent)
	if p.token != "" {
		held.renewal = p
	}
	if remaining, stated := statedLifetime(resp.Header); stated {
		ExpireIn(ctx, remaining-time.Since(sent))
	}
	t.keepStaleCopy(ctx, p.key, held, stamp, p.cost)
	return resp, held, nil
}

func isConditional(header http.Header) bool { return len(without(header, isCondition)) < len(header) }

func (t *transport) pass(call *Call, p *policy, written []string) (*http.Response, error) {
	ctx := call.Request.Context()
	p.counters.passes.Add(1)
	DependOn(ctx, idsOf(p.DependsOn, call)...)
	if call.tooManyValues || p.Mode == Volatile {
		skipStore(ctx)
	}
	resp, err := t.next.RoundTrip(call.Request)
	if err != nil || resp.StatusCode >= http.StatusInternalServerError {
		NoStore(ctx)
	}
	if len(written) == 0 {
		return resp, err
	}
	skipStore(ctx)
	// A write whose answer was lost may have happened all the same.
	if err != nil || resp.StatusCode < http.StatusBadRequest {
		err := t.cache.invalidateFor(ctx, p, written)
		if call.tooManyValues {
			err = errors.Join(err, errTooManyValues)
		}
		if err != nil {
			t.cache.opts.OnError(ctx, fmt.Errorf("%s %s: %w", call.Request.Method, call.Request.URL.Path, err))
		}
	}
	return resp, err
}

// hold copies a response if it may be stored, and leaves it for its caller to read.
func (t *transport) hold(ctx context.Context, r *http.Request, rule *Rule, resp *http.Response) *page {
	p := &page{status: resp.StatusCode, header: resp.Header.Clone(), segments: []segment{{}}}
	limit := t.cache.opts.MaxBodyBytes
	if resp.ContentLength > int64(limit) || strings.HasPrefix(resp.Header.Get("Content-Type"), "text/event-stream") {
		skipStore(ctx)
		return p
	}
	body, err := io.ReadAll(io.LimitReader(resp.Body, int64(limit)+1))
	resp.Body, p.segments[0].text = rejoined(body, err, resp.Body), bytes.Clone(body)
	keyed := *rule
	keyed.Key = append([]Component{Header("Authorization"), Header("Cookie")}, rule.Key...)
	// A fault cannot be seen in a body that the caller has asked to get compressed.
	opaque := resp.Header.Get("Content-Encoding") != "" && r.Method == http.MethodPost
	switch {
	case err != nil || resp.StatusCode >= http.StatusInternalServerError:
		NoStore(ctx)
	case len(body) > limit || opaque || !isStorable(r, &keyed, p) || isForUnknownUser(r, rule, resp):
		skipStore(ctx)
	default:
		p.sign()
	}
	return p
}

// isForUnknownUser reports whether a response may be private to credentials that a transport
// below the cache has added, and so are not in its key.
func isForUnknownUser(r *http.Request, rule *Rule, resp *http.Response) bool {
	added := func(name string) bool { return !slices.Equal(resp.Request.Header[name], r.Header[name]) }
	return resp.Request != nil && (added("Authorization") || added("Cookie")) &&
		!rule.coversAuthorization() && !httpcache.ParseDirectives(httpmsg.FromHTTP(resp.Header)).Public
}

func (p *page) response() *http.Response {
	body := p.segments[0].text
	return &http.Response{
		Status: strconv.Itoa(p.status) + " " + http.StatusText(p.status), StatusCode: p.status,
		Proto: "HTTP/1.1", ProtoMajor: 1, ProtoMinor: 1,
		Header: p.header.Clone(), ContentLength: int64(len(body)), Body: io.NopCloser(bytes.NewReader(body)),
	}
}
