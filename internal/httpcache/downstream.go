package httpcache

import (
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/esi-edge/edge/internal/httpmsg"
)

// Downstream is what a part of an assembled page allows browsers and other caches
// beyond the edge to do.
type Downstream struct {
	NoStore, NoCache, Private, Public            bool
	MustRevalidate, ProxyRevalidate, NoTransform bool
	MaxAge, SharedMaxAge                         time.Duration
}

// DownstreamOf reads a part's Cache-Control and Expires. Surrogate-Control has no say:
// it can be generous because the edge is purged, and browsers are not.
func DownstreamOf(response httpmsg.Header, received time.Time) Downstream {
	d := ParseDirectives(response)
	targeted := parseTargeted(response) // no say in the lifetime either, but it can tell of privacy
	maxAge := expiresLifetime(response, received)
	if d.MaxAge.Set {
		maxAge = d.MaxAge.Value
	}
	return Downstream{
		NoStore:         d.NoStore,
		NoCache:         d.NoCache || !d.speaksOfLifetime() && !response.Has("Expires"),
		Private:         d.Private || targeted.Private || len(d.Unshared)+len(targeted.Unshared) > 0,
		Public:          d.Public,
		MustRevalidate:  d.MustRevalidate,
		ProxyRevalidate: d.ProxyRevalidate,
		NoTransform:     d.NoTransform,
		MaxAge:          maxAge,
		SharedMaxAge:    d.sharedLifetime(maxAge),
	}
}

// Unrestricted returns the value that any part restricts.
func Unrestricted() Downstream {
	return Downstream{Public: true, MaxAge: forever, SharedMaxAge: forever}
}

// Restrict makes d as strict as a part of the given age.
func (d *Downstream) Restrict(part *Downstream, age time.Duration) {
	age = age.Truncate(time.Second)
	d.NoStore = d.NoStore || part.NoStore
	d.NoCache = d.NoCache || part.NoCache
	d.Private = d.Private || part.Private
	d.Public = d.Public && part.Public
	d.MustRevalidate = d.MustRevalidate || part.MustRevalidate
	d.ProxyRevalidate = d.ProxyRevalidate || part.ProxyRevalidate
	d.NoTransform = d.NoTransform || part.NoTransform
	d.MaxAge = max(min(d.MaxAge, part.MaxAge-age), 0)
	d.SharedMaxAge = max(min(d.SharedMaxAge, part.SharedMaxAge-age), 0)
}

// Append appends the value of a Cache-Control header.
func (d *Downstream) Append(dst []byte) []byte {
	switch {
	case d.Private:
		dst = append(dst, "private, "...)
	case d.Public && !d.NoStore && !d.NoCache:
		dst = append(dst, "public, "...)
	}
	switch {
	case d.NoStore:
		dst = append(dst, "no-store"...)
	case d.NoCache:
		dst = append(dst, "no-cache"...)
	default:
		dst = d.appendLifetime(dst)
	}
	if d.NoTransform {
		dst = append(dst, ", no-transform"...)
	}
	return dst
}

func (d *Downstream) appendLifetime(dst []byte) []byte {
	dst = strconv.AppendInt(append(dst, "max-age="...), int64(d.MaxAge/time.Second), 10)
	if !d.Private && d.SharedMaxAge/time.Second != d.MaxAge/time.Second {
		dst = strconv.AppendInt(append(dst, ", s-maxage="...), int64(d.SharedMaxAge/time.Second), 10)
	}
	switch {
	case d.MustRevalidate:
		dst = append(dst, ", must-revalidate"...)
	case d.ProxyRevalidate && !d.Private:
		dst = append(dst, ", proxy-revalidate"...)
	}
	return dst
}

// MakePrivate returns the header with nothing left that lets a shared cache store it.
func MakePrivate(response httpmsg.Header) httpmsg.Header {
	members := []string{"private"}
	for member := range response.Members("Cache-Control") {
		name, _, _ := strings.Cut(strings.ToLower(member), "=")
		if name != "public" && name != "private" && name != "s-maxage" {
			members = append(members, member)
		}
	}
	return WithoutTargeted(response.With("Cache-Control", strings.Join(members, ", ")))
}

// WithoutTargeted returns the header without the fields that override Cache-Control in some CDN (RFC 9213).
func WithoutTargeted(response httpmsg.Header) httpmsg.Header {
	return slices.DeleteFunc(slices.Clone(response), func(f httpmsg.Field) bool {
		return strings.HasSuffix(strings.ToLower(f.Name), "-cache-control")
	})
}
