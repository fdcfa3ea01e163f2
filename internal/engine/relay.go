package engine

import (
	"context"
	"net/http"
	"time"

	"github.com/esi-edge/edge/internal/coding"
	"github.com/esi-edge/edge/internal/httpcache"
	"github.com/esi-edge/edge/internal/httpmsg"
	"github.com/esi-edge/edge/internal/route"
	"github.com/esi-edge/edge/internal/store"
	"github.com/esi-edge/edge/internal/upstream"
	"github.com/esi-edge/edge/surrogate"
)

// A Relay is another cache with the same routes and rules, which makes a fetch in the origin's place.
type Relay interface {
	// Fetch returns neither a response nor an error if the origin is to be asked after all. A response
	// is always whole, whatever is asked. Stale is the stored one that the fetch is to replace, or nil.
	Fetch(ctx context.Context, r *Owned, asked Asked, stale *store.Object) (*Relayed, error)
}

// Relayed is a response on its way from one cache to another. If the first has stored it, the second takes
// it as it is, since rules and verdicts may have gone by fields that are not stored. Any other is as the
// origin sent it, and is amended and judged again. Either way it meets the second cache's fence.
type Relayed struct {
	// If Stored is set, Response has at most a body.
	*upstream.Response
	Stored *Stored
	// Bodiless is true if a rule has replaced the origin's body, as it will again.
	Bodiless bool
	// Stale is true if the first cache has served it stale, and Excused if it was past its grace.
	Stale, Excused bool
	// Outcome is for the second cache to report.
	Outcome httpcache.Relayed
}

// Stored is a cache's copy of a response.
type Stored struct {
	// Head lacks its place and its counter of reads.
	Head *store.Head
	// Body is nil while it is on its way. A template has yet to be parsed.
	Body *store.Body
	Keying
	// Key is without its kind and its fingerprint, which may differ between equal nodes.
	Key      string
	IDs      []string
	OwnLines []byte
}

// IsFor reports whether a request has the copy's key, and may have it.
func (s *Stored) IsFor(r *Request) bool {
	_, key, _ := s.Keys(r)
	return key != "" && portable(key) == s.Key && s.Head.Policy.Admits(r.Header)
}

func portable(key string) string { return key[1+route.FingerprintBytes:] }

// source is what [Answer.Relay] must know of where an answer is from.
type source struct {
	keying Keying
	item   *store.Item // of a fill
	// unstored is the response, if it has been fetched and is not to be stored.
	unstored *Response
}

// Relay returns the answer for another cache, without its stream. It returns nil if the origin's response
// is not stored, and cannot be told from it.
func (a *Answer) Relay() *Relayed {
	o, item := a.Object, a.source.item
	if a.Entry != nil {
		item = a.Entry.Item()
	}
	if item == nil {
		return a.relayUnstored()
	}
	return &Relayed{
		Stored: &Stored{Head: new(*o.Head), Body: o.Body, Keying: a.source.keying, Key: portable(item.Key), IDs: item.IDs, OwnLines: a.OwnLines},
		Stale:  a.Outcome.Stale, Excused: a.Outcome.Stale && (a.Outcome.Rescued || a.Entry.Lingers()),
		Outcome: httpcache.Relayed{Hit: a.Outcome.Forward == httpcache.NotForwarded || a.Outcome.Rescued, Rescued: a.Outcome.Rescued},
	}
}

func (a *Answer) relayUnstored() *Relayed {
	resp := a.source.unstored
	sent, isReplaced := resp.raw, resp.amendment != nil && resp.amendment.Body != nil
	if isReplaced {
		sent = resp.amendment.replaced
	}
	if !resp.isWhole() || resp.renewed != nil || sent.Status == http.StatusNotModified {
		return nil
	}
	header := sent.Header
	if !isReplaced && coding.Of(header) != a.Object.Coding { // the body has been decoded
		header = header.Without("Content-Encoding")
	}
	return &Relayed{Response: &upstream.Response{Status: sent.Status, Header: header, FramingInDoubt: sent.FramingInDoubt}, Bodiless: isReplaced}
}

// relayFor gives the hook a copy, or the request of every hit would have to be on the heap.
func (e *Engine) relayFor(r *Request, l *lookup) Relay {
	if e.chooseRelay == nil {
		return nil
	}
	return e.chooseRelay(new(*r), l.key, l.keying())
}

// askRelay returns neither a response nor an error if there is no relay, or it has none to give.
func (e *Engine) askRelay(ctx context.Context, r *Owned, l *lookup) (*Response, error) {
	if l.relay == nil {
		return nil, nil
	}
	sent := e.Now()
	relayed, err := l.relay.Fetch(ctx, r, l.toAsk(&r.Request), l.object)
	if relayed == nil {
		return nil, err
	}
	s := relayed.Stored
	if s != nil {
		relayed.Status, relayed.Header = s.Head.Status, s.header()
	}
	resp := NewResponse(&r.Request, relayed.Response, sent, e.Now())
	resp.Relayed = relayed
	if s != nil {
		resp.IDs, resp.IsTemplate = s.IDs, s.Head.IsTemplate
	} else if err := resp.amend(&r.Request); err != nil {
		resp.body.Close()
		return nil, err
	}
	return resp, nil
}

// header is the origin's, with the coding in which the body is held.
func (s *Stored) header() httpmsg.Header {
	header := s.Head.Original().Without("Content-Encoding")
	switch c := s.Head.Coding; c {
	case coding.Identity:
		return header
	case coding.Unknown:
		return header.With("Content-Encoding", s.Head.Line("Content-Encoding"))
	default:
		return header.With("Content-Encoding", c.String())
	}
}

// adopt stands for the decide phase where another cache has decided to store the response.
func adopt(r *Request, resp *Response, c *Conditions) *Verdict {
	s := resp.Relayed.Stored
	v := &Verdict{Keying: s.Keying, Renewable: httpcache.HasValidator(resp.Header), OwnLines: s.OwnLines, adopted: s.Head}
	v.Description = store.Description{
		Status: resp.Status, Header: resp.Header, Received: resp.Received, Length: resp.length, IsTemplate: resp.IsTemplate,
		Shared: true, Policy: s.Head.Policy,
	}
	var id surrogate.CacheID
	if s.Rules != nil {
		id = s.Rules.ID
	}
	v.place(r, id, &Conditions{Rules: c.Rules})
	return v
}

// relayedBody returns the body that another cache has stored, if all of it has come.
func (resp *Response) relayedBody() *store.Body {
	if resp.Relayed == nil || resp.Relayed.Stored == nil {
		return nil
	}
	return resp.Relayed.Stored.Body
}

// newHead returns the head to store.
func (v *Verdict) newHead() *store.Head {
	if v.adopted == nil {
		return store.NewHead(&v.Description)
	}
	v.adopted.Policy, v.adopted.Place, v.adopted.Reads = v.Policy, v.Place, v.Reads
	return v.adopted
}

// outcome starts the report of a request that has got this response.
func (resp *Response) outcome() httpcache.Outcome {
	o := httpcache.Outcome{ForwardStatus: resp.originStatus()}
	if resp.Relayed != nil {
		o.Relayed, o.Stale = &resp.Relayed.Outcome, resp.Relayed.Stale
	}
	return o
}

// isExcused reports whether another cache has served the response stale for a reason that holds for this request too.
func (resp *Response) isExcused(r *Request, now time.Time) bool {
	if resp.Relayed == nil || !resp.Relayed.Excused {
		return false
	}
	policy := &resp.Relayed.Stored.Head.Policy
	return policy.CoversFailure(min(policy.Remaining(now)+policy.Spare, 0), true, &r.Directives)
}
