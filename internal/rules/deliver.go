package rules

import (
	"slices"
	"time"

	"github.com/esi-edge/edge/internal/httpmsg"
)

// Delivery is a response on its way to a visitor.
type Delivery struct {
	Status      int
	Header      httpmsg.Header
	CacheStatus string
	// TTL returns the freshness that it has left.
	TTL func() time.Duration
}

// OnDeliver runs that phase, and returns the header. The run's Reads are complete afterwards. Its error is an [*Error].
func (s *Set) OnDeliver(run *Run, arena *httpmsg.Arena, req *Request, d *Delivery) (httpmsg.Header, error) {
	v := run.begin(arena, req)
	v.status, v.header, v.cacheStatus, v.ttl = d.Status, d.Header, d.CacheStatus, d.TTL
	for _, r := range s.deliver {
		acts, err := r.holds(v)
		if acts {
			run.note(r)
			v.header, err = run.edit(&r.edits, v.header)
		}
		if err != nil {
			return nil, r.failure(err)
		}
		if acts && r.stop {
			break
		}
	}
	run.Reads.add(&v.read)
	if len(s.copies) > 0 {
		s.addSources(&run.Reads, slices.Collect(d.Header.Members("Vary")))
	}
	return v.header, nil
}
