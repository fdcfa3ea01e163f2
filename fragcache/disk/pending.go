package disk

import (
	"math"

	"github.com/esi-edge/edge/internal/cold"
)

func (s records) Pending() (all []cold.Pending) {
	s.use(func(d *database) error {
		keys, err := d.pendingKeys()
		for _, key := range keys {
			content, err := d.get(key)
			if err != nil {
				return err
			}
			all = append(all, cold.Pending{Number: numberIn(key), Content: content})
		}
		return err
	})
	return all
}

func (d *database) pendingKeys() ([][]byte, error) {
	return d.keys([]byte{pendingSpace}, after([]byte{pendingSpace}), math.MaxInt)
}

func (s records) Postpone(purges []cold.Pending) {
	s.edit(func(_ *database, b *batch) error {
		for _, p := range purges {
			b.set(pendingKey(p.Number), p.Content)
		}
		b.setUnswept(true)
		b.tookAway()
		return nil
	})
}

func (s records) Retire(through uint64) {
	s.use(func(d *database) error { return d.keepPending(through+1, math.MaxUint64) })
}

// keepPending drops the pending invalidations whose numbers are not from first up to end.
func (d *database) keepPending(first, end uint64) error {
	return d.change(func(b *batch) error {
		if !b.state.terms.unswept {
			return nil
		}
		// One by one, since each deleted range slows every read until it is compacted.
		keys, err := d.pendingKeys()
		anyKept := false
		for _, key := range keys {
			if number := numberIn(key); first <= number && number < end {
				anyKept = true
			} else {
				_ = b.Delete(key, nil)
			}
		}
		b.setUnswept(anyKept)
		return err
	})
}

func (b *batch) setUnswept(unswept bool) {
	if was := b.state.terms; was.unswept != unswept {
		b.setTerms(&terms{was.schemes, was.staleness, unswept})
	}
}
