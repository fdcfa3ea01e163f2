package rules

import (
	"slices"
	"strings"

	"github.com/esi-edge/edge/internal/httpmsg"
)

// field is a header that a rule sets.
type field struct {
	name  string
	value *template
	// tellsNothing is true if the value is only a copy of what the origin gets anyway: see [field.classify].
	tellsNothing bool
}

// edits is what a rule does to a header.
type edits struct {
	set    []field
	remove []string
	// names are those of both.
	names []string
}

func (e *edits) isEmpty() bool { return len(e.names) == 0 }

// compute returns the fields to set. An empty value stands for none.
func (e *edits) compute(v *values, into httpmsg.Header) (httpmsg.Header, error) {
	for i := range e.set {
		value, err := e.set[i].render(v)
		if err != nil {
			return nil, err
		}
		into = append(into, httpmsg.Field{Name: e.set[i].name, Value: value})
	}
	return into, nil
}

func (f *field) render(v *values) (value string, err error) {
	switch f.name {
	case "Location", "Content-Location":
		return f.value.renderLocation(v)
	case "Set-Cookie":
		value, err = f.value.render(v, inCookie)
	default:
		value, err = f.value.render(v, inHeader)
	}
	return httpmsg.TrimSpace(value), err
}

func inHeader(before []byte, _ *segment, value string) []byte {
	for i := range len(value) {
		if c := value[i]; c < ' ' && c != '\t' || c == 0x7f {
			before = httpmsg.AppendEscape(before, c)
		} else {
			before = append(before, c)
		}
	}
	return before
}

// inCookie keeps a visitor's value from adding an attribute.
func inCookie(before []byte, s *segment, value string) []byte {
	if s.flow()&ofStranger == 0 {
		return inHeader(before, s, value)
	}
	return appendEscaped(before, value, `;,"\`)
}

// apply also takes away the fields that a recipient might take for those that are set or removed.
func (e *edits) apply(arena *httpmsg.Arena, header, computed httpmsg.Header) httpmsg.Header {
	return arena.Header(func(dst httpmsg.Header) httpmsg.Header {
		for i := range header {
			// A cookie is set beside the others.
			if f := &header[i]; !f.ReadsAsAny(e.names...) || f.Is("Set-Cookie") && !f.IsAny(e.remove...) {
				dst = append(dst, *f)
			}
		}
		for _, f := range computed {
			if f.Value != "" {
				dst = append(dst, f)
			}
		}
		return dst
	})
}

// A copied header has the value of another, or the visitor's address if from is empty.
type copied struct{ name, from string }

// classify decides whether a header for the origin must join the cache key. It need not if the origin
// learns nothing from it: then the origin's own Vary says whether it matters.
func (f *field) classify(when *expression) (c copied, isCopy bool) {
	ownName := func(e *expression) bool {
		others := e.reads & ofVisitor &^ ofHeader
		if f.name == "Cookie" {
			others &^= ofCookie
		}
		return others == 0 && !slices.ContainsFunc(e.headers, func(name string) bool { return name != f.name })
	}
	if when != nil && !ownName(when) || isPartOfURL(f.name) {
		return c, false
	}
	if e := f.value.sole(); e != nil && e.copies && (e.reads == ofIP || e.reads == ofHeader && !isCredential(e.headers[0])) {
		f.tellsNothing = true
		return copied{f.name, strings.Join(e.headers, "")}, true
	}
	// A header that is tidied up, such as Cookie without the trackers.
	f.tellsNothing = f.value.reads()&ofVisitor != 0 && f.value.reads()&^ofVisitor == 0 &&
		!slices.ContainsFunc(f.value.segments, func(s segment) bool { return s.expr != nil && !ownName(s.expr) })
	return c, false
}

// isPartOfURL reports whether origins take a header for part of the URL, and so never name it in Vary.
func isPartOfURL(name string) bool {
	f := httpmsg.Field{Name: name}
	return f.IsAny("Host", "Forwarded", "X-Original-URL", "X-Rewrite-URL") || strings.HasPrefix(name, "X-Forwarded-") && name != "X-Forwarded-For"
}

func isCredential(name string) bool { return name == "Cookie" || name == "Authorization" }
