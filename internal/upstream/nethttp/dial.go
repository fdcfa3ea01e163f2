package nethttp

import (
	"cmp"
	"context"
	"crypto/tls"
	"fmt"
	"net"

	"golang.org/x/net/http2"

	"github.com/esi-edge/edge/internal/upstream"
)

// dialer makes a client's connections. It does the TLS handshake itself, since net/http would put
// its own above a [watchedConn].
type dialer struct{ upstream.Endpoint }

func (d *dialer) plain(ctx context.Context, _, address string) (net.Conn, error) {
	dialled, err := d.Dial(ctx, address)
	if err != nil {
		return nil, err
	}
	return &watchedConn{Conn: newConn(dialled)}, nil
}

// secure returns a [tls.Conn] for HTTP/2, and a [watchedConn] for HTTP/1.
func (d *dialer) secure(ctx context.Context, _, address string) (net.Conn, error) {
	dialled, err := d.Dial(ctx, address)
	if err != nil {
		return nil, err
	}
	conn := tls.Client(newConn(dialled), d.configFor(ctx, address))
	if d.HandshakeTimeout > 0 {
		var cancel context.CancelFunc
		ctx, cancel = context.WithTimeout(ctx, d.HandshakeTimeout)
		defer cancel()
	}
	if err := conn.HandshakeContext(ctx); err != nil {
		dialled.Close()
		return nil, fmt.Errorf("TLS handshake: %w", err)
	}
	if conn.ConnectionState().NegotiatedProtocol == http2.NextProtoTLS {
		return conn, nil
	}
	return &watchedConn{Conn: conn}, nil
}

func (d *dialer) configFor(ctx context.Context, address string) *tls.Config {
	config := cmp.Or(d.TLS.Clone(), &tls.Config{})
	host, _, _ := net.SplitHostPort(address) // net/http has added the port
	config.ServerName = cmp.Or(config.ServerName, host)
	config.NextProtos = []string{http2.NextProtoTLS, "http/1.1"}
	if p, ok := ctx.Value(progressKey{}).(*progress); ok && p.upgrades {
		config.NextProtos = nil
	}
	return config
}
