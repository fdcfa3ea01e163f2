package proxy

import (
	"cmp"
	"context"
	"errors"
	"io"
	"maps"
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/esi-edge/edge/internal/httpcache"
	"github.com/esi-edge/edge/internal/httpmsg"
	"github.com/esi-edge/edge/internal/store"
	"github.com/esi-edge/edge/internal/upstream"
	"github.com/esi-edge/edge/surrogate"
)

// asking is how much of a visitor's question goes to the origin. What does not, the
// edge answers itself.
type asking uint8

const (
	askWhole    asking = iota // a plain GET, or the edge's own revalidation
	askPart                   // HEAD or Range, without conditions
	askVerbatim               // all of it
)

func (m *miss) asking(r *request) asking {
	switch {
	case !r.isRead(), r.body != nil, r.wantsTunnel:
		return askVerbatim
	case m.object != nil && (m.object.IsTemplate || r.method == http.MethodGet):
		return askWhole
	case m.object == nil && m.unshared != nil && m.unshared.Value().(*store.Unshared).Plain:
		return askVerbatim
	case r.method == http.MethodHead || r.header.Has("Range"):
		return askPart
	}
	return askWhole
}

// response is an origin's answer, with its headers to the edge read.
type response struct {
	status  int
	header  httpmsg.Header // end to end, without tags
	control surrogate.Control
	ids     []string
	// changedGroups is the lines of Cache-Group-Invalidation.
	changedGroups []string
	// malformed is set if part of its key or one of its IDs may have been lost.
	malformed      error
	isTemplate     bool
	sent, received time.Time

	asked   asking
	isHead  bool
	body    io.ReadCloser
	length  int64
	renewed *store.Object // the stored response that it has confirmed, if any
}

// fetch asks the origin. The fetch lasts as long as ctx, and the reads of the request
// that it is made for as long as reader.
func (p *Proxy) fetch(ctx, reader context.Context, r *request, m *miss) (arrived *arrival) {
	resp, err := p.ask(ctx, r, m.asking(r), m.object)
	defer func() {
		if arrived == nil && resp != nil { // a panic must not keep the origin's connection
			resp.body.Close()
		}
	}()
	if err == nil && (resp.mayBePartOfTemplate(r) || !resp.renew(r, m)) {
		resp.body.Close()
		again := *r
		again.unread = true // the origin has seen this read already
		resp, err = p.ask(ctx, &again, askWhole, nil)
	}
	switch {
	case err != nil:
		return &arrival{err: err}
	case r.expected != 0 && resp.status != r.expected:
		err = unexpectedStatusError(resp.status)
	case resp.status == http.StatusSwitchingProtocols:
		return acceptTunnel(r, resp)
	case resp.isTemplate && resp.status == http.StatusPartialContent:
		err = errPartialTemplate
	case httpcache.IsServerFailure(resp.status) && p.covers(r, m, statusError(resp.status)):
		err = statusError(resp.status)
	default:
		p.invalidateWritten(r, resp)
		return p.admit(reader, r, m, resp)
	}
	resp.body.Close()
	return &arrival{err: err}
}

// maxHops is how many edges a request may have passed. More means a loop.
const maxHops = 16

func (p *Proxy) ask(ctx context.Context, r *request, asked asking, stale *store.Object) (answered *response, _ error) {
	out := upstream.Request{
		Method: r.method, Target: r.target, Header: r.header,
		Body: r.body, BodyLength: r.bodyLength, Timeout: r.route.OriginTimeout,
	}
	switch asked {
	case askWhole:
		out.Method, out.Header = http.MethodGet, httpcache.ForWhole(r.header)
		if stale != nil && !r.wish.Refresh {
			out.Header = httpcache.Revalidating(out.Header, stale.Original())
		}
	case askPart:
		out.Header = httpcache.WithoutConditions(r.header)
	case askVerbatim:
		out.Header = p.restoreStrongTags(r)
	}
	if out.Header.Has("Accept-Encoding") {
		out.Header = out.Header.With("Accept-Encoding", r.accept.Header())
	}
	if r.wantsTunnel {
		out.Header = out.Header.With("Connection", "Upgrade").With("Upgrade", "websocket")
	}
	if r.unread {
		out.Header = out.Header.With(surrogate.ReportHeader, surrogate.ReportOfRefresh)
	}
	out.Header = r.withID(out.Header)
	if hops(out.Header) > maxHops {
		return nil, errLoop
	}

	sent := p.now()
	riding := p.board(r, &out, stale)
	raw, err := r.settings.Origins[r.route.Origin.Index].Do(ctx, &out)
	defer func() {
		if answered == nil && raw != nil { // as in fetch
			raw.Body.Close()
		}
	}()
	received := p.now()
	p.metrics.countFetch(err, received.Sub(sent))
	p.alight(r, riding, sent, raw)
	if err != nil {
		return nil, err
	}
	resp := &response{
		status: raw.Status, sent: sent, received: received,
		asked: asked, isHead: out.Method == http.MethodHead, body: raw.Body, length: raw.Length,
	}
	header := http.Header{}
	raw.Header.AddTo(header)
	resp.readHeader(r, header)
	return resp, nil
}

// readHeader takes the header as the origin wrote it, and changes it.
func (resp *response) readHeader(r *request, header http.Header) {
	resp.ids, resp.malformed = surrogate.Tags(header)
	resp.changedGroups = header[surrogate.GroupInvalidationHeader]
	maps.DeleteFunc(header, func(name string, _ []string) bool {
		return surrogate.IsTagHeader(name) || name == surrogate.GroupInvalidationHeader || isEdgeField(name)
	})
	if resp.status == http.StatusSwitchingProtocols && !strings.EqualFold(header.Get("Upgrade"), "websocket") {
		resp.malformed = errors.New("it upgraded to something other than a WebSocket")
	}
	resp.setHeader(r, httpmsg.FromHTTP(header).AppendEndToEnd(nil))
}

func hops(header httpmsg.Header) (count int) {
	for hop := range header.Members("Via") {
		if strings.HasSuffix(hop, " "+surrogate.Device) {
			count++
		}
	}
	return count
}

func (resp *response) setHeader(r *request, header httpmsg.Header) {
	if !header.Has("Date") {
		header = append(header, httpmsg.Field{Name: "Date", Value: resp.received.UTC().Format(http.TimeFormat)})
	}
	control, err := surrogate.ParseControl(slices.Collect(header.Values(surrogate.ControlHeader)), surrogate.Device)
	resp.header, resp.control, resp.malformed = header, control, cmp.Or(resp.malformed, err)
	resp.ids = append(resp.ids, control.DepIDs...)
	resp.isTemplate = httpmsg.HasBody(resp.status) && asksForESI(r, &control, header)
}

func asksForESI(r *request, control *surrogate.Control, header httpmsg.Header) bool {
	mediaType := header.MediaType()
	return control.ESI() || mediaType != "text/event-stream" && r.route.ESI.Types.Match(mediaType)
}

// mayBePartOfTemplate reports whether the origin has applied a HEAD, a range or a
// condition to what may be a template, where it was meant for the assembled page.
func (resp *response) mayBePartOfTemplate(r *request) bool {
	if resp.asked == askWhole || !r.isRead() || r.body != nil {
		return false
	}
	switch resp.status {
	case http.StatusPartialContent:
		return resp.isTemplate || len(r.route.ESI.Types) > 0 && resp.header.MediaType() == "multipart/byteranges"
	case http.StatusNotModified, http.StatusPreconditionFailed:
		return resp.control.ESI()
	case http.StatusRequestedRangeNotSatisfiable:
		return resp.asked == askPart || resp.control.ESI()
	}
	return resp.isHead && resp.isTemplate
}
