package peer

import (
	"context"
	"encoding/base64"
	"errors"
	"net/http"
	"sync"
	"time"

	"github.com/esi-edge/edge/internal/fleet"
	"github.com/esi-edge/edge/internal/httpmsg"
	"github.com/esi-edge/edge/internal/wire"
)

// Serve answers another node. It implements [httpmsg.Handler].
func (p *Peers) Serve(ctx context.Context, in *httpmsg.Request, w httpmsg.Responder) {
	if !p.credentials.Load().admits(in.Header.Get("Authorization")) {
		p.refusals.Do(func() {
			p.engine.Logger.Warn("a request to cluster_peer was refused: its sender is no peer", "peer", in.Peer)
		})
		httpmsg.SendError(w, http.StatusForbidden, "this port is for the nodes of a cluster")
		return
	}
	message, err := base64.RawStdEncoding.DecodeString(in.Header.Get(messageHeader))
	x := &exchange{w: w, patience: patienceIn(in.Header)}
	x.startPulse()
	defer x.stopPulse()
	if err == nil {
		err = p.dispatch(ctx, in, message, x)
	}
	if err != nil {
		httpmsg.SendError(x.responder(), http.StatusServiceUnavailable, err.Error())
	}
}

// dispatch returns an error only if it has sent nothing.
func (p *Peers) dispatch(ctx context.Context, in *httpmsg.Request, message []byte, x *exchange) (err error) {
	var reply []byte
	switch in.Target {
	case fetchPath:
		return p.answer(ctx, message, x)
	case probePath:
		_, err = p.catchUp(ctx, readMark(new(wire.NewReader(message))), x)
	case fencePath:
		reply = []byte(p.opts.Pushes.Fence())
	case pushPath:
		reply, err = p.takePush(in.Body)
	case dropPath:
		err = p.takeDrop(in.Body)
	default:
		err = errUnsound
	}
	if err == nil {
		x.send(reply)
	}
	return err
}

// catchUpPatiences bounds the wait for the log. It is longer than the wait for a sign of life, since a large
// purge holds up every node at once, and the origin needs its shield most just after that.
const catchUpPatiences = 4

var errTooSlow = errors.New("it is behind with the cluster's purges")

// catchUp waits until this node has applied every purge that the asker has. It reports false at once if it cannot
// prove that, as when it has no lease or has just joined.
func (p *Peers) catchUp(ctx context.Context, to fleet.Mark, x *exchange) (reached bool, _ error) {
	ctx, cancel := context.WithTimeout(ctx, catchUpPatiences*x.patience)
	defer cancel()
	reached = p.opts.Log.Reach(ctx, to)
	if !reached && ctx.Err() != nil {
		return false, errTooSlow
	}
	return reached, nil
}

// An exchange is the answer to one request. Until that begins, it sends a 102 now and then, by which the
// asker tells a slow origin from a dead peer.
type exchange struct {
	patience time.Duration
	mu       sync.Mutex
	w        httpmsg.Responder
	pulse    *time.Timer // nil once it has stopped
}

func (x *exchange) startPulse() {
	interval := x.patience / 4
	x.mu.Lock()
	defer x.mu.Unlock()
	x.pulse = time.AfterFunc(interval, func() {
		x.mu.Lock()
		defer x.mu.Unlock()
		if x.pulse != nil {
			x.w.Inform(http.StatusProcessing, nil)
			x.pulse.Reset(interval)
		}
	})
}

func (x *exchange) stopPulse() {
	x.mu.Lock()
	defer x.mu.Unlock()
	if x.pulse != nil {
		x.pulse.Stop()
		x.pulse = nil
	}
}

// responder is the only way to the final response.
func (x *exchange) responder() httpmsg.Responder {
	x.stopPulse()
	return x.w
}

func (x *exchange) send(pieces ...[]byte) {
	var length int
	for _, piece := range pieces {
		length += len(piece)
	}
	x.responder().Send(http.StatusOK, nil, int64(length), pieces)
}
