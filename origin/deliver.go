package origin

import (
	"io"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/esi-edge/edge/internal/cachekey"
	"github.com/esi-edge/edge/internal/httpcache"
	"github.com/esi-edge/edge/internal/httpmsg"
	"github.com/esi-edge/edge/surrogate"
)

// deliver sends a document. After an error nothing has been written.
func (x *exchange) deliver(w http.ResponseWriter, d *document) error {
	var own surrogate.Control
	if lines := d.header[surrogate.ControlHeader]; x.edge && lines != nil {
		own, _ = surrogate.ParseControl(lines, surrogate.Device)
	}
	b := newBody(x, d, placement(x.edge && len(d.segments) > 1))
	b.keepsESI = own.ESI()
	if err := b.add(d, 0); err != nil {
		return err
	}

	header, edgeStores := d.fields, false
	// If the handler set no Cache-Control, that of outer middleware applies, as it would without a
	// cache.
	if outer := w.Header()["Cache-Control"]; outer != nil && !header.Has("Cache-Control") {
		header = append(header, httpmsg.Field{Name: "Cache-Control", Value: strings.Join(outer, ", ")})
	}
	var control string
	if x.edge {
		control, edgeStores = x.surrogateControl(d, b, &own)
	} else {
		control = x.tokenForClient(d)
	}
	if control != "" {
		header = append(header, httpmsg.Field{Name: surrogate.ControlHeader, Value: control})
	}
	if !edgeStores { // or the edge says it, from the cacheid
		header = d.labelled(header)
	}
	if len(b.parts) > 0 {
		header = withParts(header, b.parts)
	}
	if len(d.segments) > 1 {
		header = header.With("Content-Length", strconv.Itoa(b.length))
	}

	// A template gets an ETag only for an edge that must revalidate it. Anyone else would take that
	// ETag for the assembled page's.
	isStored := len(d.segments) == 1 || edgeStores && len(d.checks) > 0
	if isStored && d.wantsETag() && !header.Has("ETag") {
		header = append(header, httpmsg.Field{Name: "ETag", Value: d.etag()})
	}

	status, r := d.status, d.call.Request
	if d.rule != nil && status == http.StatusOK && isStored && r.Method != http.MethodPost && isConditional(r.Header) {
		validators := httpcache.ValidatorsOf(header)
		if httpcache.Precondition(httpmsg.FromHTTP(r.Header), &validators) == http.StatusNotModified {
			status, b.pieces = http.StatusNotModified, nil
		}
	}
	if contentType, stated := d.header["Content-Type"]; stated && contentType == nil {
		w.Header()["Content-Type"] = nil
	}
	setFields(w.Header(), header)
	w.WriteHeader(status)
	b.send(w)
	return nil
}

// setFields is [copyHeader] for a list, with one allocation for all its values.
func setFields(to http.Header, fields httpmsg.Header) {
	if len(to) > 0 {
		for _, f := range fields {
			if name := http.CanonicalHeaderKey(f.Name); !addsUp(name) {
				delete(to, name)
			}
		}
	}
	values := make([]string, len(fields))
	for i, f := range fields {
		name := http.CanonicalHeaderKey(f.Name)
		if earlier := to[name]; earlier != nil {
			to[name] = append(earlier, f.Value)
		} else {
			values[i], to[name] = f.Value, values[i:i+1:i+1]
		}
	}
}

// send joins a page's pieces, since net/http makes a system call for every 4 KiB of small writes, and
// at most two for a large one.
func (b *body) send(w io.Writer) {
	if len(b.pieces) > 1 && b.length <= maxBufferBytes {
		joined := newBuffer()
		defer joined.release()
		joined.bytes = slices.Grow(joined.bytes, b.length)
		for _, piece := range b.pieces {
			joined.bytes = append(joined.bytes, piece...)
		}
		b.pieces = append(b.pieces[:0], joined.bytes)
	}
	for _, piece := range b.pieces {
		if _, err := w.Write(piece); err != nil {
			return // the visitor has left
		}
	}
}

func (d *document) wantsETag() bool {
	return d.rule != nil && d.signature != digest{} && (len(d.checks) > 0 || d.rule.Revalidate)
}

// labelled adds what downstream caches must know: Vary or private if the key holds more than the URL,
// and no-store if the document may not be stored.
func (d *document) labelled(header httpmsg.Header) httpmsg.Header {
	if d.noStoreDownstream {
		header = header.Without("Expires", "CDN-Cache-Control").With("Cache-Control", "no-store")
	}
	if d.rule == nil {
		return header
	}
	personal := d.rule.Generator != nil
	for _, k := range d.rule.Key {
		switch {
		case k.Source == FromLocale:
			header = append(header, httpmsg.Field{Name: "Vary", Value: "Accept-Language"})
		case k.Source == FromHeader && cachekey.DescribesClient(k.Name):
			header = append(header, httpmsg.Field{Name: "Vary", Value: k.Name})
		case !k.Source.isInURL() && !k.Source.isInBody():
			personal = true
		}
	}
	if personal {
		return httpcache.MakePrivate(header)
	}
	return header
}

// withParts restricts a page's Cache-Control and Vary by those of its fragments, and adds their
// cookies, as the edge would.
func withParts(header httpmsg.Header, parts []*document) httpmsg.Header {
	policy, at := httpcache.Unrestricted(), time.Now()
	restrict := func(h httpmsg.Header) {
		part := httpcache.DownstreamOf(h, at)
		part.Private = part.Private || h.Has("Set-Cookie")
		policy.Restrict(&part, 0)
	}
	restrict(header)
	vary, own := slices.Collect(header.Members("Vary")), slices.Collect(header.Values("Set-Cookie"))
	for i, part := range parts {
		if i > 0 && part.rule != nil && part.rule == parts[i-1].rule &&
			slices.Equal(part.fields, parts[i-1].fields) && part.header["Set-Cookie"] == nil {
			continue // the rows of a list say the same
		}
		fields := part.labelled(part.fields)
		restrict(fields)
		if asked := part.call.Request.Header; part.rule == nil && (asked.Get("Cookie") != "" || asked.Get("Authorization") != "") {
			policy.Private = policy.Private || !httpcache.ParseDirectives(fields).Public
		}
		vary = slices.AppendSeq(vary, fields.Members("Vary"))
		for cookie := range fields.Values("Set-Cookie") {
			if !slices.ContainsFunc(own, func(other string) bool { return httpmsg.CookieName(other) == httpmsg.CookieName(cookie) }) {
				header = append(header, httpmsg.Field{Name: "Set-Cookie", Value: cookie})
			}
		}
	}
	header = header.Without("Expires", "CDN-Cache-Control").With("Cache-Control", string(policy.Append(nil)))
	slices.Sort(vary)
	if len(vary) > 0 {
		header = header.With("Vary", strings.Join(slices.Compact(vary), ", "))
	}
	return header
}
