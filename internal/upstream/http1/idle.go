package http1

import (
	"slices"
	"sync"
	"time"
)

// idleConns is a stack, so that the connections that a burst has left over grow old and are closed.
// No goroutine watches them: each is checked when it is taken.
type idleConns struct {
	limit int
	keep  time.Duration

	mu     sync.Mutex
	conns  []*conn     // the oldest first
	reaper *time.Timer // nil unless it is running
	closed bool
}

// take returns a connection that is fit for a request, or nil.
func (l *idleConns) take() *conn {
	for {
		c := l.pop()
		if c == nil || c.isQuiet() {
			return c
		}
		c.close()
	}
}

func (l *idleConns) pop() *conn {
	l.mu.Lock()
	defer l.mu.Unlock()
	last := len(l.conns) - 1
	if last < 0 {
		return nil
	}
	c := l.conns[last]
	l.conns[last], l.conns = nil, l.conns[:last]
	return c
}

func (l *idleConns) any() bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	return len(l.conns) > 0
}

// put keeps a connection, or closes it.
func (l *idleConns) put(c *conn) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.closed || len(l.conns) >= l.limit {
		c.close()
		return
	}
	c.idleSince, l.conns = time.Now(), append(l.conns, c)
	if l.reaper == nil {
		l.reaper = time.AfterFunc(l.keep, l.reap)
	}
}

// reap closes the connections whose time is up, and runs again when the next one's is.
func (l *idleConns) reap() {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.reaper = nil
	old := 0
	for _, c := range l.conns {
		if left := l.keep - time.Since(c.idleSince); left > 0 {
			l.reaper = time.AfterFunc(left, l.reap)
			break
		}
		c.close()
		old++
	}
	l.conns = slices.Delete(l.conns, 0, old)
}

// close also closes each connection that is put back later.
func (l *idleConns) close() {
	l.mu.Lock()
	defer l.mu.Unlock()
	for _, c := range l.conns {
		c.close()
	}
	l.conns, l.closed = nil, true
}
