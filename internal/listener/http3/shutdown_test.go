package http3_test

import (
	"context"
	"errors"
	"testing"
	"time"
)

func TestAShutdownAnswersWhatIsOnItsWay(t *testing.T) {
	t.Parallel()
	s := start(t)
	c := s.dial(t, nil)
	// A later stream opens the earlier one too, as if that one's packet were slow.
	late := c.open("")
	waiting := c.send(head("GET", "/wait"))
	receive(t, s.started, "the handler")
	result, nextGoAway := s.beginShutdown(), c.goAways()
	if id := nextGoAway(); id != 1<<62-4 {
		t.Errorf("the first GOAWAY names stream %d, and so refuses those on their way", id)
	}
	wantRefused(t, s)
	if id := nextGoAway(); id != 8 {
		t.Errorf("the second GOAWAY names stream %d, want 8", id)
	}
	wantReset(t, c.send(head("GET", "/name")), requestRejected)
	_, _ = late.Write([]byte(head("GET", "/name")))
	must(t, late.Close())
	close(s.release)
	must(t, receive(t, result, "the shutdown"))
	// The client may read at its leisure.
	wantAnswer(t, late, "first")
	wantAnswer(t, waiting, "released")
}

func TestAShutdownRepeatsTheLastPacketsIfTheyAreLost(t *testing.T) {
	t.Parallel()
	s := start(t)
	socket := &faultySocket{PacketConn: listenUDP(t, loopback)}
	c, err := s.tryToDial(t, socket, nil)
	must(t, err)
	stream := c.send(head("GET", "/wait"))
	receive(t, s.started, "the handler")
	result, nextGoAway := s.beginShutdown(), c.goAways()
	nextGoAway()
	nextGoAway()
	time.Sleep(200 * time.Millisecond) // for the acknowledgments
	socket.deaf.Store(true)
	close(s.release)
	time.AfterFunc(2*time.Second, func() { socket.deaf.Store(false) })
	wantAnswer(t, stream, "released")
	must(t, receive(t, result, "the shutdown"))
}

func TestAShutdownDoesNotWaitForAnIdleVisitorWhoHasVanished(t *testing.T) {
	t.Parallel()
	s := start(t)
	socket := &faultySocket{PacketConn: listenUDP(t, loopback)}
	c, err := s.tryToDial(t, socket, nil)
	must(t, err)
	c.goAways() // the server has the connection
	socket.deaf.Store(true)
	socket.lose(func([]byte) bool { return true })
	must(t, receive(t, s.beginShutdown(), "the shutdown"))
}

func TestAShutdownCutsWhatIsLeftAtItsDeadline(t *testing.T) {
	t.Parallel()
	s := start(t)
	c := s.dial(t, nil)
	c.send(head("GET", "/wait"))
	receive(t, s.started, "the handler")
	s.losePatience()
	if err := s.shutDown(); !errors.Is(err, context.Canceled) {
		t.Errorf("the shutdown reports %v", err)
	}
	c.wantClosed(noError)
	_ = receive(t, s.ended, "the handler's end")
}
