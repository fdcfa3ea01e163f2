package http3

import (
	"bytes"
	"cmp"
	"context"
	"io"
	"strings"
	"sync"

	"github.com/esi-edge/edge/internal/httpmsg"
)

// Announce returns a handler whose responses tell the visitor that HTTP/3 is served. An origin's own
// Alt-Svc is dropped, since it tells of ways to the origin.
func Announce(handler httpmsg.Handler) httpmsg.Handler { return announcer{handler} }

type announcer struct{ handler httpmsg.Handler }

var announcements = sync.Pool{New: func() any { return new(announcement) }}

func (a announcer) Serve(ctx context.Context, req *httpmsg.Request, w httpmsg.Responder) {
	// The socket's port may be mapped to another, so the one that the visitor has used is named.
	_, port := httpmsg.SplitHost(req.Host)
	wrapped := announcements.Get().(*announcement)
	wrapped.Responder, wrapped.port = w, cmp.Or(port, "443")
	a.handler.Serve(ctx, req, wrapped)
	if cap(wrapped.header) <= gatherSize {
		*wrapped = announcement{header: wrapped.header}
		announcements.Put(wrapped)
	}
}

// announcement adds Alt-Svc to one response.
type announcement struct {
	httpmsg.Responder
	port   string
	header []byte
}

func (a *announcement) Send(status int, header []byte, length int64, body [][]byte) {
	a.Responder.Send(status, a.addTo(header), length, body)
}

func (a *announcement) Stream(status int, header []byte, length int64, first []byte) io.Writer {
	return a.Responder.Stream(status, a.addTo(header), length, first)
}

func (a *announcement) addTo(header []byte) []byte {
	const name = "Alt-Svc:"
	a.header = a.header[:0]
	for line := range bytes.Lines(header) {
		if len(line) < len(name) || line[len(name)-1] != ':' || !strings.EqualFold(httpmsg.View(line[:len(name)]), name) {
			a.header = append(a.header, line...)
		}
	}
	a.header = append(append(append(a.header, name+` h3=":`...), a.port...), `"; ma=86400`+"\r\n"...)
	return a.header
}
