package origin

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"net/http"
	"strconv"
	"strings"
	"time"

	"github.com/esi-edge/edge/internal/cachekey"
	"github.com/esi-edge/edge/internal/httpmsg"
	"github.com/esi-edge/edge/surrogate"
)

// Handler returns middleware that caches the responses of next according to the cache's policies,
// and resolves their includes (see [Cache.Include]). Concurrent misses for one key run next once.
//
// # Where to put it
//
// Wrap the whole site and not single routes, because includes are requests to next. Put
// [http.StripPrefix] inside, because policies and includes name paths as visitors see them. Put
// compression outside: next is given no Accept-Encoding.
//
// A hit does not call next. So check access outside this handler, unless the key holds what grants
// access. A page that relies on such an outer check must not have [Rule.Edge].
//
// If next forwards a request to another path through this handler, it gets that path's page, and
// the response is not stored under the first path.
//
// # What is stored
//
// A response is stored if its request matches a [Rule] and its status is 200, 203, 204, 301 or 308.
// These are never stored:
//
//   - The output of a handler that panicked or called [NoStore].
//   - A response that sets a cookie, has trailers or says no-store.
//   - A response with a Vary header that the key does not cover.
//
// These are stored only under a key that tells visitors apart:
//
//   - A response that says private needs a key that identifies the visitor.
//   - A response with "Vary: Cookie" needs a key that identifies the visitor by a cookie, a hook in
//     [Options] or a [Rule.Generator].
//   - A response to a request with Authorization needs a key with that header, a hook or a
//     generator, unless it says public.
//
// # Errors
//
// If next sets an error status after it has written part of a page, as [http.Error] does when a
// template fails, the error replaces that part. If the header has already been sent, the connection
// is cut. A page that goes on after a command or a client's call has failed is sent with
// "Cache-Control: no-store".
//
// # Streaming
//
// A response is buffered until next returns, so that its invalidations are complete before the
// client sees it. One that is flushed, hijacked or larger than [Options.MaxBodyBytes] is streamed
// instead, with its includes rendered in place, and is not stored.
//
// Streamed HTML of unknown length is sent with "Cache-Control: private, no-store", because one
// visitor's fragment may follow. Any other stream is cut off at an include, unless its header said
// private, no-store or no-cache.
func (c *Cache) Handler(next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		path, reentered := r.Context().Value(handlingKey{c}).(string)
		if reentered && path == r.URL.Path { // wrapped twice: it would wait for its own fill
			next.ServeHTTP(w, r)
			return
		}
		if reentered { // forwarded: the first path's key and IDs say nothing of this response
			skipStore(r.Context())
		}
		x := &exchange{cache: c, next: next}
		if !c.opts.IgnoreEdge && !reentered {
			x.abilities = c.abilitiesOf(r.Header[surrogate.CapabilityHeader])
			x.reportsReads = x.edgeKeys && c.tally != nil && c.believesEdge(r)
		}
		if c.tally != nil && r.URL.Path == surrogate.ReadsPath {
			x.serveReport(w, r)
			return
		}
		defer func() { x.lent.release() }()
		r = x.answerValidations(w, r)
		d := &document{request: *r}
		d.request.Header = without(r.Header, func(name string) bool { return name == "Accept-Encoding" })
		err := x.render(r.Context(), d, w, 0)
		if err == nil && !d.passOn(scopeOf(r.Context())) {
			x.countReadsOf(d)
		}
		if err == nil && !d.streamed {
			err = x.deliver(w, d)
		}
		if err != nil && r.Context().Err() == nil {
			c.opts.OnError(r.Context(), fmt.Errorf("%s %s: %w", r.Method, r.URL.Path, err))
		}
		if err != nil {
			w.Header().Set("Cache-Control", "no-store")
			http.Error(w, "502 Bad Gateway: a part of the page failed", http.StatusBadGateway)
		}
	})
}

// handlingKey holds, in a handler's context, the path that a cache has called it for.
type handlingKey struct{ cache *Cache }

// passOn gives a response's dependencies to an enclosing entry, such as a page of another cache, and
// reports whether there is one. That entry's key does not cover this response's rule or includes, so
// it is not stored if there are any.
func (d *document) passOn(outer *scope) (passed bool) {
	if outer == nil || outer.key.store == nil {
		return false
	}
	outer.inherit(&d.dependencies)
	outer.inherit(&dependencies{noStore: d.rule != nil || len(d.segments) > 1})
	return true
}

// exchange is one visitor's request, with all its includes.
type exchange struct {
	cache *Cache
	next  http.Handler
	abilities
	// reportsReads is true if the edge is trusted to report reads.
	reportsReads bool
	includes     int
	// lent holds the body of a response that is not stored, until that has gone out.
	lent *buffer
}

// page is what a handler wrote. Once it is stored it does not change.
type page struct {
	status   int
	header   http.Header
	fields   httpmsg.Header // the same, sorted once for all hits
	segments []segment
	streamed bool // it has gone out already
	// signature is of the segments, and zero in a page that may not be stored.
	signature digest
	// renewal is set on a response of [Cache.Transport] whose service has given it a token.
	renewal *renewal
}

// document is a page or a fragment, as it answers one request.
type document struct {
	*page
	dependencies
	// request is a shallow copy, which call begins with. A hit only reads it, so the deep copy waits
	// until a handler is to run.
	request http.Request
	call    Call
	policy  *policy // nil if it has none
	rule    *Rule   // nil unless one matched
	key     string  // what that rule has made, if a token may need it
}

// begin makes call that of a request, and returns the request's policy, or nil.
func (c *Cache) begin(call *Call, r *http.Request) (p *policy) {
	call.Request, call.cache = r, c
	p, call.pathInfo = c.policies.forPath(r.URL.Path)
	return p
}

// render finds or makes the response to a document's request, without its includes. out is nil for an
// include.
func (x *exchange) render(ctx context.Context, d *document, out http.ResponseWriter, depth int) error {
	// An include's dependencies are its own, unless its page consumes it.
	if scopeOf(ctx) != nil {
		ctx = withScope(ctx, nil)
	}
	d.request = *d.request.WithContext(ctx)
	r, call := &d.request, &d.call
	p := x.cache.begin(call, r)
	d.policy = p
	if p == nil {
		x.pass(ctx, d, out, depth, nil)
		return nil
	}
	written := idsOf(p.Invalidates, call)
	var key []byte
	room := newBuffer()
	defer room.release()
	if len(written) == 0 && isCacheable(r) {
		d.rule, key = p.match(call, appendRequestKey(room.bytes, 'p', r))
	}
	if d.rule == nil {
		p.counters.passes.Add(1)
		x.pass(ctx, d, out, depth, written)
		return nil
	}
	if d.rule.Consume {
		key = strconv.AppendBool(key, x.knowsVisitor(d))
	}
	if x.piggyback {
		d.key = string(key)
	}
	found := x.cache.results.hit(nil, key, p)
	if found == nil {
		if x.edgeKeys && d.rule.Edge {
			ctx = context.WithValue(ctx, forEdgeKey{}, true)
		}
		var err error
		found, err = x.cache.results.load(ctx, x.job(ctx, d, string(key), out, depth))
		if err != nil {
			return err
		}
	}
	d.page, d.dependencies = found.value.(*page), found.dependencies
	return nil
}

func (x *exchange) job(ctx context.Context, d *document, key string, out http.ResponseWriter, depth int) *job[any] {
	p := d.policy
	return &job[any]{
		key: key, counters: p.counters, size: sizeOfPage, delivered: true,
		learning:    p.learning(x.edgeKeys && d.rule.Edge),
		portability: portability[any]{x.cache.pages, p.Sharing, d.rule.MemoryOnly},
		place:       func() *place { return placeOf(&d.request, d.rule) },
		// Pages that consume each other would wait for each other.
		alone: out == nil && ctx.Value(consumingKey{}) != nil,
		terms: func() Terms { return d.rule.terms(&d.call, idsOf(p.DependsOn, &d.call)) },
		make: func(ctx context.Context, release func()) (any, error) {
			return x.fill(ctx, d, out, depth, release), nil
		},
	}
}

func isCacheable(r *http.Request) bool {
	if r.Method == http.MethodPost {
		return true
	}
	return cacheMethod(r) == http.MethodGet && r.ContentLength == 0 && r.Header.Get("Upgrade") == ""
}

// appendRequestKey starts a key with all that tells a handler where it is being served from.
func appendRequestKey(key []byte, kind byte, r *http.Request) []byte {
	key = append(key, kind)
	for _, part := range [...]string{cacheMethod(r), r.URL.Scheme, r.URL.Host, r.Host, r.URL.EscapedPath()} {
		key = cachekey.AppendPart(key, part)
	}
	for _, name := range [...]string{"X-Forwarded-Proto", "X-Forwarded-Host", "X-Forwarded-Port", "X-Forwarded-Prefix"} {
		key = cachekey.AppendPart(key, strings.Join(r.Header[name], "\n"))
	}
	if r.TLS != nil {
		return append(key, 's')
	}
	return append(key, '-')
}

// pass runs the handler for a request that is not cached, and then its invalidations.
func (x *exchange) pass(ctx context.Context, d *document, out http.ResponseWriter, depth int, written []string) {
	own := &scope{began: time.Now(), noStore: d.policy != nil && (len(d.policy.Rules)+len(written) > 0 || d.policy.Mode == Volatile)}
	d.request = *d.request.Clone(ctx)
	if d.policy != nil {
		ids := idsOf(d.policy.DependsOn, &d.call)
		own.inherit(&dependencies{ids: ids, noStore: d.call.tooManyValues})
	}
	w := x.newCapture(withScope(ctx, own), d.call.Request, d, out, depth)
	w.lends = out != nil
	if d.policy != nil && len(d.policy.Invalidates) > 0 {
		w.beforeSending = func() {
			if w.status < http.StatusBadRequest || w.retracted {
				x.invalidateAfter(d, w.request, written)
			}
		}
	}
	d.page = w.run()
	d.dependencies = own.collected()
}

var errBodyTooLarge = errors.New("its body is larger than MaxBodyBytes, so the IDs that it invalidates are unknown: call Invalidate in its handler")

// invalidateAfter evaluates the IDs again, since a handler may begin a session as well as end one.
func (x *exchange) invalidateAfter(d *document, handled *http.Request, written []string) {
	ctx := withScope(handled.Context(), nil)
	if d.call.bodyCut && len(handled.Form) > 0 {
		d.call.params = handled.Form
	}
	ids := append(idsOf(d.policy.Invalidates, &d.call), written...)
	err := x.cache.invalidateFor(ctx, d.policy, ids)
	if len(ids) == 0 && d.call.bodyCut && len(handled.Form) == 0 {
		err = errBodyTooLarge
	}
	if d.call.tooManyValues {
		err = errors.Join(err, errTooManyValues)
	}
	if err != nil {
		x.cache.opts.OnError(ctx, fmt.Errorf("%s %s: %w", handled.Method, handled.URL.Path, err))
	}
}

// fill runs the handler for the whole response, which is then stored if it may be.
func (x *exchange) fill(ctx context.Context, d *document, out http.ResponseWriter, depth int, release func()) *page {
	r := d.call.Request.Clone(ctx)
	r.Method = cacheMethod(r)
	r.Header = without(r.Header, isCondition)
	w := x.newCapture(ctx, r, d, out, depth)
	w.onStream = release
	p := w.run()
	if p.streamed || d.call.tooManyValues || !isStorable(r, d.rule, p) {
		skipStore(ctx)
		return p
	}
	if d.rule.Consume {
		d.page = p
		p.segments = x.consume(context.WithValue(ctx, consumingKey{}, true), d, d, p.segments, depth)
	}
	return p.sign()
}

func isCondition(name string) bool { return name == "Range" || strings.HasPrefix(name, "If-") }

// without leaves its argument as it is, and returns it if it has none of those fields.
func without(header http.Header, unwanted func(name string) bool) http.Header {
	for name := range header {
		if unwanted(name) {
			rest := maps.Clone(header)
			maps.DeleteFunc(rest, func(name string, _ []string) bool { return unwanted(name) })
			return rest
		}
	}
	return header
}
