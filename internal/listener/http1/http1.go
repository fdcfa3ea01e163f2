// Package http1 serves HTTP/1.0 and HTTP/1.1. fasthttp parses the requests and frames their bodies;
// the responses are written here, straight from the handler's bytes. A request without a body
// allocates nothing.
package http1

import (
	"errors"
	"fmt"
	"net/http"
	"strings"

	"github.com/valyala/fasthttp"

	"github.com/esi-edge/edge/internal/httpmsg"
	"github.com/esi-edge/edge/internal/listener"
)

type protocol struct {
	handler httpmsg.Handler
	opts    listener.Options
	parser  *fasthttp.Server
}

// New returns the protocol, for a listener with or without TLS.
func New(handler httpmsg.Handler, opts listener.Options) listener.Protocol {
	p := &protocol{handler: handler, opts: opts}
	p.parser = newParser(p)
	return p
}

func (p *protocol) ALPN() string { return "http/1.1" }

func (p *protocol) Preface() string { return "" }

func (p *protocol) Serve(accepted *listener.Conn) {
	c := &conn{Conn: accepted}
	c.exchange.conn = c
	_ = p.parser.ServeConn(c) // if the fault is the visitor's, refuse has told them
}

func (p *protocol) handle(ctx *fasthttp.RequestCtx) {
	c := connOf(ctx)
	c.Enter(listener.Handling)
	x := &c.exchange
	x.begin(ctx)
	if problem := x.readRequest(); problem != "" {
		x.closes, c.lingers = true, true
		httpmsg.SendError(x, http.StatusBadRequest, problem)
	} else {
		listener.Handle(c.Context(), p.handler, &x.request, x, p.opts.Logger)
	}
	x.end()
}

// refuse answers a request that fasthttp could not parse.
func (p *protocol) refuse(ctx *fasthttp.RequestCtx, err error) {
	c := connOf(ctx)
	x := &c.exchange
	x.begin(ctx)
	x.closes, c.lingers = true, true
	if _, tooLarge := errors.AsType[*fasthttp.ErrSmallBuffer](err); tooLarge {
		httpmsg.SendError(x, http.StatusRequestHeaderFieldsTooLarge,
			fmt.Sprintf("the request line and headers are larger than %d bytes (limits.request_head)", p.opts.MaxHeadBytes))
		return
	}
	reason, _, _ := strings.Cut(err.Error(), ": buffer size")
	httpmsg.SendError(x, http.StatusBadRequest, fmt.Sprintf("%.200s", reason))
}
