package fragcache

import (
	"math"
	"math/rand/v2"
	"slices"
)

// The log frees room only at its tail. So a record that gets there goes back to the head,
// unless it is as low as the third lowest of a sample.
const (
	warmSample = 12
	warmRank   = 3
	// After choosyTurns a middling record will do. To stop at just any would lose the best
	// as often as the worst. maxTurns bounds the copying for one eviction.
	choosyTurns = 16
	maxTurns    = 128
)

// worthless is the benefit of a record that no reader would miss.
var worthless = math.Inf(-1)

func (w *warmTier[V]) benefit(s *slot, now int64) float64 {
	if s.state != live || s.expires <= now {
		return worthless
	}
	return s.lastUse.load() + float64(s.hits.Load())*float64(s.cost)/float64(w.sizeOf(s))
}

func (w *warmTier[V]) sizeOf(s *slot) int64 { return int64(s.size) + w.contentOf(s).portion() }

func (w *warmTier[V]) oldest() *slot { return &w.segments[0].slots[w.tail.slot()] }

// sampleBenefits returns a benefit that few records are below, and one that half of the live
// ones are.
func (w *warmTier[V]) sampleBenefits(now int64) (low, middling float64) {
	var sample [warmSample]float64
	for i := range sample {
		n := rand.IntN(len(w.segments))
		slots := w.segments[n].slots
		if n == 0 {
			slots = slots[w.tail.slot():]
		}
		sample[i] = w.benefit(&slots[rand.IntN(len(slots))], now)
	}
	slices.Sort(sample[:])
	firstLive := slices.IndexFunc(sample[:], func(benefit float64) bool { return benefit > worthless })
	return sample[warmRank-1], sample[(firstLive+warmSample-1)/2]
}

// turnLog tries to bring a record of low benefit to the tail. It returns the benefit of the
// one that is there, and the benefit that it took for low.
func (c *Cache[V]) turnLog(now int64) (oldest, low float64) {
	w := c.warm
	if oldest = w.benefit(w.oldest(), now); oldest <= c.inflation.evicted.load() {
		return oldest, oldest
	}
	low, middling := w.sampleBenefits(now)
	for turns := 0; oldest > low && (turns < choosyTurns || oldest > middling && turns < maxTurns); turns++ {
		if !c.judgeOldest() {
			return worthless, low
		}
		w.requeue()
		oldest = w.benefit(w.oldest(), now)
	}
	return oldest, low
}

// judgeOldest reports whether the oldest record may move. An invalidation that is under way
// may have noted its present place, and would not find it in another.
func (c *Cache[V]) judgeOldest() bool {
	if c.Stamp() >= c.fence.exact.latest {
		return true
	}
	e, _ := c.readWarm(c.warm.tail, func(*slot) bool { return true })
	if e == nil {
		return false
	}
	verdict := c.fence.judge(c.Stamp(), e.Item())
	if verdict == Stale {
		c.warm.update(func(s *slot) { c.setStaleness(s, c.stalenessAfter(Stale, e.stale.Load())) }, c.warm.tail)
	}
	return verdict != Void
}

// requeue moves the oldest record, which is live, to the head. Readers find it throughout.
func (w *warmTier[V]) requeue() {
	from := w.tail
	ids, name := w.segments[0].terms(from.slot())
	to := w.append(w.oldest().key, name, ids, w.segments[0].view(w.oldest().position))

	w.mu.Lock()
	old, s := w.oldest(), w.slot(to)
	s.serial, s.expires, s.staleSince, s.cost, s.slotFlags = old.serial, old.expires, old.staleSince, old.cost, old.slotFlags
	s.hits.Store(old.hits.Load())
	s.lastRead.Store(old.lastRead.Load())
	s.lastUse.follow(&old.lastUse)
	old.state, w.byKey[s.key] = dead, to
	w.mu.Unlock()
	w.retire(never)
}
