package origin

import (
	"testing"

	"github.com/esi-edge/edge/fragcache"
	"github.com/esi-edge/edge/internal/fleet"
)

func TestHistoryIsBoundedAndRefusesWhatItHasForgotten(t *testing.T) {
	t.Parallel()
	at := func(sequence uint64) fleet.Position { return fleet.Position{Log: 1, Sequence: sequence} }
	var h history
	const entries = 3 * maxMarks
	for n := uint64(1); n <= entries; n++ {
		h.note(at(10*n), fragcache.Stamp(n-1), false)
	}
	if len(h.marks) > maxMarks {
		t.Errorf("%d marks", len(h.marks))
	}
	for sequence := uint64(5); sequence < 10*entries+20; sequence += 5 {
		stamp, known := h.stampAt(at(sequence), at(10*entries), entries)
		if want := fragcache.Stamp(min(sequence/10, entries)); known && stamp != want || !known && want >= entries-maxMarks/2 {
			t.Fatalf("position %d: stamp %d, known %t; want %d", sequence, stamp, known, want)
		}
	}
	if _, known := h.stampAt(fleet.Position{Log: 2, Sequence: 10 * entries}, at(10*entries), entries); known {
		t.Error("a position in another log is known")
	}
}
