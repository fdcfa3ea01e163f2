package proxy

import (
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promauto"

	"github.com/esi-edge/edge/fragcache"
	"github.com/esi-edge/edge/internal/httpmsg"
	"github.com/esi-edge/edge/internal/piggyback"
	"github.com/esi-edge/edge/internal/readings"
	"github.com/esi-edge/edge/internal/store"
	"github.com/esi-edge/edge/internal/upstream"
	"github.com/esi-edge/edge/surrogate"
)

// Piggybacked validation: a request that goes to the origin anyway asks about the responses
// that have expired, and those that are unchanged are renewed without a request of their own.

const (
	// queueShare is the part of the cache's size that the tickets may take beside it.
	queueShare = 32
	// A ticket is due in the last earlyShare of its lifetime. The fragments of a page expire
	// together and are fetched in parallel, so none of them could carry the others in time.
	earlyShare = 5
	// maxCarrierHead keeps a request within the 8 KiB that the strictest web servers take.
	maxCarrierHead = 7 << 10
)

const piggybackCapability = surrogate.Device + `="` + abilities + " " + surrogate.Piggyback10 + `"`

// piggybacking is the tickets, and what has become of those that rode.
type piggybacking struct {
	queue                                                *piggyback.Queue
	renewed, changed, uncacheable, unanswered, overtaken prometheus.Counter
}

func newPiggybacking(registry prometheus.Registerer, cacheBytes int64) *piggybacking {
	queue := piggyback.NewQueue(cacheBytes / queueShare)
	readings.In(registry).Gauge("edge_piggyback_entries", "Responses that are listed to be asked about.", func() int64 { return int64(queue.Len()) })
	result := promauto.With(registry).NewCounterVec(
		prometheus.CounterOpts{Name: "edge_piggyback_tokens_total", Help: "Tokens that rode on a request."}, []string{"result"}).WithLabelValues
	return &piggybacking{queue, result("renewed"), result("changed"), result("uncacheable"), result("unanswered"), result("overtaken")}
}

func (r *request) destination() piggyback.Destination {
	return piggyback.Destination{Origin: r.route.Origin.Name, Host: r.host}
}

// mayRide reports whether a response can be renewed in passing. An origin's answer must not
// replace a lifetime that the route has chosen.
func (r *request) mayRide(control *surrogate.Control, lifetime time.Duration) bool {
	return r.route.Piggyback && control.Token != "" && lifetime > 0 && control.HasMaxAge && lifetime == control.MaxAge &&
		r.route.Lifetime.ForcedTTL == 0 && r.route.Adaptive.Max == 0
}

func dueAt(h *store.Head) time.Time {
	return h.Policy.Born.Add(h.Policy.Lifetime - h.Policy.Lifetime/earlyShare)
}

// issueTicket lists a response that has just been stored.
func (t *transfer) issueTicket() {
	if r, control := t.request, &t.resp.control; r.mayRide(control, t.head.Policy.Lifetime) {
		ticket := piggyback.Candidate{To: r.destination(), Key: t.item.Key, Token: strings.Clone(control.Token), Due: dueAt(t.head)}
		if len(t.vary) > 0 {
			ticket.Via, _, _ = t.keys(r)
		}
		t.proxy.piggyback.queue.Add(ticket)
	} else if control.Token != "" {
		t.proxy.piggyback.queue.Drop(t.item.Key) // an earlier copy's ticket would pass for this one's
	}
}

// ride is the tickets that one request has taken along.
type ride struct {
	// stamp is from before their entries were looked up.
	stamp  fragcache.Stamp
	riders []rider
}

type rider struct {
	piggyback.Candidate
	entry *store.Entry
}

// board adds the capability, and the tokens that are due, to a request that is about to leave.
func (p *Proxy) board(r *request, out *upstream.Request, stale *store.Object) (taken ride) {
	if !r.route.Piggyback {
		return taken
	}
	out.Header = slices.Clone(out.Header)
	room := maxCarrierHead - len(out.Target)
	for i := range out.Header {
		f := &out.Header[i]
		if f.Is(surrogate.CapabilityHeader) {
			f.Value = strings.Replace(f.Value, capability, piggybackCapability, 1)
		}
		room -= len(f.Name) + len(f.Value) + len(": \r\n")
	}
	// A TRACE would show its visitor the tokens.
	if r.unleased || r.wantsTunnel || strings.EqualFold(r.method, http.MethodTrace) {
		return taken
	}
	taken.stamp = p.cache.Stamp()
	if taken.riders = p.takeRiders(r.destination(), min(room, r.settings.PiggybackBytes), stale); len(taken.riders) > 0 {
		tokens := make([]string, len(taken.riders))
		for i := range taken.riders {
			tokens[i] = taken.riders[i].Token
		}
		out.Header = append(out.Header, httpmsg.Field{Name: surrogate.ValidateHeader, Value: surrogate.FormatTokens(tokens)})
	}
	return taken
}

// takeRiders drops the tickets of entries that have gone or changed, and that of the one
// which the request itself revalidates.
func (p *Proxy) takeRiders(to piggyback.Destination, room int, stale *store.Object) (riders []rider) {
	now := p.now()
	for range surrogate.MaxTokens { // which also bounds the work after a large purge
		ticket, left, ok := p.piggyback.queue.Take(to, now, room)
		if !ok {
			break
		}
		entry, _ := p.cache.Peek(ticket.Key, now)
		if entry == nil {
			continue
		}
		o, isObject := entry.Value().(*store.Object)
		if _, purged := entry.StaleSince(); isObject && !purged && o != stale && tokenOf(o) == ticket.Token {
			ticket.Attempts++
			riders, room = append(riders, rider{ticket, entry}), left
		}
	}
	return riders
}

func tokenOf(o *store.Object) string {
	control, _ := surrogate.ParseControl(slices.Collect(o.Original().Values(surrogate.ControlHeader)), surrogate.Device)
	return control.Token
}

// alight applies the answers in a response, which is nil if the request has failed.
func (p *Proxy) alight(r *request, taken ride, sent time.Time, resp *upstream.Response) {
	if len(taken.riders) == 0 {
		return
	}
	answers := p.answersIn(r, resp)
	for _, rider := range taken.riders {
		switch answer, known := answers[rider.Token]; {
		case !known:
			p.piggyback.unanswered.Inc()
			p.rideAgain(rider.Candidate) // another server of the pool may know it
		case answer.Verdict == surrogate.Unchanged:
			p.renewRider(rider, taken.stamp, sent, answer.MaxAge)
		case answer.Verdict == surrogate.Uncacheable:
			p.piggyback.uncacheable.Inc()
			p.cache.Remove(rider.entry)
		default:
			// The copy stays for its stale windows: knowing more must not make visitors wait.
			p.piggyback.changed.Inc()
		}
	}
}

func (p *Proxy) answersIn(r *request, resp *upstream.Response) map[string]surrogate.Validation {
	// With an Age it comes from a cache, and answers an earlier question.
	if resp == nil || resp.Header.Has("Age") {
		return nil
	}
	list, err := surrogate.ParseValidations(slices.Collect(resp.Header.Values(surrogate.ValidatedHeader)))
	if err != nil {
		p.logger.Warn("nothing is renewed: a header is malformed", "url", r.url(), "error", err)
		return nil
	}
	answers := make(map[string]surrogate.Validation, len(list))
	for _, answer := range list {
		if earlier, twice := answers[answer.Token]; !twice || earlier.Verdict == surrogate.Unchanged && answer.MaxAge <= earlier.MaxAge {
			answers[answer.Token] = answer
		}
	}
	return answers
}

func (p *Proxy) renewRider(rider rider, stamp fragcache.Stamp, sent time.Time, lifetime time.Duration) {
	old := rider.entry.Value().(*store.Object)
	renewed := &store.Object{Head: old.Renewed(sent, lifetime), Body: old.Body}
	err := p.cache.Renew(stamp, rider.entry, fragcache.Renewal[store.Record]{
		Value: renewed, Size: renewed.Size(), Expires: renewed.Policy.KeepUntil(true), Via: rider.Via,
	})
	if err != nil {
		p.piggyback.overtaken.Inc()
		return
	}
	if p.piggyback.renewed.Inc(); lifetime > 0 {
		rider.Due = dueAt(renewed.Head)
		p.rideAgain(rider.Candidate)
	}
}

func (p *Proxy) rideAgain(ticket piggyback.Candidate) {
	if ticket.Attempts < piggyback.MaxAttempts {
		p.piggyback.queue.Return(ticket)
	}
}
