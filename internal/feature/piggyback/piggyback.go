// Package piggyback renews stored responses without requests of their own. A request that goes to
// the origin anyway carries the tokens of responses that are about to expire, and the origin's
// response says which of them are unchanged.
package piggyback

import (
	"context"
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/esi-edge/edge/fragcache"
	"github.com/esi-edge/edge/internal/engine"
	"github.com/esi-edge/edge/internal/event"
	"github.com/esi-edge/edge/internal/forwarded"
	"github.com/esi-edge/edge/internal/httpcache"
	"github.com/esi-edge/edge/internal/httpmsg"
	queue "github.com/esi-edge/edge/internal/piggyback"
	"github.com/esi-edge/edge/internal/store"
	"github.com/esi-edge/edge/internal/upstream"
	"github.com/esi-edge/edge/surrogate"
)

const (
	// The queue may take a 32nd of the cache's size, beside it.
	queueShare = 32
	// A response is due in the last fifth of its lifetime. At its expiry it would be too late: the
	// fragments of a page expire together and are fetched in parallel.
	earlyShare = 5
	// maxHeadBytes keeps a request within the 8 KiB that the strictest web servers take.
	maxHeadBytes = 7 << 10
)

const capability = surrogate.Device + `="` + forwarded.Abilities + " " + surrogate.Piggyback10 + `"`

// Validator is piggybacked validation for one engine.
type Validator struct {
	engine     *engine.Engine
	queue      *queue.Queue
	tokenBytes func() int
}

// Attach returns the validator for an engine. One request carries at most tokenBytes of tokens.
func Attach(e *engine.Engine, tokenBytes func() int) *Validator {
	v := &Validator{e, queue.NewQueue(e.Capacity / queueShare), tokenBytes}
	e.OnVerdict(func(r *engine.Request, resp *engine.Response, verdict *engine.Verdict) {
		verdict.Renewable = verdict.Renewable || isCandidate(r, resp, verdict)
	})
	e.OnStore(v.enqueue)
	e.WrapFetcher(v.carryTokens)
	return v
}

// Queued returns the number of responses that are listed to be asked about.
func (v *Validator) Queued() int { return v.queue.Len() }

// isCandidate reports whether a response can be renewed in passing. An origin's answer must not
// replace a lifetime that the route has chosen, and a copy from a peer is renewed by that peer.
func isCandidate(r *engine.Request, resp *engine.Response, verdict *engine.Verdict) bool {
	control, lifetime := &resp.Control, verdict.Policy.Lifetime
	return r.Route.Piggyback && resp.Relayed == nil && control.Token != "" && lifetime > 0 && control.HasMaxAge && lifetime == control.MaxAge &&
		r.Route.Lifetime.ForcedTTL == 0 && r.Route.Adaptive.Max == 0 && !editedDownstream(verdict)
}

// editedDownstream reports whether a rule has changed what browsers are told, which a renewal would work out
// again from the origin's header.
func editedDownstream(v *engine.Verdict) bool {
	return v.Original != nil && httpcache.DownstreamOf(v.Original, v.Received) != httpcache.DownstreamOf(v.Header, v.Received)
}

func destinationOf(r *engine.Request) queue.Destination {
	return queue.Destination{Origin: r.Route.Origin.Name, Host: r.Host}
}

func dueAt(h *store.Head) time.Time {
	return h.Policy.Born.Add(h.Policy.Lifetime - h.Policy.Lifetime/earlyShare)
}

// enqueue lists a response that has just been stored.
func (v *Validator) enqueue(f *engine.Fill, o *store.Object, refused error) {
	r, token := &f.Request.Request, f.Response.Control.Token
	switch {
	case refused != nil || token == "":
	case isCandidate(r, f.Response, f.Verdict):
		c := queue.Candidate{To: destinationOf(r), Key: f.Verdict.Key, Token: strings.Clone(token), Due: dueAt(o.Head)}
		if len(f.Verdict.Vary) > 0 {
			c.Via = f.Verdict.Base
		}
		v.queue.Add(c)
	default:
		v.queue.Drop(f.Verdict.Key) // an earlier copy may be listed with the same token
	}
}

// question is a stored response that a request asks about.
type question struct {
	queue.Candidate
	entry *store.Entry
}

func (v *Validator) carryTokens(next engine.Fetcher) engine.Fetcher {
	return func(ctx context.Context, f *engine.Fetch) (*upstream.Response, error) {
		if !f.Request.Route.Piggyback {
			return next(ctx, f)
		}
		// The stamp is from before the entries are looked up, so a purge since then stops their renewal.
		stamp := v.engine.Cache.Stamp()
		questions := v.addQuestions(f)
		resp, err := next(ctx, f)
		if len(questions) > 0 {
			v.applyAnswers(questions, v.answersIn(f.Request, resp), stamp, f.Sent)
		}
		return resp, err
	}
}

// addQuestions adds the capability, and the tokens that are due, to a request that is about to leave.
func (v *Validator) addQuestions(f *engine.Fetch) []question {
	r, out := f.Request, &f.Out
	out.Header = slices.Clone(out.Header)
	room := maxHeadBytes - len(out.Target)
	for i := range out.Header {
		field := &out.Header[i]
		if field.Is(surrogate.CapabilityHeader) {
			field.Value = strings.Replace(field.Value, forwarded.Capability, capability, 1)
		}
		room -= len(field.Name) + len(field.Value) + len(": \r\n")
	}
	// A TRACE would show its visitor the tokens.
	if r.Unleased || r.For == engine.Tunnel || strings.EqualFold(r.Method, http.MethodTrace) {
		return nil
	}
	questions := v.takeDue(destinationOf(r), min(room, v.tokenBytes()), f.Stale)
	if len(questions) > 0 {
		tokens := make([]string, len(questions))
		for i := range questions {
			tokens[i] = questions[i].Token
		}
		out.Header = append(out.Header, httpmsg.Field{Name: surrogate.ValidateHeader, Value: surrogate.FormatTokens(tokens)})
	}
	return questions
}

// takeDue drops the candidates whose entries have gone or changed, and the one that the request
// itself revalidates.
func (v *Validator) takeDue(to queue.Destination, room int, stale *store.Object) (questions []question) {
	now := v.engine.Now()
	for range surrogate.MaxTokens { // which also bounds the work after a large purge
		c, left, ok := v.queue.Take(to, now, room)
		if !ok {
			break
		}
		entry, _ := v.engine.Cache.Peek(c.Key, now)
		if entry == nil {
			continue
		}
		o, isObject := entry.Value().(*store.Object)
		if _, purged := entry.StaleSince(); isObject && !purged && o != stale && tokenOf(o) == c.Token {
			c.Attempts++
			questions, room = append(questions, question{c, entry}), left
		}
	}
	return questions
}

func tokenOf(o *store.Object) string {
	control, _ := store.ControlOf(o.Original())
	return control.Token
}

// answersIn returns the answers by token. The response is nil if the request has failed.
func (v *Validator) answersIn(r *engine.Request, resp *upstream.Response) map[string]surrogate.Validation {
	// With an Age it comes from a cache, and answers an earlier question.
	if resp == nil || resp.Header.Has("Age") {
		return nil
	}
	list, err := surrogate.ParseValidations(slices.Collect(resp.Header.Values(surrogate.ValidatedHeader)))
	if err != nil {
		v.engine.Logger.Warn("piggybacked validation is skipped: a header is malformed", "url", r.URL(), "error", err)
		return nil
	}
	answers := make(map[string]surrogate.Validation, len(list))
	for _, answer := range list {
		// Of two answers for one token, the more cautious counts.
		if earlier, twice := answers[answer.Token]; !twice || earlier.Verdict == surrogate.Unchanged && answer.MaxAge <= earlier.MaxAge {
			answers[answer.Token] = answer
		}
	}
	return answers
}

func (v *Validator) applyAnswers(questions []question, answers map[string]surrogate.Validation, stamp fragcache.Stamp, sent time.Time) {
	for _, q := range questions {
		var result event.PiggybackResult
		switch answer, known := answers[q.Token]; {
		case !known:
			result = event.TokenUnanswered
			v.requeue(q.Candidate) // another server of the pool may know it
		case answer.Verdict == surrogate.Unchanged:
			result = v.renew(q, stamp, sent, answer.MaxAge)
		case answer.Verdict == surrogate.Uncacheable:
			result = event.TokenUncacheable
			v.engine.Cache.Remove(q.entry)
		default:
			// The copy stays for its stale windows: knowing more must not make visitors wait.
			result = event.TokenChanged
		}
		v.engine.Events.Piggybacked.Publish(result)
	}
}

func (v *Validator) renew(q question, stamp fragcache.Stamp, sent time.Time, lifetime time.Duration) event.PiggybackResult {
	old := q.entry.Value().(*store.Object)
	renewed := &store.Object{Head: old.Renewed(sent, lifetime), Body: old.Body}
	err := v.engine.Cache.Renew(stamp, q.entry, fragcache.Renewal[store.Record]{
		Value: renewed, Size: renewed.Size(), Expires: renewed.Policy.KeepUntil(true), Via: q.Via,
	})
	if err != nil {
		return event.TokenOvertaken
	}
	if lifetime > 0 {
		q.Due = dueAt(renewed.Head)
		v.requeue(q.Candidate)
	}
	return event.TokenRenewed
}

func (v *Validator) requeue(c queue.Candidate) {
	if c.Attempts < queue.MaxAttempts {
		v.queue.Return(c)
	}
}
