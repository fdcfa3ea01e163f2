// Package coding negotiates, decodes and encodes content codings, and joins pieces
// that were compressed apart into one gzip stream.
package coding

import (
	"math"
	"strconv"
	"strings"

	"github.com/esi-edge/edge/internal/httpmsg"
)

// Coding is a content coding.
type Coding uint8

// The codings, from the least preferred to the most.
const (
	Identity Coding = iota
	Gzip
	Zstd
	Brotli
	// Unknown is any other coding, or several. Such a body passes untouched.
	Unknown
)

func (c Coding) String() string { return [...]string{"identity", "gzip", "zstd", "br", "unknown"}[c] }

func named(name string) Coding {
	for c := range Unknown {
		if strings.EqualFold(name, c.String()) {
			return c
		}
	}
	if strings.EqualFold(name, "x-gzip") {
		return Gzip
	}
	return Unknown
}

// Of returns the coding of a response's body.
func Of(response httpmsg.Header) Coding {
	found := Identity
	for name := range response.Members("Content-Encoding") {
		c := named(name)
		if found == Identity {
			found = c
		} else if c != Identity {
			return Unknown
		}
	}
	return found
}

// Accept holds a request's q-value for each coding, in thousandths.
type Accept [Unknown]int16

// ParseAccept reads Accept-Encoding. Without it only identity is taken: the RFC would
// allow anything, but clients that send none decode nothing.
func ParseAccept(request httpmsg.Header) Accept {
	var accept Accept
	var stated [Unknown]bool
	others := int16(-1)
	for member := range request.Members("Accept-Encoding") {
		name, parameter, _ := strings.Cut(member, ";")
		name = httpmsg.TrimSpace(name)
		if name == "*" {
			others = parseQuality(parameter)
		} else if c := named(name); c != Unknown {
			accept[c], stated[c] = parseQuality(parameter), true
		}
	}
	for c := range Unknown {
		switch {
		case stated[c]:
		case others >= 0:
			accept[c] = others
		case c == Identity:
			accept[c] = 1 // acceptable, and last
		}
	}
	return accept
}

func parseQuality(parameter string) int16 {
	name, value, _ := strings.Cut(parameter, "=")
	if !strings.EqualFold(httpmsg.TrimSpace(name), "q") {
		return 1000
	}
	q, err := strconv.ParseFloat(httpmsg.TrimSpace(value), 64)
	if err != nil || !(q > 0) {
		return 0
	}
	return max(int16(math.Round(min(q, 1)*1000)), 1)
}

// Takes reports whether the visitor can decode c. Identity is the last resort of all.
func (a Accept) Takes(c Coding) bool { return c == Identity || c == Unknown || a[c] > 0 }

// Best returns the coding that the visitor likes most, among those up to highest.
func (a Accept) Best(highest Coding) Coding {
	best := Identity
	for c := Gzip; c <= min(highest, Brotli); c++ {
		if a[c] > 0 && a[c] >= a[best] {
			best = c
		}
	}
	return best
}

// Header returns the Accept-Encoding to send on: what both visitor and edge decode.
func (a Accept) Header() string {
	names := make([]string, 0, Unknown)
	for c := Gzip; c < Unknown; c++ {
		switch {
		case a[c] == 1000:
			names = append(names, c.String())
		case a[c] > 0 && a[c] >= a[Identity]:
			names = append(names, c.String()+";q="+strconv.FormatFloat(float64(a[c])/1000, 'f', -1, 64))
		}
	}
	if len(names) == 0 {
		return Identity.String()
	}
	return strings.Join(names, ", ")
}

// Compressible reports whether bodies of a media type are worth compressing.
func Compressible(mediaType string) bool {
	switch mediaType {
	case "text/event-stream", "application/grpc+json", "application/grpc-web+json": // their messages must not wait
		return false
	case "application/json", "application/javascript", "application/x-javascript", "application/xml",
		"application/x-ndjson", "application/wasm", "application/vnd.ms-fontobject", "font/ttf", "font/otf",
		"image/x-icon", "image/vnd.microsoft.icon", "image/bmp":
		return true
	}
	return strings.HasPrefix(mediaType, "text/") || strings.HasSuffix(mediaType, "+json") || strings.HasSuffix(mediaType, "+xml")
}
