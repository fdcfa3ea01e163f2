package upstream

import (
	"cmp"
	"context"
	"crypto/tls"
	"fmt"
	"net"
	"net/netip"
	"net/url"
	"time"

	"golang.org/x/net/idna"

	"github.com/esi-edge/edge/internal/socket"
)

// IdleTimeout is how long a transport keeps a connection that is not in use. It is below the five
// seconds after which Apache and Node close one: a POST that meets such a close cannot be repeated.
const IdleTimeout = 4 * time.Second

// Endpoint is what a [Transport] is told about its server.
type Endpoint struct {
	// Scheme is http, https or h2c.
	Scheme, Host string
	Dial         DialFunc
	// TLS is for the scheme https.
	TLS              *tls.Config
	HandshakeTimeout time.Duration
	// MaxHeadBytes bounds a response's head, with any interim responses before it, and its trailer.
	// More is [ErrHeadTooLarge].
	MaxHeadBytes int64
	// MaxIdle bounds the connections that are kept for later requests.
	MaxIdle int
	// KeepsIdle is how long HTTP/1.1 keeps them. The default is [IdleTimeout].
	KeepsIdle time.Duration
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

// DialerAt returns a DialFunc for TCP that takes this address for the endpoint's host.
func DialerAt(host netip.Addr, timeout time.Duration) DialFunc {
	dial := Dialer("", timeout)
	return func(ctx context.Context, address string) (net.Conn, error) {
		_, port, err := net.SplitHostPort(address)
		if err != nil {
			return nil, err
		}
		return dial(ctx, net.JoinHostPort(host.String(), port))
	}
}

// Hostname returns the host without its port, as DNS and TLS spell it.
func (e *Endpoint) Hostname() string {
	host := (&url.URL{Host: e.Host}).Hostname()
	if ascii, err := idna.Lookup.ToASCII(host); err == nil {
		return ascii
	}
	return host
}

// Connect makes a connection within a request's timeout. For https it is a [tls.Conn], whose
// handshake has offered these protocols.
func (e *Endpoint) Connect(ctx context.Context, req *Request, protocols ...string) (net.Conn, error) {
	ctx, cancel := context.WithTimeout(ctx, req.Timeout)
	defer cancel()
	at, port := url.URL{Host: e.Host}, "80"
	if e.Scheme == "https" {
		port = "443"
	}
	host := e.Hostname()
	dialled, err := e.Dial(ctx, net.JoinHostPort(host, cmp.Or(at.Port(), port)))
	if err != nil || e.Scheme != "https" {
		return dialled, err
	}

	config := cmp.Or(e.TLS.Clone(), &tls.Config{})
	config.ServerName, config.NextProtos = cmp.Or(config.ServerName, host), protocols
	conn := tls.Client(dialled, config)
	ctx, cancelHandshake := context.WithTimeout(ctx, cmp.Or(e.HandshakeTimeout, req.Timeout))
	defer cancelHandshake()
	if err := conn.HandshakeContext(ctx); err != nil {
		dialled.Close()
		return nil, fmt.Errorf("TLS handshake: %w", err)
	}
	return conn, nil
}
