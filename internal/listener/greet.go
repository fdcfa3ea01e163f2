package listener

import (
	"crypto/tls"
	"errors"
	"net/http"
	"slices"
)

// serve takes a new connection through the PROXY header and the TLS handshake to its protocol.
func (s *Server) serve(l *Listener, c *Conn) {
	defer c.Recover() // neither fasthttp nor crypto/tls does
	if s.opts.SendsProxyHeader != nil && s.opts.SendsProxyHeader(c.peer) {
		if err := c.readProxyHeader(); err != nil {
			s.refuseWithoutProxyHeader(c, err)
			return
		}
	}
	if l.TLS != nil {
		if err := c.handshake(l.TLS); err != nil {
			s.refuseWithoutTLS(c, err)
			return
		}
	}
	switch p := l.protocol(c); {
	case p == nil:
		c.Close()
	case isProxyHeader(c.wire.peeked):
		s.refuseProxyHeader(c)
	default:
		p.Serve(c)
	}
}

// protocol returns nil if the handshake was all that the client wanted, as in an ACME challenge.
func (l *Listener) protocol(c *Conn) Protocol {
	if i := slices.IndexFunc(l.Protocols, c.asksFor); i >= 0 {
		return l.Protocols[i]
	}
	if c.tls != nil && c.tls.ConnectionState().NegotiatedProtocol != "" {
		return nil
	}
	return l.Protocols[len(l.Protocols)-1]
}

func (c *Conn) asksFor(p Protocol) bool {
	if c.tls != nil {
		return p.ALPN() == c.tls.ConnectionState().NegotiatedProtocol
	}
	return p.Preface() != "" && c.wire.startsWith(p.Preface())
}

func (s *Server) refuseWithoutProxyHeader(c *Conn, err error) {
	if errors.Is(err, errSilent) { // a health check that only connects
		c.Cut()
		return
	}
	s.opts.Logger.Warn("a peer in proxy_protocol sent no valid PROXY header: make it send one, or take it off the list", "peer", c.peer, "error", err)
	c.refuse("this address must start with a PROXY header (proxy_protocol)")
}

func (s *Server) refuseProxyHeader(c *Conn) {
	s.opts.Logger.Warn("a PROXY header came from a peer that is not in proxy_protocol", "peer", c.peer)
	c.refuse("this address may not send a PROXY header (proxy_protocol)")
}

func (s *Server) refuseWithoutTLS(c *Conn, err error) {
	record, ok := errors.AsType[tls.RecordHeaderError](err)
	switch {
	case ok && isProxyHeader(record.RecordHeader[:]):
		s.refuseProxyHeader(c)
	case ok && record.Conn != nil:
		s.opts.Logger.Warn("plain HTTP was sent to the TLS port: use https://, or a plain listen beside listen_tls",
			"peer", c.peer, "port", c.socket.LocalAddr().String(), "begins", string(record.RecordHeader[:]))
		c.refuse("this port speaks TLS: use https://")
	default:
		s.opts.Logger.Debug("TLS handshake failed", "peer", c.peer, "error", err)
		c.Cut()
	}
}

// refuse answers in plain HTTP a client that has not got as far as a protocol.
func (c *Conn) refuse(reason string) {
	Refuse(c.socket, http.StatusBadRequest, reason)
	c.tls = nil
	c.Linger()
	c.Cut()
}
