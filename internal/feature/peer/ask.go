package peer

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"

	"github.com/esi-edge/edge/internal/engine"
	"github.com/esi-edge/edge/internal/event"
	"github.com/esi-edge/edge/internal/httpcache"
	"github.com/esi-edge/edge/internal/store"
	"github.com/esi-edge/edge/internal/upstream"
)

// This file is the asker's side of a fetch.

// chooseOwner returns nil if the fetch is this node's to make.
func (p *Peers) chooseOwner(r *engine.Request, key string, k engine.Keying) engine.Relay {
	if r.ViaPeer || !isRelayed(r.For) {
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
	e := o.peers.engine
	a, err := o.ask(ctx, r, asked, stale)
	result := event.PeerDeclined
	defer func() {
		o.asked.Add(1)
		r.Events.AskedPeer.Publish(result)
	}()
	switch {
	case ctx.Err() != nil && err != nil:
		return nil, context.Cause(ctx)
	case errors.Is(err, upstream.ErrTimeout), err == nil && a.verdict == timedOut:
		result = event.PeerMiss
		return nil, o.originFailure(upstream.TimedOut(r.Route.OriginTimeout))
	case errors.Is(err, errBusy), err == nil && a.verdict == declined:
		return nil, nil
	case err != nil:
		result = event.PeerFailed
		return nil, nil
	}
	result = event.PeerMiss
	switch {
	case a.verdict == overloaded:
		return nil, o.originFailure(upstream.ErrOverloaded)
	case a.verdict == unexpected:
		return nil, engine.StatusError(a.status)
	case a.Outcome.Hit:
		result = event.PeerHit
		o.hits.Add(1)
	}
	isHot := o.peers.demand.Get(o.key).countMiss(e.Now())
	a.Outcome.Peer = o.address
	a.Outcome.Kept = !a.Stale && (isHot || a.hasInlines || stale != nil || r.InBackground())
	return a.Relayed, nil
}

func (o relay) originFailure(cause error) error {
	return fmt.Errorf("%w: through the peer %s: %w", upstream.ErrFailed, o.address, cause)
}

var errBehind = errors.New("it has answered without having applied a purge")

// ask returns the owner's answer, with its body.
func (o relay) ask(ctx context.Context, r *engine.Owned, asked engine.Asked, stale *store.Object) (*answer, error) {
	request := *r
	request.Header = httpcache.ForWhole(r.Header)
	// The origin answers a HEAD or a range more cheaply than the owner could fetch the whole.
	request.Directives.OnlyIfCached = asked != engine.AskedWhole
	// The fill's stamp has been taken by this time, so each purge is either before this position or after that stamp.
	q := question{likeness: r.Settings.Likeness, after: o.peers.opts.Log.LastChange(), request: &request}
	if stale != nil {
		q.held = stale.Digest
	}
	var known bool
	q.route, known = r.Settings.Routes.PositionOf(r.Site, r.Route)
	message := q.encode()
	if !known || len(message) > maxMessageBytes {
		return &answer{verdict: declined}, nil
	}

	sent := o.peers.engine.Now()
	c, err := o.send(ctx, fetchPath, message, nil, r.Route.OriginTimeout)
	if err != nil {
		return nil, err
	}
	a, read, err := readAnswer(c)
	switch {
	case err != nil || a.verdict != answered:
	case a.at.Log != q.after.Log || a.at.Sequence < q.after.Sequence:
		err = errBehind
	default:
		err = a.takeBody(c, read, stale)
	}
	if err != nil {
		err = c.failed(err)
	}
	if err != nil || a.verdict != answered || a.Arrived {
		c.Close()
	}
	if err == nil && a.verdict == answered && a.Terms != nil {
		a.Terms.Born = sent.Add(a.born)
	}
	return a, err
}

// takeBody reads a body that is small and has no origin to wait for. If the peer dies meanwhile, the
// origin can then still be asked.
func (a *answer) takeBody(c *call, read int64, stale *store.Object) error {
	a.Length = max(c.Length-read, -1)
	var content []byte
	switch {
	case a.body == held && stale == nil:
		return errUnsound
	case a.body == held:
		content = stale.Bytes
	case a.body == whole && a.Length >= 0 && a.Length <= engine.LargeBody:
		content = make([]byte, a.Length)
		if _, err := io.ReadFull(c, content); err != nil {
			return err
		}
	default:
		c.relax()
		a.Body = streamedBody{c, a.Response}
		return nil
	}
	a.Body, a.Length, a.Arrived = io.NopCloser(bytes.NewReader(content)), int64(len(content)), true
	return nil
}

// streamedBody fails as an origin's does. Whose fault that was cannot be told, so the peer is not avoided for it.
type streamedBody struct {
	*call
	of *upstream.Response
}

func (b streamedBody) Read(p []byte) (int, error) {
	n, err := b.call.Read(p)
	switch {
	case errors.Is(err, io.EOF):
		b.of.Trailer = b.Trailer
	case err != nil && b.ctx.Err() != nil:
		err = context.Cause(b.ctx)
	case err != nil:
		err = fmt.Errorf("%w: through the peer %s: %w", upstream.ErrFailed, b.link.address, err)
	}
	return n, err
}
