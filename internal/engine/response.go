package engine

import (
	"cmp"
	"errors"
	"io"
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/esi-edge/edge/internal/coding"
	"github.com/esi-edge/edge/internal/forwarded"
	"github.com/esi-edge/edge/internal/httpcache"
	"github.com/esi-edge/edge/internal/httpmsg"
	"github.com/esi-edge/edge/internal/store"
	"github.com/esi-edge/edge/internal/upstream"
	"github.com/esi-edge/edge/surrogate"
)

// Response is an origin's response, with its headers to the edge read. Once amended, it does not change.
type Response struct {
	Status  int
	Header  httpmsg.Header // end to end, without tags
	Control surrogate.Control
	IDs     []string // sorted, each once
	// Malformed is set if part of its key or one of its IDs may have been lost.
	Malformed      error
	IsTemplate     bool
	Sent, Received time.Time
	// Relayed is nil if it has come straight from the origin.
	Relayed *Relayed

	raw       *upstream.Response
	asked     Asked
	isHead    bool
	body      io.ReadCloser
	length    int64
	renewed   *store.Object // the stored response that it has confirmed, if any
	amendment *Amendment    // nil for most
}

// NewResponse reads the head of the response to a request.
func NewResponse(r *Request, raw *upstream.Response, sent, received time.Time) *Response {
	resp := &Response{Status: raw.Status, Sent: sent, Received: received, raw: raw, body: raw.Body, length: raw.Length}
	ids, err := tagsOf(raw.Header)
	if raw.Status == http.StatusSwitchingProtocols && !strings.EqualFold(raw.Header.Get("Upgrade"), "websocket") {
		err = errors.New("it upgraded to something other than a WebSocket")
	}
	resp.Malformed = err
	header := slices.DeleteFunc(raw.Header.AppendEndToEnd(make(httpmsg.Header, 0, len(raw.Header)+1)), func(f httpmsg.Field) bool { return isForEdge(&f) })
	resp.read(r, header, ids)
	return resp
}

// isForEdge reports whether a field of a response is neither stored nor passed on.
func isForEdge(f *httpmsg.Field) bool {
	return isTagField(f) || f.Is(surrogate.GroupInvalidationHeader) || forwarded.IsEdgeField(f)
}

func isTagField(f *httpmsg.Field) bool { return surrogate.IsTagHeader(http.CanonicalHeaderKey(f.Name)) }

// tagsOf returns IDs that do not keep the rest of the header in memory.
func tagsOf(header httpmsg.Header) ([]string, error) {
	var tags http.Header
	for i := range header {
		if f := &header[i]; isTagField(f) {
			if tags == nil {
				tags = http.Header{}
			}
			tags.Add(f.Name, strings.Clone(f.Value))
		}
	}
	return surrogate.Tags(tags)
}

// read completes a new response from its header, and from the IDs that the header does not hold.
func (resp *Response) read(r *Request, header httpmsg.Header, ids []string) {
	if !header.Has("Date") {
		header = append(header, httpmsg.Field{Name: "Date", Value: resp.Received.UTC().Format(http.TimeFormat)})
	}
	control, err := store.ControlOf(header)
	ids = append(ids, control.DepIDs...)
	slices.Sort(ids)
	resp.Header, resp.Control, resp.IDs, resp.Malformed = header, control, slices.Compact(ids), cmp.Or(resp.Malformed, err)

	mediaType := header.MediaType()
	byRoute := mediaType != "text/event-stream" && r.Route.ESI.Types.Match(mediaType)
	resp.IsTemplate = httpmsg.HasBody(resp.Status) && (control.ESI() || byRoute)
}

// completed returns the response to go on with: this one or, if it confirms the stale copy, that
// copy with its header brought up to date. It returns nil if the whole body is needed after all.
func (resp *Response) completed(r *Request, l *lookup) (*Response, error) {
	if resp.mayBePartOfTemplate(r) {
		return nil, nil
	}
	if l.object == nil {
		return resp, nil
	}
	stored := l.object.Original()
	if !resp.confirms(l.object, stored) {
		return resp, nil
	}
	// The body is the same, so its cacheid and its need for ESI are too.
	was, _ := store.ControlOf(stored)
	var kept surrogate.Control
	if resp.Control.CacheID == nil {
		kept.CacheID = was.CacheID
	} else if resp.Control.CacheID.String() != was.CacheID.String() {
		return nil, nil
	}
	if !resp.Control.ESI() {
		kept.Content = was.Content
	}
	update := resp.unamended()
	if update == nil {
		update = resp.Header
	}
	header := keepVary(httpcache.Freshen(stored, update), stored)
	if line, _ := kept.Format(); line != "" && resp.Header.Has(surrogate.ControlHeader) {
		header = append(header, httpmsg.Field{Name: surrogate.ControlHeader, Value: line})
	}

	merged := new(*resp)
	merged.renewed, merged.Status, merged.length = l.object, l.object.Status, int64(len(l.object.Bytes))
	merged.read(r, header, slices.Concat(resp.IDs, l.entry.Item().IDs))
	merged.amendment = nil
	if err := merged.amend(r); err != nil || merged.IsTemplate != l.object.IsTemplate {
		return nil, err
	}
	if merged.renewed != nil && merged.bringsBack(r, stored, update) {
		return nil, nil
	}
	return merged, nil
}

// mayBePartOfTemplate reports whether the origin has applied a HEAD, a range or a
// condition to what may be a template, where it was meant for the assembled page.
func (resp *Response) mayBePartOfTemplate(r *Request) bool {
	if resp.asked == AskedWhole || !r.IsRead() || r.Body != nil {
		return false
	}
	switch resp.Status {
	case http.StatusPartialContent:
		// Several ranges have a type of their own, by which neither a route nor a rule can tell.
		return resp.IsTemplate || (len(r.Route.ESI.Types) > 0 || r.Settings.Amend != nil) && resp.Header.MediaType() == "multipart/byteranges"
	case http.StatusNotModified, http.StatusPreconditionFailed:
		return resp.Control.ESI()
	case http.StatusRequestedRangeNotSatisfiable:
		return resp.asked == AskedPart || resp.Control.ESI()
	}
	return resp.isHead && resp.IsTemplate
}

func (resp *Response) confirms(o *store.Object, stored httpmsg.Header) bool {
	if !resp.isHead {
		return resp.asked == AskedWhole && resp.Status == http.StatusNotModified
	}
	otherLength := resp.length >= 0 && coding.Of(resp.Header) == o.Coding && resp.length != int64(len(o.Bytes))
	return resp.Status == o.Status && !otherLength && httpcache.SameContent(stored, resp.Header)
}

// keepVary puts back the names that an update has left out of Vary. A web server's 304
// may list only Accept-Encoding for a body that the application made for one cookie.
func keepVary(updated, stored httpmsg.Header) httpmsg.Header {
	for name := range stored.Members("Vary") {
		if !updated.HasMember("Vary", name) {
			updated = updated.With("Vary", strings.Join(append(slices.Collect(updated.Members("Vary")), name), ", "))
		}
	}
	return updated
}

// isWhole reports whether the edge has, or will get, all of the body.
func (resp *Response) isWhole() bool {
	return resp.renewed != nil || !resp.isHead && resp.Status != http.StatusPartialContent && resp.Status != http.StatusNotModified
}

// originStatus is the status that the origin sent.
func (resp *Response) originStatus() int {
	if resp.renewed != nil && !resp.isHead {
		return http.StatusNotModified
	}
	return resp.Status
}
