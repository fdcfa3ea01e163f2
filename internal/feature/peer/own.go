package peer

import (
	"context"
	"errors"
	"io"
	"net/http"
	"strings"

	"github.com/esi-edge/edge/internal/engine"
	"github.com/esi-edge/edge/internal/event"
	"github.com/esi-edge/edge/internal/httpmsg"
	"github.com/esi-edge/edge/internal/upstream"
)

// This file is the owner's side of a fetch. It answers whatever it is asked, even if its own view names
// another owner, so that no request makes a second hop.

func (p *Peers) answer(ctx context.Context, message []byte, x *exchange) error {
	e, arrived := p.engine, p.engine.Now()
	q, err := decodeQuestion(message)
	if err != nil {
		return err
	}
	reached, err := p.catchUp(ctx, q.after, x)
	if err != nil {
		return err
	}
	reply, obtained, err := answer{at: p.opts.Log.Applied()}, engine.Answer{}, errDeclined
	if reached {
		obtained, err = p.obtain(ctx, q)
	}
	if err == nil {
		defer obtained.Close()
		reply.Relayed = obtained.Relay()
	}
	if reply.Relayed == nil {
		reply.refuse(err, q.request)
		e.Events.AnsweredPeer.Publish(event.PeerDeclined)
		x.send(reply.encode())
		return nil
	}

	if s := reply.Stored; s != nil {
		reply.born, reply.hasInlines = s.Head.Policy.Born.Sub(arrived), s.Head.IsTemplate && len(obtained.Object.Template.Inlines()) > 0
		if reply.Stale { // a soft purge is not in its policy
			s.Head.Policy.Shorten(e.Now(), obtained.Outcome.Remaining)
		}
	}
	if reply.Outcome.Hit {
		e.Events.AnsweredPeer.Publish(event.PeerHit)
	} else {
		e.Events.AnsweredPeer.Publish(event.PeerMiss)
	}
	if !q.request.InBackground() {
		p.opts.Proxy.CountRead(&obtained)
	}
	p.deliver(&reply, &obtained, q, x)
	return nil
}

var errDeclined = errors.New("the asker does better to fetch it")

// obtain treats a question as a request of this node's own.
func (p *Peers) obtain(ctx context.Context, q *question) (engine.Answer, error) {
	e, r := p.engine, q.request
	r.Settings, r.Events = e.Settings(), &e.Events
	r.Site, r.Route = r.Settings.Routes.At(q.route)
	// After a reload, the same position may be another route's.
	if q.likeness != r.Settings.Likeness || r.Route == nil || r.Route.Pass {
		return engine.Answer{}, errDeclined
	}
	a, err := p.opts.Proxy.ObtainForPeer(ctx, r)
	switch {
	case err != nil:
	case r.InBackground() && a.Outcome.Rescued:
		return engine.Answer{}, a.Hidden()
	case q.isPartial && len(a.Object.Bytes) > engine.LargeBody:
		return engine.Answer{}, errDeclined
	}
	return a, err
}

// refuse gives the verdict for a question that has brought no response. The asker goes to the origin itself
// unless that has had this request and failed it. After a bad template it does too, to learn what is wrong.
func (a *answer) refuse(failure error, r *engine.Owned) {
	status, isStatus := errors.AsType[engine.StatusError](failure)
	switch {
	case errors.Is(failure, errDeclined), errors.Is(failure, engine.ErrNotShared), r.Directives.OnlyIfCached, httpmsg.IsCancellation(failure):
		a.verdict = declined
	case upstream.WasUnsent(failure):
		a.verdict, a.failure = unreached, failure.Error()
	case errors.Is(failure, upstream.ErrTimeout):
		a.verdict = timedOut
	case errors.Is(failure, upstream.ErrFailed):
		a.verdict, a.failure = failed, strings.TrimPrefix(failure.Error(), upstream.ErrFailed.Error()+": ")
	case isStatus && r.InBackground():
		a.verdict, a.status = unexpected, int(status)
	default:
		a.verdict = unusable
	}
}

func (p *Peers) deliver(reply *answer, a *engine.Answer, q *question, x *exchange) {
	switch o := a.Object; {
	case reply.Bodiless, a.Stream != nil && !httpmsg.HasBody(o.Status):
		reply.body = whole
		x.send(reply.encode())
	case a.Stream != nil:
		p.stream(reply.encode(), a, x)
	case o.Digest == q.held:
		reply.body = held
		x.send(reply.encode())
	default:
		if len(o.Bytes) > engine.LargeBody {
			p.engine.CountReceivers(o.Body, 1)
			defer p.engine.CountReceivers(o.Body, -1)
		}
		reply.body = whole
		x.send(reply.encode(), o.Bytes)
	}
}

// stream cuts the connection if the body fails, so that the asker cannot take it for whole.
func (p *Peers) stream(head []byte, a *engine.Answer, x *exchange) {
	length := int64(-1)
	if a.Length >= 0 && a.Trailer.Announced() == "" {
		length = int64(len(head)) + a.Length
	}
	buffer, w := p.engine.Buffer(), x.responder()
	defer p.engine.ReleaseBuffer(buffer)
	if _, err := io.CopyBuffer(w.Stream(http.StatusOK, nil, length, head), a.Stream, buffer[:]); err == nil {
		w.Finish(a.Trailer.Lines())
	}
}
