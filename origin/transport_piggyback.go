package origin

import (
	"cmp"
	"context"
	"net/http"
	"time"

	"github.com/esi-edge/edge/fragcache"
	"github.com/esi-edge/edge/internal/piggyback"
	"github.com/esi-edge/edge/surrogate"
)

const (
	clientDevice     = "client"
	clientCapability = clientDevice + `="` + surrogate.Piggyback10 + `"`
	// maxCandidateBytes bounds the tokens that wait, for all services, and maxTokenListBytes those
	// on one request.
	maxCandidateBytes = 8 << 20
	maxTokenListBytes = 2 << 10
	renewalBytes      = 256
)

// renewal is what it takes to renew a stored response whose service has given it a token.
type renewal struct {
	key, token  string
	policy      *policy
	portability portability[any]
	terms       Terms
	cost        time.Duration
}

func (p *renewal) bytes() int64 {
	return renewalBytes + int64(len(p.key)+len(p.token)) + sizeOfTexts(p.terms.IDs)
}

// piggybacker is a transport that validates expiring responses by adding their tokens to the calls
// that it sends anyway.
type piggybacker struct {
	cache   *Cache
	next    http.RoundTripper
	waiting *piggyback.Queue
}

func serviceOf(r *http.Request) piggyback.Destination {
	return piggyback.Destination{Origin: r.URL.Scheme, Host: r.URL.Host + " " + cmp.Or(r.Host, r.URL.Host)}
}

// enqueue queues the token of a response that has just been fetched.
func (c *piggybacker) enqueue(to piggyback.Destination, p *renewal, stored *dependencies) {
	if due, ok := dueAt(stored); ok {
		c.waiting.Add(piggyback.Candidate{To: to, Key: p.key, Token: p.token, Due: due})
	} else {
		c.waiting.Drop(p.key)
	}
}

// dueAt returns when a response is due for validation: at the start of the last fifth of its life.
func dueAt(stored *dependencies) (due time.Time, ok bool) {
	left := time.Until(stored.expires)
	return stored.expires.Add(-left / 5), !stored.noStore && left > 0
}

type pendingValidation struct {
	*renewal
	candidate piggyback.Candidate
}

// takeDue takes from the queue the candidates that are due and fit on one request, by token.
func (c *piggybacker) takeDue(to piggyback.Destination) (pending map[string]pendingValidation, tokens []string) {
	for room, at := maxTokenListBytes, time.Now(); len(tokens) < surrogate.MaxTokens; {
		candidate, left, ok := c.waiting.Take(to, at, room)
		if !ok {
			break
		}
		_, p := c.staleCopyOf(candidate.Key)
		if p == nil || p.token != candidate.Token || pending[p.token].renewal != nil {
			continue
		}
		if pending == nil {
			pending = map[string]pendingValidation{}
		}
		pending[p.token], tokens, room = pendingValidation{p, candidate}, append(tokens, p.token), left
	}
	return pending, tokens
}

// staleCopyOf returns a key's stale copy and its renewal. They are nil once the response has been
// invalidated or evicted. The renewal is a different one once it has been fetched again.
func (c *piggybacker) staleCopyOf(key string) (*cell[any], *renewal) {
	staleCopy := c.cache.results.get(staleCopyPrefix + key)
	if staleCopy == nil {
		return nil, nil
	}
	return staleCopy, staleCopy.value.(*page).renewal
}

func (c *piggybacker) RoundTrip(given *http.Request) (*http.Response, error) {
	if isFromProxy(given) {
		return c.next.RoundTrip(given)
	}
	pending, tokens := c.takeDue(serviceOf(given))
	if len(tokens) == 0 {
		return c.next.RoundTrip(given)
	}
	r := asClient(given)
	r.Header.Set(surrogate.ValidateHeader, surrogate.FormatTokens(tokens))
	stamp, sent := c.cache.results.stamp(), time.Now()
	resp, err := c.next.RoundTrip(r)
	if err != nil {
		return nil, err
	}
	// A response with an Age comes from a cache, so its validations answer an earlier request.
	answers, _ := surrogate.ParseValidations(resp.Header.Values(surrogate.ValidatedHeader))
	resp.Header.Del(surrogate.ValidatedHeader)
	if resp.Header.Get("Age") != "" {
		answers = nil
	}
	for _, answer := range answers {
		if p, asked := pending[answer.Token]; asked {
			delete(pending, answer.Token)
			c.applyValidation(p, answer, stamp, sent)
		}
	}
	hidePiggyback(resp, given)
	return resp, nil
}

// hidePiggyback removes the piggyback headers that the caller has not asked for from a response and
// its Request. The Request keeps all else that an inner transport has added, since credentials there
// make the response private.
func hidePiggyback(resp *http.Response, given *http.Request) {
	wantsToken := given.Header.Get(surrogate.CapabilityHeader) != ""
	if !wantsToken {
		takeToken(resp.Header)
	}
	sent := *cmp.Or(resp.Request, given)
	sent.Header = without(sent.Header, func(name string) bool {
		return name == surrogate.ValidateHeader || name == surrogate.CapabilityHeader && !wantsToken
	})
	resp.Request = &sent
}

// isFromProxy reports whether the caller sends a Surrogate-Capability of its own, and so handles
// tokens itself.
func isFromProxy(r *http.Request) bool {
	own := r.Header.Get(surrogate.CapabilityHeader)
	return own != "" && own != clientCapability
}

// asClient returns a copy of a request that asks for tokens.
func asClient(r *http.Request) *http.Request {
	r = r.Clone(r.Context())
	if r.Header == nil {
		r.Header = http.Header{}
	}
	r.Header.Set(surrogate.CapabilityHeader, clientCapability)
	return r
}

// applyValidation stores a confirmed response again from its stale copy, and drops one that has
// changed. As with a fetch, an invalidation since stamp keeps it from being stored.
func (c *piggybacker) applyValidation(p pendingValidation, answer surrogate.Validation, stamp fragcache.Stamp, sent time.Time) {
	results := c.cache.results
	staleCopy, current := c.staleCopyOf(p.key)
	if current != p.renewal {
		return
	}
	if answer.Verdict != surrogate.Unchanged {
		results.remove(p.key)
		results.remove(staleCopyPrefix + p.key)
		return
	}
	lifetime := answer.MaxAge
	if stated, says := statedLifetime(staleCopy.value.(*page).header); says {
		lifetime = min(lifetime, stated)
	}
	if p.terms.TTL > 0 {
		lifetime = min(lifetime, p.terms.TTL)
	}
	item, _ := results.compute(c.cache.ctx, &job[any]{
		key: p.key, portability: p.portability, learning: p.policy.learning(false), size: sizeOfPage,
		counters: &counters{}, // it is no miss
		terms:    func() Terms { return p.terms },
		make: func(ctx context.Context, _ func()) (any, error) {
			ExpireIn(ctx, lifetime-time.Since(sent))
			AddCost(ctx, p.cost)
			passOnTerms(ctx, staleCopy)
			return staleCopy.value, nil
		},
	}, stamp, func() {})
	p.policy.counters.renewals.Add(1)
	p.candidate.Attempts++
	if due, ok := dueAt(&item.Value.dependencies); ok && p.candidate.Attempts < piggyback.MaxAttempts {
		p.candidate.Due = due
		c.waiting.Return(p.candidate)
	}
}

// takeToken returns a response's token, and removes the Surrogate-Control that carried it.
func takeToken(response http.Header) string {
	control, _ := surrogate.ParseControl(response.Values(surrogate.ControlHeader), clientDevice)
	if control.Token != "" {
		response.Del(surrogate.ControlHeader)
	}
	return control.Token
}
