package engine

import (
	"sync"
	"time"
)

// closePatience is how long Close waits for goroutines that it has told to end.
const closePatience = 5 * time.Second

// goroutines is a wait group that work may still join while it is being waited for, as a request
// that outlasts the shutdown does.
type goroutines struct {
	mu      sync.Mutex
	running int
	idle    chan struct{} // nil unless somebody waits
}

func (g *goroutines) start(work func()) {
	g.add(1)
	go func() {
		defer g.add(-1)
		work()
	}()
}

func (g *goroutines) add(n int) {
	g.mu.Lock()
	defer g.mu.Unlock()
	g.running += n
	if g.running == 0 && g.idle != nil {
		close(g.idle)
		g.idle = nil
	}
}

// wait reports whether all have ended in time.
func (g *goroutines) wait(patience time.Duration) bool {
	idle := make(chan struct{})
	g.mu.Lock()
	g.idle = idle
	g.mu.Unlock()
	g.add(0)
	select {
	case <-idle:
		return true
	case <-time.After(patience):
		return false
	}
}

// growStack gives a new goroutine the stack that a fetch needs, while there is nothing on it to move.
// It would otherwise be doubled twice, deep in the fetch. The index keeps the compiler from dropping the room.
//
//go:noinline
func growStack(index int) byte {
	var room [10 << 10]byte
	return room[index]
}
