package listener

import "sync/atomic"

// Slots limits the connections of all listeners together, whatever they run on.
type Slots struct{ free atomic.Int64 }

// NewSlots returns room for this many connections.
func NewSlots(connections int) *Slots {
	s := &Slots{}
	s.free.Store(int64(connections))
	return s
}

// Take reports whether there was room for one more. If so, Release must follow.
func (s *Slots) Take() bool {
	for {
		free := s.free.Load()
		if free <= 0 {
			return false
		}
		if s.free.CompareAndSwap(free, free-1) {
			return true
		}
	}
}

// Release gives back the room of a connection that has ended.
func (s *Slots) Release() { s.free.Add(1) }
