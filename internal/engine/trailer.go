package engine

import (
	"slices"

	"github.com/esi-edge/edge/internal/forwarded"
	"github.com/esi-edge/edge/internal/httpmsg"
	"github.com/esi-edge/edge/internal/route"
	"github.com/esi-edge/edge/internal/upstream"
	"github.com/esi-edge/edge/surrogate"
)

// A trailer and an interim response are never judged, so they are never stored or shared either.
// Only the visitor whose own request was sent gets them.

// Trailer is what follows the body of a response that is not stored.
type Trailer struct {
	raw   *upstream.Response
	route *route.Route
}

func (t Trailer) guard() forwarded.TrailerGuard {
	return forwarded.GuardTrailer(t.raw.Header, func(f *httpmsg.Field) bool { return isTagField(f) || t.route.Response.Names(f) })
}

// Announced returns the names that the origin has announced, as the value of a Trailer field.
func (t Trailer) Announced() string {
	if t.raw == nil || !t.raw.Header.Has("Trailer") {
		return ""
	}
	return t.guard().Announced(t.raw.Header)
}

// Lines returns the fields in wire format, once the body has been read to its end.
func (t Trailer) Lines() []byte {
	if t.raw == nil || len(t.raw.Trailer) == 0 {
		return nil
	}
	return t.guard().Filter(t.raw.Trailer).AppendLines(nil)
}

// InterimLines returns what a visitor may see of the header of a 1xx response, in wire format.
// Browsers ignore a cookie there, and a route may be stripping it.
func InterimLines(via *route.Route, header httpmsg.Header) []byte {
	return slices.DeleteFunc(header.AppendEndToEnd(nil), func(f httpmsg.Field) bool {
		return isForEdge(&f) || f.IsAny(surrogate.ControlHeader, "Content-Length", "Set-Cookie") || via.Response.Names(&f)
	}).AppendLines(nil)
}
