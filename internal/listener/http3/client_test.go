package http3_test

import (
	"bytes"
	"context"
	"errors"
	"io"
	"net"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/quic-go/qpack"
	"github.com/quic-go/quic-go"
	"github.com/quic-go/quic-go/quicvarint"
)

// The frames and codes of RFC 9114.
const (
	dataFrame, headersFrame, settingsFrame, goAwayFrame, unknownFrame = 0, 1, 4, 7, 0x40

	streamCreationError, closedCriticalStream, frameUnexpected, frameError = 0x103, 0x104, 0x105, 0x106
	missingSettings, requestRejected, requestCancelled, messageError       = 0x10a, 0x10b, 0x10c, 0x10e
	noError, internalError, requestIncomplete, decompressionFailed         = 0x100, 0x102, 0x10d, 0x200
)

func frame(kind uint64, payload string) string {
	return string(quicvarint.Append(quicvarint.Append(nil, kind), uint64(len(payload)))) + payload
}

// section makes a frame of lines such as "name: value".
func section(lines ...string) string {
	var encoded bytes.Buffer
	encoder := qpack.NewEncoder(&encoded)
	for _, line := range lines {
		name, value, _ := strings.Cut(line, ": ")
		_ = encoder.WriteField(qpack.HeaderField{Name: name, Value: value})
	}
	return frame(headersFrame, encoded.String())
}

func head(method, target string, lines ...string) string {
	return section(append([]string{":method: " + method, ":scheme: https", ":authority: edge.test", ":path: " + target}, lines...)...)
}

// rawClient writes its own frames.
type rawClient struct {
	*quic.Conn
	t *testing.T
}

func newTransport(t *testing.T, socket net.PacketConn) *quic.Transport {
	transport := &quic.Transport{Conn: socket}
	t.Cleanup(func() { transport.Close() })
	return transport
}

func (s *server) tryToDial(t *testing.T, socket net.PacketConn, config *quic.Config) (rawClient, error) {
	if config == nil {
		config = &quic.Config{}
	}
	config.HandshakeIdleTimeout = patience
	conn, err := newTransport(t, socket).Dial(t.Context(), s.address, s.trusting, config)
	return rawClient{conn, t}, err
}

func (s *server) dial(t *testing.T, config *quic.Config) rawClient {
	t.Helper()
	c, err := s.tryToDial(t, listenUDP(t, loopback), config)
	must(t, err)
	return c
}

// open sends the start of a request.
func (c rawClient) open(frames string) *quic.Stream {
	c.t.Helper()
	ctx, cancel := context.WithTimeout(c.t.Context(), patience)
	defer cancel()
	stream, err := c.OpenStreamSync(ctx)
	must(c.t, err)
	must(c.t, stream.SetDeadline(time.Now().Add(patience)))
	_, _ = stream.Write([]byte(frames)) // the server may answer before it has read all
	return stream
}

// send sends a whole request.
func (c rawClient) send(frames string) *quic.Stream {
	c.t.Helper()
	stream := c.open(frames)
	_ = stream.Close()
	return stream
}

func readFrame(from io.Reader) (kind uint64, payload []byte, err error) {
	r := quicvarint.NewReader(from)
	if kind, err = quicvarint.Read(r); err != nil {
		return 0, nil, err
	}
	length, err := quicvarint.Read(r)
	if err != nil {
		return 0, nil, io.ErrUnexpectedEOF
	}
	payload = make([]byte, length)
	_, err = io.ReadFull(r, payload)
	return kind, payload, err
}

// answer returns a response with each of its sections in braces.
func answer(stream io.Reader) (string, error) {
	all, failure := io.ReadAll(stream)
	var text strings.Builder
	for rest := bytes.NewReader(all); rest.Len() > 0 && failure == nil; {
		var kind uint64
		var payload []byte
		kind, payload, failure = readFrame(rest)
		if kind == dataFrame {
			text.Write(payload)
			continue
		}
		var lines []string
		decode := qpack.NewDecoder().Decode(payload)
		for field, err := decode(); err == nil; field, err = decode() {
			lines = append(lines, field.Name+": "+field.Value)
		}
		text.WriteString("{" + strings.Join(lines, ", ") + "}")
	}
	return text.String(), failure
}

func wantAnswer(t *testing.T, stream io.Reader, want string) {
	t.Helper()
	if got, err := answer(stream); err != nil || !strings.Contains(got, want) {
		t.Errorf("got %.300q and error %v, want %.300q in it", got, err, want)
	}
}

func wantReset(t *testing.T, stream io.Reader, code quic.StreamErrorCode) {
	t.Helper()
	got, err := answer(stream)
	if reset, ok := errors.AsType[*quic.StreamError](err); !ok || reset.ErrorCode != code {
		t.Errorf("got %.300q and error %v, want a reset with code %#x", got, err, code)
	}
}

func (c rawClient) wantClosed(code quic.ApplicationErrorCode) {
	c.t.Helper()
	receive(c.t, c.Context().Done(), "the connection to close")
	if closed, ok := errors.AsType[*quic.ApplicationError](context.Cause(c.Context())); !ok || closed.ErrorCode != code {
		c.t.Errorf("the connection ended with %v, want code %#x", context.Cause(c.Context()), code)
	}
}

// goAways returns a function that waits for the next GOAWAY, and returns its stream ID.
func (c rawClient) goAways() func() uint64 {
	control, err := c.AcceptUniStream(c.t.Context())
	must(c.t, err)
	must(c.t, control.SetReadDeadline(time.Now().Add(patience)))
	_, err = control.Read(make([]byte, 1))
	must(c.t, err)
	return func() uint64 {
		for {
			kind, payload, err := readFrame(control)
			must(c.t, err)
			if kind == goAwayFrame {
				id, _, _ := quicvarint.Parse(payload)
				return id
			}
		}
	}
}

// faultySocket loses the packets that a test chooses.
type faultySocket struct {
	net.PacketConn
	deaf atomic.Bool

	mu sync.Mutex
	// loses is asked about each packet that goes out, unless it is nil.
	loses func(packet []byte) bool
}

func (f *faultySocket) lose(which func(packet []byte) bool) {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.loses = which
}

func (f *faultySocket) WriteTo(p []byte, to net.Addr) (int, error) {
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.loses != nil && f.loses(p) {
		return len(p), nil
	}
	return f.PacketConn.WriteTo(p, to)
}

func (f *faultySocket) ReadFrom(p []byte) (int, net.Addr, error) {
	for {
		n, from, err := f.PacketConn.ReadFrom(p)
		if err != nil || !f.deaf.Load() {
			return n, from, err
		}
	}
}
