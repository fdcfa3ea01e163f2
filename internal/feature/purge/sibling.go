package purge

import (
	"context"

	"github.com/esi-edge/edge/internal/fleet"
)

// Sibling is the other process during an upgrade. Both answer visitors on the same addresses, so a
// purge is done only once it has been applied there too.
type Sibling func(context.Context, *fleet.Entry) (matched int, _ error)

// ShareWith sends a sibling every purge that is not yet answered, or with nil stops that.
func (s *Service) ShareWith(sibling Sibling) {
	if sibling == nil {
		s.sibling.Store(nil)
	} else {
		s.sibling.Store(&sibling)
	}
}

// ApplyShared applies a sibling's purge, which that has told its cluster of already.
func (s *Service) ApplyShared(e *fleet.Entry) (matched int, _ error) { return s.applyDurably(e, nil) }
