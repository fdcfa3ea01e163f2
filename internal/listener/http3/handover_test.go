//go:build unix

package http3_test

import (
	"bytes"
	"io"
	"net"
	"net/http"
	"os"
	"runtime"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"

	"github.com/quic-go/quic-go"
	quichttp "github.com/quic-go/quic-go/http3"

	"github.com/esi-edge/edge/internal/listener/http3"
	"github.com/esi-edge/edge/internal/testing/edgetest"
	"github.com/esi-edge/edge/internal/testing/pace"
)

func socketPair(t *testing.T) (ends [2]*net.UnixConn) {
	t.Helper()
	descriptors, err := syscall.Socketpair(syscall.AF_UNIX, syscall.SOCK_DGRAM, 0)
	must(t, err)
	for i, descriptor := range descriptors {
		file := os.NewFile(uintptr(descriptor), "pair")
		end, err := net.FileConn(file)
		must(t, err)
		file.Close()
		ends[i] = end.(*net.UnixConn)
	}
	return ends
}

// duplicate does not use File, which can make the socket block for all who hold it.
func duplicate(t *testing.T, socket *net.UDPConn) *net.UDPConn {
	t.Helper()
	raw, err := socket.SyscallConn()
	must(t, err)
	var descriptor int
	must(t, raw.Control(func(original uintptr) { descriptor, err = syscall.Dup(int(original)) }))
	must(t, err)
	file := os.NewFile(uintptr(descriptor), "udp")
	defer file.Close()
	copied, err := net.FilePacketConn(file)
	must(t, err)
	return copied.(*net.UDPConn)
}

// lineage is the servers that follow each other on one socket.
type lineage struct {
	t           *testing.T
	certificate edgetest.Certificate
}

// newLineage listens on all addresses, and on Linux is visited at one from which no answer would
// come unless each packet's destination is passed on with it.
func newLineage(t *testing.T) (lineage, *server) {
	l := lineage{t, edgetest.NewCertificate(t, "edge.test")}
	first := startOn(t, "first", listenUDP(t, nil), l.certificate)
	first.address = &net.UDPAddr{IP: loopback, Port: first.address.Port}
	if runtime.GOOS == "linux" {
		first.address.IP = net.IPv4(127, 0, 0, 3)
	}
	return l, first
}

func (l lineage) replace(old *server, name string) *server {
	ends := socketPair(l.t)
	old.HandOver(ends[0])
	next := startOn(l.t, name, duplicate(l.t, old.socket), l.certificate, func(o *http3.Options) { o.Predecessor = ends[1] })
	next.address = old.address
	return next
}

// connectedSocket takes packets only from the address that it has dialled, as a browser's does.
type connectedSocket struct {
	net.PacketConn
	conn *net.UDPConn
}

func (c connectedSocket) WriteTo(p []byte, _ net.Addr) (int, error) { return c.conn.Write(p) }

func (s *server) connectedSocket(t *testing.T) net.PacketConn {
	conn, err := net.DialUDP("udp", nil, s.address)
	must(t, err)
	t.Cleanup(func() { conn.Close() })
	return connectedSocket{conn, conn}
}

// load posts until it is stopped. Nothing can send such a request again, so none may be refused.
type load struct {
	answers sync.Map // by the server's name
	stop    func()
}

func startLoad(t *testing.T, s *server) *load {
	l := &load{}
	var visitors sync.WaitGroup
	var stopped atomic.Bool
	for i := range 6 {
		client := s.client(t)
		visitors.Go(func() {
			for !stopped.Load() {
				name, err := readAll(client.Post(s.url("/name"), "", io.MultiReader(strings.NewReader("once"))))
				if err != nil {
					t.Errorf("visitor %d: %v", i, err)
					return
				}
				count, _ := l.answers.LoadOrStore(name, new(atomic.Int64))
				count.(*atomic.Int64).Add(1)
				if i%2 == 0 { // so handshakes are always under way
					client.CloseIdleConnections()
				}
			}
		})
	}
	l.stop = func() {
		stopped.Store(true)
		visitors.Wait()
	}
	t.Cleanup(l.stop)
	return l
}

// awaitAnswers returns once the server has given some more.
func (l *load) awaitAnswers(t *testing.T, s *server) {
	t.Helper()
	count, _ := l.answers.LoadOrStore(s.name, new(atomic.Int64))
	before := count.(*atomic.Int64).Load()
	pace.Eventually(t, "answers from "+s.name, func() bool { return count.(*atomic.Int64).Load() > before+50 || t.Failed() })
}

// startDownload returns a function that ends the response, and checks that all of it has come.
func startDownload(t *testing.T, s *server) (finish func()) {
	const piece = 3000
	c, err := s.tryToDial(t, s.connectedSocket(t), nil)
	must(t, err)
	request, err := http.NewRequestWithContext(t.Context(), http.MethodGet, s.url("/long?"+strconv.Itoa(piece)), nil)
	must(t, err)
	resp, err := new(quichttp.Transport).NewClientConn(c.Conn).RoundTrip(request)
	must(t, err)
	var body string
	done := make(chan error, 1)
	go func() {
		body, err = readAll(resp, nil)
		done <- err
	}()
	return func() {
		t.Helper()
		close(s.release)
		must(t, receive(t, done, "the download"))
		pieces, _ := strconv.Atoi(resp.Trailer.Get("Pieces"))
		if pieces == 0 || body != string(bytes.Repeat(content(piece), pieces)) {
			t.Errorf("%d bytes came in %d pieces", len(body), pieces)
		}
	}
}

func TestUpgradesUnderLoadBreakNoRequest(t *testing.T) {
	t.Parallel()
	l, old := newLineage(t)
	visitors := startLoad(t, old)
	for _, name := range []string{"second", "third"} {
		finish := startDownload(t, old)
		visitors.awaitAnswers(t, old)
		next := l.replace(old, name)
		visitors.awaitAnswers(t, next)
		ended := old.beginShutdown()
		visitors.awaitAnswers(t, next)
		finish()
		must(t, receive(t, ended, "the shutdown"))
		old = next
	}
	visitors.awaitAnswers(t, old)
	visitors.stop()
}

func TestEachServerGetsItsOwnPacketsAndAnswersFromTheRightAddress(t *testing.T) {
	t.Parallel()
	l, first := newLineage(t)
	clients := map[rawClient]string{}
	connect := func(name string) {
		for range 10 {
			c, err := first.tryToDial(t, first.connectedSocket(t), nil)
			must(t, err)
			clients[c] = name
		}
	}
	connect("first")
	l.replace(first, "second")
	connect("second")
	for range 20 {
		for c, name := range clients {
			wantAnswer(t, c.send(head("GET", "/name")), name)
		}
	}
	// QUIC would hide a packet that went astray by sending it again.
	for c := range clients {
		if stats := c.ConnectionStats(); stats.PacketsLost > stats.PacketsSent/10 {
			t.Errorf("%d of %d packets were lost", stats.PacketsLost, stats.PacketsSent)
		}
	}
}

func TestTheOldServerGoesOnIfTheNewOneFails(t *testing.T) {
	t.Parallel()
	l, first := newLineage(t)
	finish := startDownload(t, first)
	second := l.replace(first, "second")
	wantAnswer(t, first.dial(t, nil).send(head("GET", "/name")), "second")
	second.losePatience()
	_ = second.shutDown()
	wantAnswer(t, first.dial(t, nil).send(head("GET", "/name")), "first")

	// This one never reads.
	ends := socketPair(t)
	defer ends[1].Close()
	first.HandOver(ends[0])
	first.HandOver(nil)
	wantAnswer(t, first.dial(t, nil).send(head("GET", "/name")), "first")
	finish()
}

// A hello takes two packets. The old server gets the first, or both, and the client hears nothing
// until the new one has started.
func TestAHandshakeThatSpansAnUpgradeSucceeds(t *testing.T) {
	t.Parallel()
	for _, packets := range []int{1, 2} {
		t.Run(strconv.Itoa(packets), func(t *testing.T) {
			t.Parallel()
			l, first := newLineage(t)
			socket := &faultySocket{PacketConn: first.connectedSocket(t)}
			socket.deaf.Store(true)
			sent, begun := 0, make(chan struct{})
			socket.lose(func([]byte) bool {
				if sent++; sent == 3 { // a repetition, so the server has had time
					close(begun)
				}
				return sent > packets
			})
			var conn *quic.Conn
			dialled, transport := make(chan error, 1), newTransport(t, socket)
			go func() {
				var err error
				conn, err = transport.Dial(t.Context(), first.address, first.trusting, &quic.Config{HandshakeIdleTimeout: patience})
				dialled <- err
			}()
			receive(t, begun, "the hello")
			l.replace(first, "second")
			socket.lose(nil)
			socket.deaf.Store(false)
			must(t, receive(t, dialled, "the handshake"))
			wantAnswer(t, rawClient{conn, t}.send(head("GET", "/name")), "{:status: 200")
			must(t, receive(t, first.beginShutdown(), "the shutdown"))
		})
	}
}
