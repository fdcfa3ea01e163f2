package proxy

import (
	"context"
	"io"
	"net/http"

	"github.com/esi-edge/edge/internal/engine"
	"github.com/esi-edge/edge/internal/httpmsg"
)

// kindOf passes on no upgrade but that to a WebSocket. A tunnel for h2c would carry requests past
// the routes.
func kindOf(in *httpmsg.Request) engine.Kind {
	if in.Header.HasMember("Upgrade", "websocket") && in.Header.HasMember("Connection", "upgrade") &&
		in.Method == http.MethodGet && in.Proto == "HTTP/1.1" && in.Body == nil {
		return engine.Tunnel
	}
	return engine.Page
}

// upgrade takes the origin's connection out of the answer, since the tunnel outlives the visit.
func (re *reply) upgrade(a *engine.Answer) error {
	origin := a.Stream.(io.ReadWriteCloser)
	a.Stream = nil
	// The tunnel may never run, if the visitor's connection ends first.
	context.AfterFunc(re.visit.ctx, func() { origin.Close() })
	re.lines = append(re.lines[:0], a.Object.Lines...)
	upgraded := re.w.Upgrade(re.header(), func(visitor io.ReadWriteCloser) { splice(visitor, origin) })
	if upgraded {
		return nil
	}
	origin.Close()
	return errNoUpgrade
}

// splice copies both ways until either side ends.
func splice(a, b io.ReadWriteCloser) {
	carry := func(to, from io.ReadWriteCloser) {
		_, _ = io.Copy(to, from) // either way the tunnel is over
		to.Close()
		from.Close()
	}
	done := make(chan struct{})
	go func() {
		defer close(done)
		carry(a, b)
	}()
	carry(b, a)
	<-done
}
