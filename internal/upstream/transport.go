package upstream

import (
	"context"
	"crypto/tls"
	"net"
	"strings"
	"time"

	"github.com/esi-edge/edge/internal/httpcache"
	"github.com/esi-edge/edge/internal/httpmsg"
	"github.com/esi-edge/edge/internal/socket"
)

// Transport speaks HTTP with one server, and keeps the connections to it. This package's tests
// are its contract: a new transport joins their list.
type Transport interface {
	// RoundTrip sends a request, with its target and header as they are given, and returns once the
	// response's head is in. The pool watches req.Timeout, and ends ctx to stop the request or the
	// reading of its body; the connection of a 101 must outlive ctx.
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

// Endpoint is what a [Transport] is told about its server.
type Endpoint struct {
	Scheme, Host string
	Dial         DialFunc
	// TLS is for the scheme https.
	TLS              *tls.Config
	HandshakeTimeout time.Duration
	// MaxHeadBytes bounds a response's head. A larger one is [ErrHeadTooLarge].
	MaxHeadBytes int64
	// MaxIdle bounds the connections that are kept for later requests.
	MaxIdle int
}

// DialFunc connects to an endpoint, given its host and port.
type DialFunc func(ctx context.Context, address string) (net.Conn, error)

// Dialer returns a DialFunc for TCP, or for the unix socket at socketPath if that is not empty.
func Dialer(socketPath string, timeout time.Duration) DialFunc {
	dialer := &net.Dialer{Timeout: timeout}
	return func(ctx context.Context, address string) (net.Conn, error) {
		network := "tcp"
		if socketPath != "" {
			network, address = "unix", socketPath
		}
		conn, err := dialer.DialContext(ctx, network, address)
		if err != nil {
			return nil, err
		}
		return socket.Wrap(conn), nil
	}
}

// NeedsOwnConnection reports whether a transport must use a new connection for the request, and
// close it afterwards. Otherwise the request could affect the next visitor's, or fail as it has before.
func (r *Request) NeedsOwnConnection() bool {
	// A kept connection may be the one that has refused it, or as near to its end.
	if r.isRepeat {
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
