package http3_test

import (
	"errors"
	"io"
	"net"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/quic-go/quic-go"

	"github.com/esi-edge/edge/internal/httpmsg"
	"github.com/esi-edge/edge/internal/listener/http3"
	"github.com/esi-edge/edge/internal/testing/pace"
)

// brief is a timeout that leaves room for a handshake on a busy machine.
const brief = 3 * time.Second

func TestAVisitorWhoStallsIsDropped(t *testing.T) {
	t.Parallel()
	s := start(t, clientTimeout(brief))
	c := s.dial(t, &quic.Config{InitialStreamReceiveWindow: 1000, MaxStreamReceiveWindow: 1000})
	inHead := c.open(head("GET", "/")[:5])
	inBody := c.open(head("POST", "/") + frame(dataFrame, "a"))
	conversation := c.open(head("POST", "/mirror") + frame(dataFrame, "a"))
	// The small ones fit in what quic-go would keep without a word.
	unread := []*quic.Stream{c.send(head("GET", "/bytes?1100")), c.send(head("GET", "/bytes?2000")), c.send(head("GET", "/trailer?1100")), c.send(head("GET", "/bytes?500000"))}
	c.send(head("GET", "/long?100"))

	wantReset(t, inHead, requestIncomplete)
	wantAnswer(t, inBody, "client_timeout")
	if err := errors.Join(receive(t, s.ended, "a handler's end"), receive(t, s.ended, "another's")); !errors.Is(err, httpmsg.ErrVisitorLeft) {
		t.Errorf("the handlers ended with %v", err)
	}
	for _, stream := range unread {
		_, err := stream.Peek(make([]byte, 1001)) // which gives no room for more
		if reset, ok := errors.AsType[*quic.StreamError](err); !ok || reset.ErrorCode != requestCancelled {
			t.Errorf("stream %d: %v, want a reset", stream.StreamID(), err)
		}
	}
	_, _ = io.WriteString(conversation, frame(dataFrame, "b"))
	must(t, conversation.Close())
	wantAnswer(t, conversation, "}ab")
}

func TestAnIdleConnectionIsWarnedAndClosed(t *testing.T) {
	t.Parallel()
	s := start(t, func(o *http3.Options) { o.IdleTimeout = time.Second })
	busy := s.dial(t, nil)
	waiting := busy.send(head("GET", "/wait"))
	receive(t, s.started, "the handler")

	idle := s.dial(t, &quic.Config{KeepAlivePeriod: 1500 * time.Millisecond})
	wantAnswer(t, idle.send(head("GET", "/name")), "first")
	idle.goAways()()
	idle.wantClosed(noError)
	close(s.release)
	wantAnswer(t, waiting, "released")
}

func TestASlowResponseOutlastsTheClientsIdleTimeout(t *testing.T) {
	t.Parallel()
	s := start(t, func(o *http3.Options) { o.IdleTimeout = time.Second })
	const clientsTimeout = 3 * time.Second
	c := s.dial(t, &quic.Config{MaxIdleTimeout: clientsTimeout})
	stream := c.send(head("GET", "/wait"))
	time.AfterFunc(clientsTimeout+time.Second, func() { close(s.release) })
	wantAnswer(t, stream, "released")
}

func TestCancelledRequestsCountUntilTheirHandlersReturn(t *testing.T) {
	t.Parallel()
	s := start(t)
	c := s.dial(t, nil)
	for range 99 {
		stream := c.send(head("GET", "/deaf"))
		receive(t, s.started, "the handler")
		stream.CancelRead(requestCancelled)
	}
	for range 10 { // these round trips would bring any room that the others had given back
		wantAnswer(t, c.send(head("GET", "/name")), "first")
	}
	c.send(head("GET", "/deaf"))
	if _, err := c.OpenStream(); err == nil {
		t.Error("a 101st stream was opened")
	}
	close(s.release)
	wantAnswer(t, c.send(head("GET", "/name")), "first")
}

func TestAnUploadThatNobodyReadsIsHeldToItsWindow(t *testing.T) {
	t.Parallel()
	s := start(t)
	defer close(s.release)
	c := s.dial(t, nil)
	stream := c.open(head("POST", "/deaf"))
	must(t, stream.SetWriteDeadline(time.Now().Add(time.Second)))
	if n, _ := io.WriteString(stream, frame(dataFrame, strings.Repeat("a", 4<<20))); n > 512<<10 {
		t.Errorf("%d bytes were taken", n)
	}
	wantAnswer(t, c.send(head("GET", "/name")), "first")
}

func wantRefused(t *testing.T, s *server) {
	t.Helper()
	_, err := s.tryToDial(t, listenUDP(t, loopback), nil)
	if refusal, ok := errors.AsType[*quic.TransportError](err); !ok || refusal.ErrorCode != quic.ConnectionRefused {
		t.Errorf("a new connection: %v, want it refused", err)
	}
}

func TestConnectionsTakeTheSharedSlots(t *testing.T) {
	t.Parallel()
	s := start(t, slots(2))
	c := s.dial(t, nil)
	wantAnswer(t, c.send(head("GET", "/name")), "first")
	if took := s.opts.Slots.Take(); !took {
		t.Fatal("one connection has taken two slots")
	}
	wantRefused(t, s)
	must(t, c.CloseWithError(noError, ""))
	pace.Eventually(t, "the slot to be free", s.opts.Slots.Take)
}

func TestClientsThatNeverAnswerLeaveMostSlotsFree(t *testing.T) {
	t.Parallel()
	s := start(t, slots(16))
	var dialling, hellos sync.WaitGroup
	t.Cleanup(dialling.Wait)
	for range 40 {
		socket := &faultySocket{PacketConn: listenUDP(t, loopback)}
		socket.deaf.Store(true)
		hellos.Add(1)
		sent := 0
		socket.lose(func([]byte) bool {
			if sent++; sent == 2 {
				hellos.Done()
			}
			return false
		})
		transport := newTransport(t, socket)
		dialling.Go(func() { _, _ = transport.Dial(t.Context(), s.address, s.trusting, nil) })
	}
	hellos.Wait()
	for range 12 {
		wantAnswer(t, s.dial(t, nil).send(head("GET", "/name")), "first")
	}
}

func TestABurstOfConnectionsIsAccepted(t *testing.T) {
	t.Parallel()
	s := start(t)
	transport := newTransport(t, listenUDP(t, loopback))
	var visitors sync.WaitGroup
	for range 200 {
		visitors.Go(func() {
			if _, err := transport.Dial(t.Context(), s.address, s.trusting, &quic.Config{HandshakeIdleTimeout: patience}); err != nil {
				t.Error(err)
			}
		})
	}
	visitors.Wait()
}

func TestThePeerIsWhereTheClientHasMoved(t *testing.T) {
	t.Parallel()
	elsewhere, err := net.ListenUDP("udp", &net.UDPAddr{IP: net.IPv4(127, 0, 0, 2)})
	if err != nil {
		t.Skip("this system has one loopback address")
	}
	t.Cleanup(func() { elsewhere.Close() })
	c := start(t).dial(t, nil)
	wantAnswer(t, c.send(head("GET", "/peer")), "}127.0.0.1")
	path, err := c.AddPath(newTransport(t, elsewhere))
	must(t, err)
	must(t, path.Probe(t.Context()))
	wantAnswer(t, c.send(head("GET", "/peer")), "}127.0.0.1")
	must(t, path.Switch())
	pace.Eventually(t, "the new address", func() bool {
		got, _ := answer(c.send(head("GET", "/peer")))
		return strings.HasSuffix(got, "}127.0.0.2")
	})
}
