package listener

import (
	"bufio"
	"bytes"
	"errors"
	"net"
	"net/netip"
	"slices"

	"github.com/pires/go-proxyproto"
)

// Anonymous is the peer of a connection that a load balancer has relayed without saying for whom.
// Its own address would give its rights, such as purging, to anyone.
func Anonymous() netip.Addr { return netip.IPv4Unspecified() }

// How each version of the header begins. Five bytes are all that a failed TLS handshake shows.
const proxyV1Start, proxyV2Start = "PROXY", "\r\n\r\n\x00"

var errSilent = errors.New("nothing was sent")

// readProxyHeader takes the visitor's address from the load balancer, within the timeout of a
// request's head.
func (c *Conn) readProxyHeader() error {
	reader := bufio.NewReaderSize(&c.wire, peekSize)
	if _, err := reader.Peek(1); err != nil {
		return errSilent
	}
	if err := awaitV1Line(reader); err != nil {
		return err
	}
	header, err := proxyproto.Read(reader)
	if err != nil {
		return err
	}
	if reader.Buffered() > 0 {
		rest, _ := reader.Peek(reader.Buffered())
		c.wire.peeked = rest
	}
	c.peer = Anonymous()
	if source, ok := header.SourceAddr.(*net.TCPAddr); ok && header.Command.IsProxy() {
		c.peer = source.AddrPort().Addr().Unmap()
	}
	c.secure = header.Command.IsProxy() && statesTLS(header)
	return nil
}

// awaitV1Line buffers a header in text, since the library refuses one that arrives in pieces.
func awaitV1Line(reader *bufio.Reader) error {
	const longest = 107
	for size := 1; size <= longest; size++ {
		start, err := reader.Peek(size)
		if err != nil {
			return err
		}
		if !bytes.HasPrefix(start, []byte(proxyV1Start)[:min(size, len(proxyV1Start))]) || start[size-1] == '\n' {
			break
		}
	}
	return nil
}

// statesTLS reports whether the load balancer has spoken TLS with the visitor on the edge's behalf.
func statesTLS(header *proxyproto.Header) bool {
	extensions, _ := header.TLVs() // malformed ones state nothing
	return slices.ContainsFunc(extensions, func(e proxyproto.TLV) bool {
		const clientUsedTLS = 1
		return e.Type == proxyproto.PP2_TYPE_SSL && len(e.Value) > 0 && e.Value[0]&clientUsedTLS != 0
	})
}

func isProxyHeader(start []byte) bool {
	return slices.Contains([]string{proxyV1Start, proxyV2Start}, string(start[:min(len(start), len(proxyV1Start))]))
}
