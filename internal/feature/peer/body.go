package peer

import (
	"bytes"
	"context"
	"errors"
	"io"
	"time"

	"github.com/esi-edge/edge/internal/engine"
	"github.com/esi-edge/edge/internal/store"
	"github.com/esi-edge/edge/internal/upstream"
)

// takeBody reads a body that is small and has no origin to wait for. If the peer dies meanwhile, the origin can
// then still be asked. Any other is left to be read, and may pause for so long.
func (a *answer) takeBody(c *call, read int64, stale *store.Object, pause time.Duration) error {
	a.Length = max(c.Length-read, -1)
	var content []byte
	switch {
	case a.Bodiless:
		a.Body, a.Length = noBody{}, -1
		return nil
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
		c.silence.Stop()
		if a.Stored != nil {
			a.Stored.Body = nil
		}
		a.Body = streamedBody{c, a.Response, pause}
		return nil
	}
	if a.Stored != nil && a.Stored.Body != nil {
		a.Stored.Body.Bytes = content
	}
	a.Body, a.Length, a.Arrived = io.NopCloser(bytes.NewReader(content)), int64(len(content)), true
	return nil
}

// noBody fails, in case this node's rules do not replace a body that the owner's have.
type noBody struct{}

func (noBody) Read([]byte) (int, error) { return 0, errors.New("a peer's rule has replaced its body") }
func (noBody) Close() error             { return nil }

// streamedBody fails as an origin's does. Whose fault that was cannot be told, so the peer is not avoided for it.
type streamedBody struct {
	*call
	of    *upstream.Response
	pause time.Duration
}

func (b streamedBody) Read(p []byte) (int, error) {
	b.silence.Reset(b.pause)
	n, err := b.call.Read(p)
	b.silence.Stop()
	switch {
	case err == nil:
	case errors.Is(err, io.EOF):
		b.of.Trailer = b.Trailer
	case b.caller.Err() != nil:
		err = context.Cause(b.caller)
	case b.ctx.Err() != nil:
		err = b.link.originFailure(upstream.TimedOut(b.pause))
	default:
		err = b.link.originFailure(err)
	}
	return n, err
}
