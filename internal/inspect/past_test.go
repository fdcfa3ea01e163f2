package inspect

import (
	"strconv"
	"testing"
	"time"

	"github.com/esi-edge/edge/fragcache"
)

func TestPastFillsForgetRatherThanConfuse(t *testing.T) {
	var past pastFills
	past.init(0)
	const keys = 4096
	for i := range keys {
		past.note(strconv.Itoa(i), fragcache.Stamp(i), time.Unix(int64(i), 0))
	}
	remembered := 0
	for i := range keys {
		if stamp, until, known := past.recall(strconv.Itoa(i)); known {
			if remembered++; int(stamp) != i || until.Unix() != int64(i) {
				t.Errorf("key %d has the stamp %d and the time %d", i, stamp, until.Unix())
			}
		}
	}
	if remembered < 900 || remembered > len(past.slots) {
		t.Errorf("%d of %d keys are remembered in %d slots", remembered, keys, len(past.slots))
	}
}
