// Package readcount counts the reads that a cache serves, and reports them in batches.
//
// A read adds to its response's own [Counter], and the first since the last report also
// links that counter into a list. So counting takes no lock and allocates nothing, and
// the counts outlive a response that is purged or evicted.
package readcount

import "sync/atomic"

// Destination is the origin and the site that a response came from.
type Destination struct {
	// Host, and the Origin's name and the Fingerprint of a route, find the origin again.
	Host, Origin, Fingerprint string
	// Lines is the header fields that told the origin which site was meant.
	Lines string
}

func (d *Destination) size() int64 {
	return int64(len(d.Host) + len(d.Origin) + len(d.Fingerprint) + len(d.Lines))
}

// Subject is what reads are counted under: a label, or else a URL.
type Subject struct{ Label, URL string }

func (s Subject) size() int64 { return int64(len(s.Label) + len(s.URL)) }

// Counter counts the reads of one response. Its strings must not be views of larger memory.
type Counter struct {
	Destination
	Subject

	reads atomic.Int64
	// next belongs to whoever has raised reads from zero, and then to the list.
	next *Counter
}

const counterBytes = 112

// Size returns the memory that a counter holds. It may be nil.
func (c *Counter) Size() int64 {
	if c == nil {
		return 0
	}
	return counterBytes + c.Destination.size() + c.Subject.size()
}

// The list is emptied once it holds collectAtBytes. It reaches maxListedBytes only if the
// goroutine that does so gets no turn.
const (
	collectAtBytes = 1 << 20
	maxListedBytes = 16 << 20
)

// Count notes one read.
func (r *Reporter) Count(c *Counter) {
	if c.reads.Add(1) > 1 {
		return
	}
	listed := r.listedBytes.Add(c.Size())
	if listed > maxListedBytes {
		r.listedBytes.Add(-c.Size())
		r.lost.Add(c.reads.Swap(0))
		return
	}
	c.next = r.listed.Load()
	for !r.listed.CompareAndSwap(c.next, c) {
		c.next = r.listed.Load()
	}
	if listed >= collectAtBytes {
		signal(r.crowded)
	}
}

// drain empties the list, and the counters in it.
func (r *Reporter) drain(take func(c *Counter, reads int64)) {
	for c := r.listed.Swap(nil); c != nil; {
		next := c.next
		c.next = nil
		r.listedBytes.Add(-c.Size())
		take(c, c.reads.Swap(0)) // from here on a read may link it again
		c = next
	}
}

func signal(c chan<- struct{}) {
	select {
	case c <- struct{}{}:
	default:
	}
}
