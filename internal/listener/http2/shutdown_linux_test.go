package http2_test

import (
	"net"
	"testing"
	"time"
)

// The handler has long returned, and the response's end is with the kernel. That would answer the
// client's next frame with a reset if the socket were closed, and drop the rest.
func TestAShutdownWaitsForASlowVisitorToReceiveTheEnd(t *testing.T) {
	t.Parallel()
	s := start(listen(t))
	c := dial(t, s.address, window(1<<20))
	must(t, c.conn.(*net.TCPConn).SetReadBuffer(64<<10))
	must(t, c.WriteWindowUpdate(0, 1<<20))
	id := c.get("/bytes?600000")
	a := c.answerTo(id)
	c.until(func() bool { return len(a.body) > 0 })
	done := make(chan error, 1)
	go func() { done <- s.Shutdown(t.Context()) }()

	time.Sleep(3 * time.Second) // longer than the waits for a ping's answer and for the client's close
	must(t, c.WriteWindowUpdate(0, 1<<20))
	c.awaitClose()
	if !a.ended {
		t.Errorf("only %d bytes have come", len(a.body))
	}
	must(t, receive(t, done))
}
