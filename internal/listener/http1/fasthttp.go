package http1

import (
	"bytes"
	"io"
	"math"
	"net/http"
	"strings"

	"github.com/valyala/fasthttp"

	"github.com/esi-edge/edge/internal/httpmsg"
	"github.com/esi-edge/edge/internal/listener"
)

// fasthttp is made for applications, and lets through requests that a proxy must refuse. This file
// holds the work-arounds.

// newParser sets fasthttp up to parse requests and frame their bodies, and nothing else.
func newParser(p *protocol) *fasthttp.Server {
	return &fasthttp.Server{
		Handler:        p.handle,
		ErrorHandler:   p.refuse,
		HeaderReceived: respellExpect,
		// The edge may need the body before it has asked the origin, so it sends the 100 itself.
		ExpectHandler: func(ctx *fasthttp.RequestCtx) int {
			if ctx.Request.Header.IsHTTP11() {
				_ = connOf(ctx).Send([]byte("HTTP/1.1 100 Continue\r\n\r\n"))
			}
			return http.StatusContinue
		},
		ReadBufferSize:  p.opts.MaxHeadBytes,
		WriteBufferSize: 256,
		// The listener counts connections itself. fasthttp's count lags, and its refusal is never sent.
		Concurrency: math.MaxInt32,
		// With streaming this is not a limit, but how much is read before the handler runs.
		StreamRequestBody:             true,
		MaxRequestBodySize:            1,
		DisablePreParseMultipartForm:  true,
		DisableHeaderNamesNormalizing: true,
		NoDefaultServerHeader:         true,
		NoDefaultDate:                 true,
		NoDefaultContentType:          true,
		LazyRequestTime:               true,
		SecureErrorLogMessage:         true,
	}
}

// respellExpect rewrites an Expect header in the one spelling that fasthttp knows. It would
// overlook any other case, and wait for a body whose sender waits for a 100.
func respellExpect(parsed *fasthttp.RequestHeader) fasthttp.RequestConfig {
	if hasBody(parsed) {
		var room [32]httpmsg.Field
		if httpmsg.ParseLines(room[:0], httpmsg.View(parsed.RawHeaders())).HasMember("Expect", "100-continue") {
			parsed.Set("Expect", "100-continue")
		}
	}
	return fasthttp.RequestConfig{}
}

// chunkedLength is fasthttp's length of a chunked body.
const chunkedLength = -1

func hasBody(parsed *fasthttp.RequestHeader) bool {
	return parsed.ContentLength() > 0 || parsed.ContentLength() == chunkedLength
}

// conn is the connection as fasthttp gets it. It sees the bytes that fasthttp reads, and drops
// those that fasthttp writes, since the exchange has already sent the response.
type conn struct {
	*listener.Conn
	exchange exchange
	lingers  bool   // the visitor may still be sending when the connection closes
	lastRead []byte // in fasthttp's buffer, until the next read
	trailer  trailerWatch
}

func connOf(ctx *fasthttp.RequestCtx) *conn { return ctx.Conn().(*conn) }

func (c *conn) Read(p []byte) (int, error) {
	n, err := c.Conn.Read(p)
	c.lastRead = p[:n]
	if c.trailer.on {
		c.trailer.scan(c.lastRead)
	}
	if was := c.Phase(); n > 0 && (was == listener.Idle || was == listener.Fresh) {
		c.Enter(listener.Reading)
		if was == listener.Fresh && endsLinesInLF(p[:n]) {
			// fasthttp would wait for a CRLF that never comes.
			listener.Refuse(c.Conn, http.StatusBadRequest, "the request's lines do not end in CRLF")
			c.lingers = true
			return 0, io.EOF
		}
	}
	return n, err
}

// hasWhole reports whether the last read has brought a request's head and all of a small body. fasthttp
// does not tell what it has buffered.
func (c *conn) hasWhole(parsed *fasthttp.RequestHeader) bool {
	length := parsed.ContentLength()
	return length <= min(httpmsg.SmallBody, len(c.lastRead)) && bytes.HasSuffix(c.lastRead[:len(c.lastRead)-length], parsed.RawHeaders())
}

func (c *conn) Write(p []byte) (int, error) { return len(p), nil }

func (c *conn) Close() error {
	if c.lingers {
		c.Linger()
	}
	return c.Conn.Close()
}

func endsLinesInLF(request []byte) bool {
	end := bytes.IndexByte(request, '\n')
	return end > 0 && request[end-1] != '\r'
}

// parseFields appends the raw lines to header. It refuses what two servers could split into requests differently.
func parseFields(header httpmsg.Header, raw string) (_ httpmsg.Header, problem string) {
	encoded := false
	for raw != "" && raw != "\r\n" {
		end := strings.IndexByte(raw, '\n')
		if end < 1 || raw[end-1] != '\r' || raw[0] == ' ' || raw[0] == '\t' {
			return header, "a header line is folded, or does not end in CRLF"
		}
		colon := 0
		for colon < end && raw[colon] != ':' && raw[colon] != ' ' {
			colon++
		}
		if raw[colon] != ':' {
			return header, "a header name holds a space"
		}
		f := httpmsg.Field{Name: raw[:colon], Value: httpmsg.TrimSpace(raw[colon+1 : end-1])}
		if f.Is("Transfer-Encoding") {
			encoded = true
			if !strings.EqualFold(f.Value, "chunked") {
				return header, "only Transfer-Encoding: chunked is supported"
			}
		}
		header, raw = append(header, f), raw[end+1:]
	}
	if encoded && header.Has("Content-Length") {
		return header, "the request has both Content-Length and Transfer-Encoding"
	}
	return header, ""
}

// trailerWatch looks for a bare LF after the last chunk of a body. fasthttp ends a trailer
// there, so what a proxy in front took for the rest of it would be the next request. The watch
// does not parse chunk sizes, so body data can match too. That only closes the connection.
type trailerWatch struct {
	on         bool
	lineLength int
	afterCR    bool
	afterZero  bool // a line has begun with 0, and no empty one has followed
	sawBareLF  bool
}

// watchTrailer starts with the read that completed the head, which may have brought the body too.
func (c *conn) watchTrailer() {
	c.trailer = trailerWatch{on: true}
	c.trailer.scan(c.lastRead)
}

func (w *trailerWatch) scan(p []byte) {
	for len(p) > 0 && !w.sawBareLF {
		line, rest, ended := bytes.Cut(p, []byte("\n"))
		if len(line) > 0 {
			w.afterZero = w.afterZero || w.lineLength == 0 && line[0] == '0'
			w.lineLength, w.afterCR = w.lineLength+len(line), line[len(line)-1] == '\r'
		}
		p = rest
		if ended {
			w.sawBareLF, w.afterZero = w.afterZero && !w.afterCR, w.afterZero && w.lineLength > 1
			w.lineLength, w.afterCR = 0, false
		}
	}
}
