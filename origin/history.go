package origin

import (
	"slices"
	"sort"

	"github.com/esi-edge/edge/fragcache"
	"github.com/esi-edge/edge/internal/fleet"
)

// maxMarks bounds a history. A peer's value is refused if it is older than the history reaches.
const maxMarks = 8192

// history translates a position in the cluster's log into a stamp of one store's fence. So a
// value from another process is judged by the same fence as one that is made here.
type history struct {
	// floor is the earliest position that it can translate.
	floor fleet.Position
	marks []mark
}

// mark is a store's stamp just before it applied an entry of the log.
type mark struct {
	sequence uint64
	before   fragcache.Stamp
}

// note records an entry that the store is about to apply. An entry that removes everything restarts
// the history: all earlier values are void, and a flush may even move to an earlier position.
func (h *history) note(at fleet.Position, before fragcache.Stamp, all bool) {
	switch {
	case at == fleet.Position{}:
		return
	case all:
		*h = history{floor: at}
		return
	case at.Log != h.floor.Log:
		*h = history{floor: fleet.Position{Log: at.Log, Sequence: at.Sequence - 1}}
	case len(h.marks) == maxMarks:
		h.floor.Sequence = h.marks[maxMarks/2-1].sequence
		h.marks = slices.Delete(h.marks, 0, maxMarks/2)
	}
	h.marks = append(h.marks, mark{at.Sequence, before})
}

// stampAt returns the stamp for a value that was valid at position at. The store has applied the log
// up to reached, and its stamp is current. A value from beyond reached is safe to store, since
// whatever outdates it has yet to be applied here.
func (h *history) stampAt(at, reached fleet.Position, current fragcache.Stamp) (_ fragcache.Stamp, known bool) {
	floor, marks := h.floor, h.marks
	if floor.Log != reached.Log { // it has applied nothing yet
		floor, marks = reached, nil
	}
	if at.Log == 0 || at.Log != floor.Log || at.Sequence < floor.Sequence {
		return 0, false
	}
	if i := sort.Search(len(marks), func(i int) bool { return marks[i].sequence > at.Sequence }); i < len(marks) {
		return marks[i].before, true
	}
	return current, true
}
