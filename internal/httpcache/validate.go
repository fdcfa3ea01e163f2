package httpcache

import (
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/esi-edge/edge/internal/httpmsg"
)

// Validators identify one representation. Either may be zero.
type Validators struct {
	ETag     string
	Modified time.Time
	// Dated is true if Modified is only the Date of a response without Last-Modified.
	Dated bool
}

// ValidatorsOf reads a response's validators.
func ValidatorsOf(response httpmsg.Header) Validators {
	v := Validators{ETag: response.Get("ETag")}
	var ok bool
	v.Modified, ok = Time(response, "Last-Modified")
	if !ok {
		v.Modified, v.Dated = Time(response, "Date")
	}
	return v
}

// Precondition evaluates a GET's or HEAD's conditions against a successful response
// (RFC 9110, 13.2.2). It returns 304, 412, or 0 if the response is to be sent.
func Precondition(request httpmsg.Header, v *Validators) int {
	if request.Has("If-Match") {
		if !listsTag(request, "If-Match", v.ETag, strongMatch) {
			return http.StatusPreconditionFailed
		}
	} else if since, ok := conditionTime(request, "If-Unmodified-Since"); ok && !v.Dated && v.Modified.After(since) {
		return http.StatusPreconditionFailed
	}
	if request.Has("If-None-Match") {
		if listsTag(request, "If-None-Match", v.ETag, weakMatch) {
			return http.StatusNotModified
		}
	} else if since, ok := conditionTime(request, "If-Modified-Since"); ok && !v.Modified.IsZero() && !v.Modified.After(since) {
		return http.StatusNotModified
	}
	return 0
}

func listsTag(request httpmsg.Header, field, etag string, match func(a, b string) bool) bool {
	for tag := range request.Members(field) {
		if tag == "*" || match(tag, etag) {
			return true
		}
	}
	return false
}

func strongMatch(a, b string) bool { return a == b && a != "" && !strings.HasPrefix(a, "W/") }

func weakMatch(a, b string) bool {
	return a != "" && b != "" && strings.TrimPrefix(a, "W/") == strings.TrimPrefix(b, "W/")
}

// Weaken returns the tag for another encoding of the same content.
func Weaken(etag string) string {
	if etag == "" || strings.HasPrefix(etag, "W/") {
		return etag
	}
	return "W/" + etag
}

var (
	conditions = httpmsg.NamesOf("If-Match", "If-None-Match", "If-Modified-Since", "If-Unmodified-Since")
	narrowing  = httpmsg.NamesOf("If-Match", "If-None-Match", "If-Modified-Since", "If-Unmodified-Since", "Range", "If-Range")
)

// WithoutConditions returns a request less the fields that could bring a 304 or 412.
func WithoutConditions(request httpmsg.Header) httpmsg.Header { return conditions.DropFrom(request) }

// ForWhole returns a request that asks for the whole response, whatever it is.
func ForWhole(request httpmsg.Header) httpmsg.Header { return narrowing.DropFrom(request) }

// Revalidating makes an unconditional request ask whether stored is still current.
func Revalidating(request, stored httpmsg.Header) httpmsg.Header {
	if etag, ok := stored.Lookup("ETag"); ok {
		request = request.With("If-None-Match", etag)
	}
	if modified, ok := stored.Lookup("Last-Modified"); ok {
		request = request.With("If-Modified-Since", modified)
	}
	return request
}

// SameContent reports whether the answer to a HEAD shows that a stored response is
// still current (RFC 9111, 4.3.5).
func SameContent(stored, head httpmsg.Header) bool {
	return HasValidator(stored) && stored.Get("ETag") == head.Get("ETag") &&
		stored.Get("Last-Modified") == head.Get("Last-Modified")
}

// Freshen updates a stored header from a 304 or a HEAD (RFC 9111, 3.2). The fields
// that describe the stored bytes stay with them.
func Freshen(stored, update httpmsg.Header) httpmsg.Header {
	update = update.Without("Content-Length", "Content-Encoding", "Content-Range", "Content-MD5", "Content-Digest", "ETag")
	kept := slices.DeleteFunc(stored.Without("Age", "Date"), func(f httpmsg.Field) bool { return update.Has(f.Name) })
	return append(kept, update...)
}
