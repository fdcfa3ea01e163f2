//go:build unix

package main

import (
	"fmt"
	"sync"
	"testing"
	"time"

	"github.com/anishathalye/porcupine"
)

// A history is the reads and purges that were answered with 200, by page.
type history struct {
	began time.Time
	mu    sync.Mutex
	pages map[int][]porcupine.Operation
}

// An event is a read that got a version, or a purge that was sent once the origin had it.
type event struct {
	isPurge bool
	version int64
	node    int
	// during is what was being done to the cluster.
	during string
}

// record adds an event that has just ended.
func (h *history) record(page int, began time.Time, e event) {
	op := porcupine.Operation{Input: e, Call: int64(began.Sub(h.began)), Return: int64(time.Since(h.began))}
	h.mu.Lock()
	defer h.mu.Unlock()
	h.pages[page] = append(h.pages[page], op)
}

// finality is promise 1 for one page. Its state is the oldest version that may be read. It
// is weaker than a register: while a purge is under way, nodes may differ.
func finality() porcupine.Model {
	return porcupine.Model{
		Init: func() any { return int64(0) },
		Step: func(state, input, _ any) (bool, any) {
			oldest, e := state.(int64), input.(event)
			if e.isPurge {
				return true, max(oldest, e.version)
			}
			return e.version >= oldest, oldest
		},
	}
}

func (h *history) check(t *testing.T) {
	t.Helper()
	for page, ops := range h.pages {
		if verdict := porcupine.CheckOperationsTimeout(finality(), ops, time.Minute); verdict != porcupine.Ok {
			t.Errorf("the history of page %d is %s: %s", page, verdict, firstViolation(ops))
		}
	}
}

// firstViolation explains a verdict.
func firstViolation(ops []porcupine.Operation) string {
	for _, read := range ops {
		for _, purge := range ops {
			if r, p := read.Input.(event), purge.Input.(event); !r.isPurge && p.isPurge && purge.Return < read.Call && r.version < p.version {
				return fmt.Sprintf("during %q node %d served version %d, %v after node %d had confirmed version %d",
					r.during, r.node, r.version, time.Duration(read.Call-purge.Return), p.node, p.version)
			}
		}
	}
	return "no read explains it"
}

func TestHistoryCheckerTellsAPurgedRead(t *testing.T) {
	t.Parallel()
	purge := porcupine.Operation{Input: event{isPurge: true, version: 1}, Call: 10, Return: 20}
	for call, legal := range map[int64]bool{5: true, 19: true, 21: false} {
		read := porcupine.Operation{Input: event{version: 0}, Call: call, Return: 30}
		if porcupine.CheckOperations(finality(), []porcupine.Operation{purge, read}) != legal {
			t.Errorf("a read of the old version from %d on: want legal to be %v", call, legal)
		}
	}
}
