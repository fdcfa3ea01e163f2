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
	// maxTicketBytes bounds the tokens that wait, for all services, and maxTokenListBytes those
	// on one request.
	maxTicketBytes    = 8 << 20
	maxTokenListBytes = 2 << 10
	passengerBytes    = 256
)

// passenger is what it takes to renew a stored response whose service has given it a token.
type passenger struct {
	key, token string
	policy     *policy
	travel     travel[any]
	terms      Terms
	cost       time.Duration
}

func (p *passenger) bytes() int64 {
	return passengerBytes + int64(len(p.key)+len(p.token)) + sizeOfTexts(p.terms.IDs)
}

// carrier is a transport that asks about expiring responses on the calls that it sends anyway.
type carrier struct {
	cache   *Cache
	next    http.RoundTripper
	waiting *piggyback.Queue
}

func serviceOf(r *http.Request) piggyback.Destination {
	return piggyback.Destination{Origin: r.URL.Scheme, Host: r.URL.Host + " " + cmp.Or(r.Host, r.URL.Host)}
}

// book lists a response that has just been fetched.
func (c *carrier) book(to piggyback.Destination, p *passenger, stored *dependencies) {
	if due, ok := dueAt(stored); ok {
		c.waiting.Add(piggyback.Candidate{To: to, Key: p.key, Token: p.token, Due: due})
	} else {
		c.waiting.Drop(p.key)
	}
}

// dueAt has a response asked about from the last fifth of its life on.
func dueAt(stored *dependencies) (due time.Time, ok bool) {
	left := time.Until(stored.expires)
	return stored.expires.Add(-left / 5), !stored.noStore && left > 0
}

type rider struct {
	*passenger
	ticket piggyback.Candidate
}

// board takes those that are due, by token.
func (c *carrier) board(to piggyback.Destination) (riding map[string]rider, tokens []string) {
	for room, at := maxTokenListBytes, time.Now(); len(tokens) < surrogate.MaxTokens; {
		ticket, left, ok := c.waiting.Take(to, at, room)
		if !ok {
			break
		}
		_, p := c.spareOf(ticket.Key)
		if p == nil || p.token != ticket.Token || riding[p.token].passenger != nil {
			continue
		}
		if riding == nil {
			riding = map[string]rider{}
		}
		riding[p.token], tokens, room = rider{p, ticket}, append(tokens, p.token), left
	}
	return riding, tokens
}

// spareOf returns no passenger once the response has been invalidated or evicted, and another
// once it has been fetched again.
func (c *carrier) spareOf(key string) (*cell[any], *passenger) {
	spare := c.cache.results.get(sparePrefix + key)
	if spare == nil {
		return nil, nil
	}
	return spare, spare.value.(*page).passenger
}

func (c *carrier) RoundTrip(given *http.Request) (*http.Response, error) {
	if isFromProxy(given) {
		return c.next.RoundTrip(given)
	}
	riding, tokens := c.board(serviceOf(given))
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
	// An answer that a cache has repeated is to an earlier question.
	answers, _ := surrogate.ParseValidations(resp.Header.Values(surrogate.ValidatedHeader))
	resp.Header.Del(surrogate.ValidatedHeader)
	if resp.Header.Get("Age") != "" {
		answers = nil
	}
	for _, answer := range answers {
		if p, asked := riding[answer.Token]; asked {
			delete(riding, answer.Token)
			c.arrive(p, answer, stamp, sent)
		}
	}
	hideRide(resp, given)
	return resp, nil
}

// hideRide takes out of a response what its caller has not asked for. Its request keeps all else
// that a transport below has added: credentials there are what makes it private.
func hideRide(resp *http.Response, given *http.Request) {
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

// isFromProxy reports whether a request's caller speaks to the service for itself.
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

// arrive makes a confirmed response's entry again from its spare, behind the same fence as a fetch.
func (c *carrier) arrive(p rider, answer surrogate.Validation, stamp fragcache.Stamp, sent time.Time) {
	results := c.cache.results
	spare, current := c.spareOf(p.key)
	if current != p.passenger {
		return
	}
	if answer.Verdict != surrogate.Unchanged {
		results.remove(p.key)
		results.remove(sparePrefix + p.key)
		return
	}
	lifetime := answer.MaxAge
	if stated, says := statedLifetime(spare.value.(*page).header); says {
		lifetime = min(lifetime, stated)
	}
	if p.terms.TTL > 0 {
		lifetime = min(lifetime, p.terms.TTL)
	}
	item, _ := results.compute(c.cache.ctx, &job[any]{
		key: p.key, travel: p.travel, learning: p.policy.learning(false), size: sizeOfPage,
		counters: &counters{}, // it is no miss
		terms:    func() Terms { return p.terms },
		make: func(ctx context.Context, _ func()) (any, error) {
			ExpireIn(ctx, lifetime-time.Since(sent))
			AddCost(ctx, p.cost)
			passOnTerms(ctx, spare)
			return spare.value, nil
		},
	}, stamp, func() {})
	p.policy.counters.renewals.Add(1)
	p.ticket.Attempts++
	if due, ok := dueAt(&item.Value.dependencies); ok && p.ticket.Attempts < piggyback.MaxAttempts {
		p.ticket.Due = due
		c.waiting.Return(p.ticket)
	}
}

// takeToken removes from a response what its service has said to this client alone.
func takeToken(response http.Header) string {
	control, _ := surrogate.ParseControl(response.Values(surrogate.ControlHeader), clientDevice)
	if control.Token != "" {
		response.Del(surrogate.ControlHeader)
	}
	return control.Token
}
