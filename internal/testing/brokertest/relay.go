package brokertest

import (
	"net"
	"sync"
	"sync/atomic"
	"testing"
	"time"
)

// Relay is a stretch of network that a test can cut or slow down.
type Relay struct {
	listener net.Listener
	lag      atomic.Int64

	mu      sync.Mutex
	changed sync.Cond
	target  string // with none, connections are closed at once
	cut     bool
	conns   map[net.Conn]bool
}

// NewRelay forwards connections to a host and port until the test ends.
func NewRelay(t testing.TB, target string) *Relay {
	t.Helper()
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	r := &Relay{listener: listener, target: target, conns: map[net.Conn]bool{}}
	r.changed.L = &r.mu
	var running sync.WaitGroup
	running.Go(func() {
		for {
			conn, err := listener.Accept()
			if err != nil {
				return
			}
			running.Go(func() { r.serve(conn) })
		}
	})
	t.Cleanup(func() {
		listener.Close()
		r.retarget("")
		r.Heal()
		running.Wait()
	})
	return r
}

// Addr returns the relay's host and port.
func (r *Relay) Addr() string { return r.listener.Addr().String() }

// URL returns the NATS URL of Addr.
func (r *Relay) URL() string { return "nats://" + r.Addr() }

// Cut holds back every byte in both directions, and tells neither end.
func (r *Relay) Cut() { r.setCut(true) }

// Heal lets the bytes flow again, beginning with those that were held back.
func (r *Relay) Heal() { r.setCut(false) }

// Lag delays what the target sends, each byte by between once and twice that time. Zero ends it.
func (r *Relay) Lag(d time.Duration) { r.lag.Store(int64(d)) }

func (r *Relay) setCut(cut bool) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.cut = cut
	r.changed.Broadcast()
}

// retarget also closes every connection.
func (r *Relay) retarget(target string) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.target = target
	for conn := range r.conns {
		conn.Close()
	}
	clear(r.conns)
}

func (r *Relay) serve(client net.Conn) {
	defer client.Close()
	server := r.dial(client)
	if server == nil {
		return
	}
	var copying sync.WaitGroup
	copying.Go(func() { r.copy(client, server, true) })
	r.copy(server, client, false)
	copying.Wait()
	r.mu.Lock()
	defer r.mu.Unlock()
	delete(r.conns, client)
	delete(r.conns, server)
}

// dial holds the lock, so that it never reaches a port that its target has given up.
func (r *Relay) dial(client net.Conn) net.Conn {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.target == "" {
		return nil
	}
	server, err := net.Dial("tcp", r.target)
	if err != nil {
		return nil
	}
	r.conns[client], r.conns[server] = true, true
	return server
}

func (r *Relay) copy(to, from net.Conn, lags bool) {
	defer to.Close()
	buffer := make([]byte, 32<<10)
	for {
		n, err := from.Read(buffer)
		if lags {
			time.Sleep(time.Duration(r.lag.Load()))
		}
		r.mu.Lock()
		for r.cut {
			r.changed.Wait()
		}
		r.mu.Unlock()
		if _, writeErr := to.Write(buffer[:n]); err != nil || writeErr != nil {
			return
		}
	}
}
