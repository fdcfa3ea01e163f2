package site

import (
	"io"
	"log"
	"net"
	"strconv"
	"strings"
	"sync/atomic"

	"github.com/valyala/fasthttp"
)

// Dialect is how a proxy wants to be told about includes and keys.
type Dialect int

// The dialects.
const (
	Surrogate Dialect = iota // ESI, announced by Surrogate-Control
	XESI                     // ESI, announced by X-Esi
	SSI
)

// ContentType is that of every response.
const ContentType = "text/html; charset=utf-8"

// FetchHeader says which of its origin's [Origin.Requests] an item was fetched by.
const FetchHeader = "X-Fetch"

const lifetime = "max-age=86400"

// Origin serves the site to one proxy, and counts its requests.
type Origin struct {
	site     *Site
	dialect  Dialect
	listener net.Listener
	requests atomic.Int64
}

// Listen starts an origin on loopback.
func (s *Site) Listen(dialect Dialect) (*Origin, error) {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		return nil, err
	}
	o := &Origin{site: s, dialect: dialect, listener: listener}
	// Connections that end with their proxy are not worth a complaint.
	server := &fasthttp.Server{Handler: o.serve, WriteBufferSize: 32 << 10, Logger: log.New(io.Discard, "", 0)}
	// Should it fail, the proxy's answers show it.
	go func() { _ = server.Serve(listener) }()
	return o, nil
}

// Address is where the origin listens.
func (o *Origin) Address() *net.TCPAddr { return o.listener.Addr().(*net.TCPAddr) }

// Requests is how many have arrived so far.
func (o *Origin) Requests() int64 { return o.requests.Load() }

// Close stops listening.
func (o *Origin) Close() error { return o.listener.Close() }

func (o *Origin) serve(ctx *fasthttp.RequestCtx) {
	fetch := o.requests.Add(1)
	path := string(ctx.Path())
	var body []byte
	if strings.HasPrefix(path, pages) {
		body = o.site.page(path, o.include)
	} else {
		visitor, _ := numberAfter(string(ctx.Request.Header.Cookie(UserCookie)), "")
		body = o.site.Body(path, visitor)
	}
	if body == nil {
		ctx.NotFound()
		return
	}
	o.describe(&ctx.Response.Header, path)
	if strings.HasPrefix(path, Item) {
		ctx.Response.Header.Set(FetchHeader, strconv.FormatInt(fetch, 10))
	}
	ctx.Response.SetBodyRaw(body)
}

func (o *Origin) include(src string) []byte {
	if o.dialect == SSI {
		return []byte(`<!--# include virtual="` + src + `" -->`)
	}
	return []byte(`<esi:include src="` + src + `"/>`)
}

func (o *Origin) describe(h *fasthttp.ResponseHeader, path string) {
	h.SetContentType(ContentType)
	if path == Uncacheable {
		h.Set("Cache-Control", "no-store")
		return
	}
	h.Set("Cache-Control", "public, "+lifetime)
	template := strings.HasPrefix(path, pages)
	if template && o.dialect == XESI {
		h.Set("X-Esi", "1")
	}
	if o.dialect != Surrogate {
		return
	}
	if template {
		h.Set("Surrogate-Control", lifetime+`, content="ESI/1.0"`)
	} else if path == user {
		h.Set("Surrogate-Control", lifetime+`, cacheid="(,`+UserCookie+`)"`)
	} else if n, ok := numberAfter(path, Fragment); ok {
		h.Set("Surrogate-Control", lifetime+`, depid="`+FragmentID(n)+`"`)
	} else if n, ok := numberAfter(path, Entry); ok {
		h.Set("Xkey", "entry-"+strconv.Itoa(n)+" "+GroupID(n))
	}
}
