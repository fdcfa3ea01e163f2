package inspect

import (
	"hash/maphash"
	"math/rand/v2"
	"sync/atomic"
	"time"

	"github.com/esi-edge/edge/fragcache"
)

// pastFills remembers when keys were last stored, so that an explanation can tell what became
// of a copy that is gone. A key has a few slots to choose from, and takes any if all are in use.
type pastFills struct {
	seed  maphash.Seed
	slots []pastFill
}

// pastFill holds part of its key's hash in each word, so that a mixture of two writes is nobody's.
type pastFill struct{ stamp, freshUntil atomic.Uint64 }

const (
	cacheBytesPerPastFill = 8 << 10
	pastChoices           = 4
	pastValueMask         = 1<<40 - 1
)

func (p *pastFills) init(cacheBytes int64) {
	p.seed, p.slots = maphash.MakeSeed(), make([]pastFill, min(max(cacheBytes/cacheBytesPerPastFill, 1<<10), 1<<20))
}

func (p *pastFills) slotsOf(key string) (slots []pastFill, tag uint64) {
	hash := maphash.String(p.seed, key)
	return p.slots[hash%uint64(len(p.slots)/pastChoices)*pastChoices:][:pastChoices], hash&^pastValueMask | 1<<63
}

func (p *pastFills) note(key string, stamp fragcache.Stamp, freshUntil time.Time) {
	slots, tag := p.slotsOf(key)
	slot := &slots[rand.N(pastChoices)]
	for i := range slots { // they fill up in order, so the key's own comes before any free one
		if word := slots[i].stamp.Load(); word == 0 || word^tag <= pastValueMask {
			slot = &slots[i]
			break
		}
	}
	slot.stamp.Store(tag | uint64(stamp)&pastValueMask)
	slot.freshUntil.Store(tag | uint64(max(freshUntil.Unix(), 0))&pastValueMask)
}

func (p *pastFills) recall(key string) (_ fragcache.Stamp, freshUntil time.Time, known bool) {
	slots, tag := p.slotsOf(key)
	for i := range slots {
		if stamp, until := slots[i].stamp.Load()^tag, slots[i].freshUntil.Load()^tag; stamp|until <= pastValueMask {
			return fragcache.Stamp(stamp), time.Unix(int64(until), 0), true
		}
	}
	return 0, time.Time{}, false
}
