// Package push stores the responses that an origin sends ahead of any request. A push counts as a
// fetch that began when its fence was taken, and whose response has arrived by another way.
package push

import (
	"bytes"
	"crypto/hmac"
	"crypto/rand"
	"crypto/sha256"
	"encoding/base64"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"maps"
	"math"
	"net/http"
	"net/netip"
	"slices"
	"strings"
	"time"

	"github.com/esi-edge/edge/fragcache"
	"github.com/esi-edge/edge/internal/engine"
	"github.com/esi-edge/edge/internal/httpcache"
	"github.com/esi-edge/edge/internal/httpmsg"
	"github.com/esi-edge/edge/internal/proxy"
	"github.com/esi-edge/edge/internal/purgeapi"
	"github.com/esi-edge/edge/internal/store"
	"github.com/esi-edge/edge/internal/upstream"
	"github.com/esi-edge/edge/invalidator"
)

// The reasons that only a push can have.
const (
	refusedNoSite     httpcache.Refusal = "no-site"
	refusedRewritten  httpcache.Refusal = "route-rewrites"
	refusedBadBody    httpcache.Refusal = "bad-body"
	refusedSuperseded httpcache.Refusal = purgeapi.Superseded
)

// Target implements [invalidator.PushTarget].
type Target struct {
	engine *engine.Engine
	proxy  *proxy.Proxy
	// secret signs fences. Stamps start again with each process, so it does too.
	secret []byte
	epoch  time.Time
}

// New returns the target for an engine's cache. The proxy routes each push as it would a visitor.
func New(e *engine.Engine, p *proxy.Proxy) *Target {
	return &Target{engine: e, proxy: p, secret: []byte(rand.Text()), epoch: e.Now()}
}

// Fence implements [invalidator.PushTarget].
func (t *Target) Fence() invalidator.Fence {
	// An empty invalidation advances the cache's stamp. The cache refuses an older stamp over a
	// newer one, so a fetch that began earlier cannot overwrite what is pushed.
	t.engine.Cache.Invalidate(store.Selector{})
	moment := binary.BigEndian.AppendUint64(nil, uint64(t.engine.Cache.Stamp()))
	moment = binary.BigEndian.AppendUint64(moment, uint64(t.engine.Now().Sub(t.epoch)))
	return invalidator.Fence(base64.RawURLEncoding.EncodeToString(t.signed(moment)))
}

func (t *Target) signed(moment []byte) []byte {
	mac := hmac.New(sha256.New, t.secret)
	mac.Write(moment)
	return mac.Sum(slices.Clone(moment))
}

func (t *Target) open(fence invalidator.Fence) (_ fragcache.Stamp, taken time.Time, ok bool) {
	const momentBytes = 16
	raw, err := base64.RawURLEncoding.DecodeString(string(fence))
	if err != nil || len(raw) < momentBytes || !hmac.Equal(raw, t.signed(raw[:momentBytes])) {
		return 0, time.Time{}, false
	}
	return fragcache.Stamp(binary.BigEndian.Uint64(raw)), t.epoch.Add(time.Duration(binary.BigEndian.Uint64(raw[8:]))), true
}

// Push implements [invalidator.PushTarget].
func (t *Target) Push(fence invalidator.Fence, pushed invalidator.Response) (err error) {
	defer func() { t.engine.Events.Pushed.Publish(err) }()
	stamp, taken, ok := t.open(fence)
	if !ok {
		return invalidator.ErrLostRace
	}
	why, cause := t.store(&pushed, stamp, taken)
	if why == httpcache.Storable {
		return nil
	}
	refusal := &invalidator.NotStoredError{URL: pushed.URL, Reason: string(why)}
	if cause != nil {
		refusal.Detail = cause.Error()
	}
	return refusal
}

// Gave reports whether a fence is this target's.
func (t *Target) Gave(fence invalidator.Fence) bool {
	_, _, ok := t.open(fence)
	return ok
}

// Describe returns the request that a pushed response answers, and how the response has it keyed.
func (t *Target) Describe(pushed *invalidator.Response) (*engine.Owned, engine.Keying, error) {
	r, _, err := t.route(pushed)
	if err != nil {
		return nil, engine.Keying{}, err
	}
	anyRoom := engine.Conditions{ObjectBytes: math.MaxInt64, HasRoom: func(int64) bool { return true }}
	return r, engine.Decide(&r.Request, t.asFetched(r, pushed, t.engine.Now()), anyRoom).Keying, nil
}

func (t *Target) route(pushed *invalidator.Response) (*engine.Owned, httpcache.Refusal, error) {
	url, err := purgeapi.ParseURL(pushed.URL)
	if err != nil {
		return nil, refusedNoSite, err
	}
	r, received, err := t.proxy.RoutePush(&httpmsg.Request{
		Method: http.MethodGet, Scheme: url.Scheme, Host: url.Host, Target: url.Target, Proto: "HTTP/1.1",
		Header: httpmsg.FromHTTP(pushed.RequestHeader), Peer: netip.IPv6Loopback(),
	})
	if err != nil {
		return nil, refusedNoSite, err
	}
	if err := checkUnchanged(&r.Request, url.Target, received); err != nil {
		return nil, refusedRewritten, err
	}
	return r, httpcache.Storable, nil
}

func (t *Target) asFetched(r *engine.Owned, pushed *invalidator.Response, taken time.Time) *engine.Response {
	header := http.Header{"Date": {taken.UTC().Format(http.TimeFormat)}} // it may have waited since
	maps.Copy(header, pushed.Header)
	return engine.NewResponse(&r.Request, &upstream.Response{
		Status: pushed.Status, Header: httpmsg.FromHTTP(header),
		Body: io.NopCloser(bytes.NewReader(pushed.Body)), Length: int64(len(pushed.Body)),
	}, taken, t.engine.Now())
}

func (t *Target) store(pushed *invalidator.Response, stamp fragcache.Stamp, taken time.Time) (httpcache.Refusal, error) {
	r, why, err := t.route(pushed)
	if err != nil {
		return why, err
	}
	why, err = t.engine.Admit(r, t.asFetched(r, pushed, taken), stamp)
	switch {
	case errors.Is(err, fragcache.ErrSuperseded):
		return refusedSuperseded, nil
	case err != nil && why == httpcache.Storable:
		return refusedBadBody, err
	default:
		return why, err
	}
}

// checkUnchanged fails if the route has changed the request, since a fetch would then have brought
// another response. A page that was rendered for a cookie which the route drops would be keyed without it.
func checkUnchanged(r *engine.Request, target string, header httpmsg.Header) error {
	if r.Target != target {
		return fmt.Errorf("the route asks the origin for %s", r.Target)
	}
	received, routed := valuesByName(header), valuesByName(r.Header)
	for _, f := range slices.Concat(header, r.Header) {
		name := http.CanonicalHeaderKey(f.Name)
		if name != "Host" && !slices.Equal(received[name], routed[name]) {
			return fmt.Errorf("the route changes the request's %s", name)
		}
		delete(received, name) // each name is compared once
		delete(routed, name)
	}
	return nil
}

func valuesByName(header httpmsg.Header) http.Header {
	values := http.Header{}
	for _, f := range header {
		if !f.Is("Cookie") {
			values.Add(f.Name, f.Value)
			continue
		}
		// A route that filters cookies also changes the spaces between those that it keeps.
		for pair := range strings.SplitSeq(f.Value, ";") {
			values.Add(f.Name, httpmsg.TrimSpace(pair))
		}
	}
	return values
}
