package upstream

import (
	"context"
	"fmt"
	"strings"
	"time"

	"github.com/esi-edge/edge/internal/httpcache"
	"github.com/esi-edge/edge/internal/httpmsg"
)

// Transport speaks HTTP with one server, and keeps the connections to it. This package's tests
// are its contract: a new transport joins their list.
type Transport interface {
	// RoundTrip sends a request, with its target and header as they are given, and returns once the
	// response's head is in. The end of ctx stops the request or the reading of its body, but not
	// the connection of a 101. So does an error of req.Body, which is passed on. req.Timeout runs only
	// while the origin is waited for, so that a slow visitor never counts against it.
	//
	// If the server closes a kept connection without an answer, a safe request without a body may be
	// sent once more. No other may. After an error, connected is false only if nothing can have been
	// sent. A close before the head is [io.EOF], and one inside the response [io.ErrUnexpectedEOF].
	// A request that HTTP/2's GOAWAY or REFUSED_STREAM has turned away is [ErrRefused], and the pool
	// repeats it.
	RoundTrip(ctx context.Context, req *Request) (resp *Response, connected bool, err error)
	// MayRefuse reports whether RoundTrip can end in [ErrRefused].
	MayRefuse() bool
	// CloseIdle closes the connections that are not in use.
	CloseIdle()
}

// TimedOut returns the error for a wait that has outlasted a [Request.Timeout].
func TimedOut(after time.Duration) error {
	return fmt.Errorf("%w after %v (origin_timeout)", ErrTimeout, after)
}

// NeedsOwnConnection reports whether a transport must use a new connection for the request, and
// close it afterwards. Otherwise the request could affect the next visitor's, or fail as it has before.
func (r *Request) NeedsOwnConnection() bool {
	// A kept connection may be the one that has refused it, or as near to its end.
	if r.isRepeat {
		return true
	}
	// Only HTTP/1 can upgrade. If the origin declines, later requests must still get HTTP/2.
	if r.Header.Has("Upgrade") {
		return true
	}
	// An origin that ignores the body of a GET reads it as the next request, and answers that too.
	if r.Body != nil && httpcache.IsSafe(r.Method) {
		return true
	}
	// With these schemes an origin such as IIS logs in the connection, not the request.
	for credentials := range r.Header.Values("Authorization") {
		scheme, _, _ := strings.Cut(credentials, " ")
		if strings.EqualFold(scheme, "NTLM") || strings.EqualFold(scheme, "Negotiate") || strings.EqualFold(scheme, "Kerberos") {
			return true
		}
	}
	return false
}

// IsFraming reports whether a transport must leave a field out, because it frames the body itself.
// That includes names such as Content_Length, which a gateway behind the origin's web server may obey.
// A request with Content-Length and no body is sent with a length of 0.
func IsFraming(name string) bool {
	return httpmsg.ReadsAs(name, "Content-Length") || httpmsg.ReadsAs(name, "Transfer-Encoding")
}
