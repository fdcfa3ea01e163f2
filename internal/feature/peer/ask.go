package peer

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"time"

	"github.com/esi-edge/edge/internal/engine"
	"github.com/esi-edge/edge/internal/event"
	"github.com/esi-edge/edge/internal/httpcache"
	"github.com/esi-edge/edge/internal/store"
	"github.com/esi-edge/edge/internal/upstream"
)

// This file is the asker's side of a fetch.

// chooseOwner returns nil if the fetch is this node's to make.
func (p *Peers) chooseOwner(r *engine.Request, key string, k engine.Keying) engine.Relay {
	if r.ViaPeer || !isRelayed(r.For) || r.Header.HasMember("Accept", "text/event-stream") {
		return nil
	}
	v := p.look()
	if len(v.links) == 0 || v.likeness != r.Settings.Likeness {
		return nil
	}
	name, isVisitorsOwn := k.Describe(r)
	if owner := ownerAmong(v.claimants, hashURL(r, name), (*link).isUp); owner != nil && !isVisitorsOwn {
		return relay{owner, key}
	}
	return nil
}

// relay is the way to the owner of a key.
type relay struct {
	*link
	key string
}

// Fetch implements [engine.Relay].
func (o relay) Fetch(ctx context.Context, r *engine.Owned, asked engine.Asked, stale *store.Object) (*engine.Relayed, error) {
	p, began := o.peers, time.Now()
	a, err := o.ask(ctx, r, asked, stale)
	if err != nil && ctx.Err() != nil {
		return nil, context.Cause(ctx)
	}
	o.count(r, a, err)
	switch {
	case errors.Is(err, upstream.ErrTimeout), err == nil && a.verdict == timedOut:
		return nil, o.originFailure(upstream.TimedOut(r.Route.OriginTimeout))
	case err != nil:
		return nil, nil
	}
	if a.verdict == unusable || a.verdict == answered && a.Stored == nil && a.Status < http.StatusBadRequest {
		p.paths.noteUnshared(&r.Request, p.engine.Now())
	}
	switch a.verdict {
	case answered:
		a.Outcome.Peer, a.Outcome.Kept = o.address, o.keeps(r, a, stale != nil)
		return a.Relayed, nil
	case failed:
		return nil, o.originFailure(errors.New(a.failure))
	case unexpected:
		return nil, engine.StatusError(a.status)
	case unreached:
		// One that says so at once costs little, and its stale copies may be all that is left of the site.
		if time.Since(began) > p.opts.Patience {
			o.avoid(fmt.Errorf("it cannot reach the origin: %s", a.failure))
		}
	default:
	}
	return nil, nil
}

// keeps reports whether this node stores a response as well as its owner, or in its place.
func (o relay) keeps(r *engine.Owned, a *answer, replacesCopy bool) bool {
	if a.Stored == nil {
		return true // if this node's own verdict allows it
	}
	_, isVisitorsOwn := a.Stored.Describe(&r.Request)
	isHot := o.peers.demand.Get(o.key).countMiss(o.peers.engine.Now())
	return !a.Stale && (isHot || isVisitorsOwn || a.hasInlines || replacesCopy || r.InBackground())
}

func (o relay) count(r *engine.Owned, a *answer, err error) {
	result := event.PeerMiss
	switch {
	case errors.Is(err, upstream.ErrTimeout):
	case errors.Is(err, errBusy), err == nil && a.verdict >= declined && a.verdict <= unreached:
		result = event.PeerDeclined
	case err != nil:
		result = event.PeerFailed
	case a.verdict == answered && a.Outcome.Hit:
		result = event.PeerHit
		o.hits.Add(1)
	}
	o.asked.Add(1)
	r.Events.AskedPeer.Publish(result)
}

func (l *link) originFailure(cause error) error {
	return fmt.Errorf("%w: through the peer %s: %w", upstream.ErrFailed, l.address, cause)
}

var (
	errBehind   = errors.New("it has answered without having applied a purge")
	errOtherKey = errors.New("it has answered with the response for another key")
)

// longestWait is how many origin timeouts an owner may take. It keeps to that timeout itself, but may wait for
// other fetches first, and reads a template or a fragment to its end.
const longestWait = 10

// ask returns the owner's answer, with its body.
func (o relay) ask(ctx context.Context, r *engine.Owned, asked engine.Asked, stale *store.Object) (*answer, error) {
	request := *r
	request.Header = httpcache.ForWhole(r.Header)
	// The origin answers a HEAD or a range more cheaply than the owner could fetch the whole.
	isPartial := asked != engine.AskedWhole
	request.Directives.OnlyIfCached = isPartial || o.peers.paths.isFutile(&r.Request, o.peers.engine.Now())
	// The fill's stamp has been taken by this time, so each purge is either before this mark or after that stamp.
	q := question{likeness: r.Settings.Likeness, after: o.peers.opts.Log.Mark(), request: &request, isPartial: isPartial}
	if stale != nil {
		q.held = stale.Digest
	}
	var known bool
	q.route, known = r.Settings.Routes.PositionOf(r.Site, r.Route)
	message := q.encode()
	if !known || len(message) > maxMessageBytes {
		return &answer{verdict: declined}, nil
	}

	sent, patience := o.peers.engine.Now(), o.peers.opts.Patience
	c, err := o.send(ctx, fetchPath, message, nil, longestWait*r.Route.OriginTimeout+catchUpPatiences*patience)
	if err != nil {
		return nil, err
	}
	a, read, err := readAnswer(c)
	switch {
	case err != nil || a.verdict != answered:
	case a.at.Log != q.after.Log || a.at.Sequence < q.after.Sequence:
		err = errBehind
	case a.Stored != nil && !a.Stored.IsFor(&request.Request):
		err = errOtherKey
	case a.Stored != nil && !a.Stored.IsFor(&r.Request): // it varies by a condition or a range
		a = &answer{verdict: declined}
	default:
		err = a.takeBody(c, read, stale, r.Route.OriginTimeout+patience)
	}
	if err != nil {
		defer c.Close()
		return nil, c.failed(err)
	}
	if a.verdict != answered || a.Arrived || a.Bodiless {
		c.Close()
	}
	if a.verdict == answered && a.Stored != nil {
		a.Stored.Head.Policy.Born = sent.Add(a.born)
	}
	return a, nil
}
