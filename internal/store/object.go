package store

import (
	"slices"
	"strings"
	"time"

	"github.com/esi-edge/edge/esi"
	"github.com/esi-edge/edge/internal/coding"
	"github.com/esi-edge/edge/internal/httpcache"
	"github.com/esi-edge/edge/internal/httpmsg"
	"github.com/esi-edge/edge/internal/readcount"
	"github.com/esi-edge/edge/internal/route"
	"github.com/esi-edge/edge/surrogate"
)

// Object is a response, ready to send. Body is nil while it is on its way.
type Object struct {
	*Head
	*Body
}

// Body is a response's complete body.
type Body struct {
	Bytes []byte
	// ContentLength is the length once decoded.
	ContentLength int64
	Digest        Digest
	// Template is nil unless the body is to be assembled.
	Template *esi.Template
	parsedAs string // its TemplateType
	// Hints is the header of a 103 response for the template, if its route wants one.
	Hints []byte
}

// Head is all that a hit needs of a response's header, worked out once.
type Head struct {
	Status int
	// Lines is the header for visitors, without the fields that change from one to the
	// next. A 304 takes only the first BriefLength bytes.
	Lines       []byte
	BriefLength int
	Validators  httpcache.Validators
	WeakETag    string

	// Coding is that of the body as it is held. Only if it is Recodable may a visitor
	// get another, and only if it is Compressible is that worth it.
	Coding                  coding.Coding
	Recodable, Compressible bool
	IsTemplate              bool
	// ExtraPriority is how far its priority, which multiplies its entry's cost, is above 1.
	ExtraPriority uint8

	// Shared is true if the response may be stored, on the terms of Policy.
	Shared bool
	// Unpacked is true if it has come from a lower tier. Then Place.Route may be any route
	// with the fingerprint of its own.
	Unpacked bool
	Policy   httpcache.Policy
	Place    Place
	Cookies  route.CookieNote
	// Reads is nil unless the origin wants to be told of them.
	Reads *readcount.Counter

	// What the response brings to a page that it is part of.
	Downstream httpcache.Downstream
	Vary       []string
	SetCookies []string

	// original is the origin's header, with a reference for each line that Lines has too.
	original string
}

// Description is what [NewHead] makes a head from.
type Description struct {
	Status int
	Header httpmsg.Header // end to end, without the tag headers
	// Original is the header as the origin has sent it, or nil if that is Header.
	Original httpmsg.Header
	Received time.Time
	// Length is the body's as it was sent, or -1 if that is not known yet.
	Length int64
	// Decoded is true if the body is held without the coding that Header states.
	Decoded, IsTemplate bool
	Shared              bool
	Policy              httpcache.Policy
	Place               Place
	Cookies             route.CookieNote
	Priority            int
	Reads               *readcount.Counter
	// KeyHeaders are request headers in the key that Vary does not list.
	KeyHeaders []string
	// Personal is true if the key holds a cookie or credentials. Alone is true if the
	// response was made for one visitor, for all that the edge can tell.
	Personal, Alone bool
	// CompressPassed is true if the response may be compressed even though it is not Shared.
	CompressPassed bool
}

// ControlOf reads what a header's Surrogate-Control says to the edge.
func ControlOf(header httpmsg.Header) (surrogate.Control, error) {
	var lines []string
	for line := range header.Values(surrogate.ControlHeader) {
		lines = append(lines, strings.Clone(line)) // what is kept of it must not keep the whole header
	}
	if lines == nil {
		return surrogate.Control{}, nil
	}
	return surrogate.ParseControl(lines, surrogate.Device)
}

// Recodable reports whether the edge may change a response's coding.
func Recodable(status int, header httpmsg.Header) bool {
	if status == 206 || coding.Of(header) == coding.Unknown || httpcache.ParseDirectives(header).NoTransform {
		return false
	}
	return !checksums.IsIn(header)
}

// The lengths between which content is worth, and safe, holding in other codings.
const (
	MinRecoded = 256
	MaxRecoded = 8 << 20
)

// WorthRecoding reports whether content of this length is ever compressed by the edge.
func WorthRecoding(length int64) bool { return length >= MinRecoded && length <= MaxRecoded }

var (
	checksums = httpmsg.NamesOf("Content-MD5", "Digest", "Content-Digest", "Repr-Digest")
	// ofBody are the other fields that a 304 goes without.
	ofBody = httpmsg.NamesOf("Content-Type", "Content-Language", "Content-Encoding", "Content-Range")
)

// These size scratch space that stays on the stack.
const (
	usualHeadBytes = 1024
	usualFields    = 24
)

// NewHead prepares a head. It keeps no memory of d.Header.
func NewHead(d *Description) *Head {
	original := string(d.Header.AppendLines(make([]byte, 0, usualHeadBytes)))
	header := httpmsg.ParseLines(make(httpmsg.Header, 0, usualFields), original)
	h := &Head{
		Status: d.Status, IsTemplate: d.IsTemplate, Shared: d.Shared, Policy: d.Policy, Place: d.Place, Cookies: d.Cookies, Reads: d.Reads,
		ExtraPriority: uint8(max(d.Priority, 1) - 1),
		Validators:    httpcache.ValidatorsOf(header),
		Coding:        coding.Of(header),
		Recodable:     Recodable(d.Status, header),
		Downstream:    httpcache.DownstreamOf(header, d.Received),
		SetCookies:    slices.Collect(header.Values("Set-Cookie")),
	}
	h.Compressible = h.Recodable && coding.Compressible(header.MediaType()) && d.mayBeCompressed(h.Coding)
	h.Downstream.Private = h.Downstream.Private || d.Personal || d.Alone
	h.WeakETag = httpcache.Weaken(h.Validators.ETag)
	if !d.Shared && h.Validators.Dated {
		h.Validators = httpcache.Validators{ETag: h.Validators.ETag}
	}
	varies := h.Compressible || h.Recodable && h.Coding != coding.Identity
	if d.Decoded {
		h.Coding, h.Validators.ETag = coding.Identity, h.WeakETag
	}
	header = h.withVary(header, d.KeyHeaders, varies)
	if d.Personal {
		header = httpcache.MakePrivate(header)
	}
	h.render(header)
	if d.Original != nil {
		original = string(d.Original.AppendLines(nil))
	}
	h.ownStrings(original)
	return h
}

// mayBeCompressed does not ask the route about a stored response, which outlives a change to that
// setting. One that is not stored is compressed as a stream, and so at any size.
func (d *Description) mayBeCompressed(c coding.Coding) bool {
	if d.Shared {
		return c != coding.Identity || d.Length < 0 || WorthRecoding(d.Length)
	}
	return d.CompressPassed && httpmsg.HasBody(d.Status) && (d.Length < 0 || d.Length >= MinRecoded)
}

// withVary changes the header in place.
func (h *Head) withVary(header httpmsg.Header, keyHeaders []string, byEncoding bool) httpmsg.Header {
	for name := range header.Members("Vary") {
		h.Vary = append(h.Vary, name)
	}
	stated := len(h.Vary)
	if byEncoding {
		keyHeaders = append(slices.Clip(keyHeaders), "Accept-Encoding")
	}
	for _, name := range keyHeaders {
		if !slices.ContainsFunc(h.Vary, func(listed string) bool { return strings.EqualFold(listed, name) }) {
			h.Vary = append(h.Vary, name)
		}
	}
	if len(h.Vary) == stated {
		return header
	}
	header = slices.DeleteFunc(header, func(f httpmsg.Field) bool { return f.Is("Vary") })
	return append(header, httpmsg.Field{Name: "Vary", Value: strings.Join(h.Vary, ", ")})
}

func (h *Head) render(header httpmsg.Header) {
	brief, rest := make([]byte, 0, usualHeadBytes), make([]byte, 0, usualHeadBytes)
	for i := range header {
		switch f := &header[i]; {
		case h.omits(f):
		case ofBody.Has(f) || checksums.Has(f):
			rest = httpmsg.AppendLine(rest, f.Name, f.Value)
		default:
			brief = httpmsg.AppendLine(brief, f.Name, f.Value)
		}
	}
	if h.Status == 200 && (h.IsTemplate || h.Shared && !header.Has("Accept-Ranges")) {
		rest = httpmsg.AppendLine(rest, "Accept-Ranges", "bytes")
	}
	brief = httpmsg.AppendLine(brief, "Via", "1.1 edge")
	h.Lines, h.BriefLength = slices.Concat(brief, rest), len(brief)
}

// AppendBrief appends the fields that a 304 has.
func AppendBrief(dst, header httpmsg.Header) httpmsg.Header {
	for i := range header {
		if f := &header[i]; !ofBody.Has(f) && !checksums.Has(f) {
			dst = append(dst, *f)
		}
	}
	return dst
}

func (h *Head) omits(f *httpmsg.Field) bool {
	switch {
	case f.IsAny(surrogate.ControlHeader, "Content-Length", "ETag"):
		return true
	case f.Is("Content-Encoding"):
		return h.Coding != coding.Unknown
	case f.Is("Age"):
		return h.Shared || h.IsTemplate
	}
	// What a template says of itself is not true of the page.
	return h.IsTemplate && (checksums.Has(f) || isCacheControl(f) ||
		f.IsAny("Expires", "Last-Modified", "Date", "Vary", "Accept-Ranges", "Content-Range"))
}

// isCacheControl also knows the fields that are targeted at one CDN (RFC 9213).
func isCacheControl(f *httpmsg.Field) bool {
	const name = "Cache-Control"
	return len(f.Name) >= len(name) && strings.EqualFold(f.Name[len(f.Name)-len(name):], name)
}

// objectBytes is the size of an Object, a Head and a Body.
const objectBytes = 496

// Size returns the memory that a complete object holds.
func (o *Object) Size() int64 {
	size := objectBytes + len(o.Lines) + len(o.original) + len(o.WeakETag) + len(o.Place.Host) + len(o.Cookies) + cap(o.Hints)
	size += int(o.Reads.Size())
	for _, name := range o.Vary {
		size += 24 + len(name)
	}
	return allocated(size) + o.contentSize()
}
