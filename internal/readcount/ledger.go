package readcount

import (
	"time"

	"github.com/esi-edge/edge/surrogate"
)

const (
	// maxLedgerBytes bounds the reads that wait for a report, or for an answer to one.
	maxLedgerBytes = 16 << 20
	accountBytes   = 512
)

// ledger holds the accounts of all origins, and keeps their memory within one bound.
type ledger struct {
	accounts     map[Destination]*Account
	bytes, reads int64
}

// add counts reads that took place after since, unless there is no room.
func (l *ledger) add(c *Counter, reads int64, since time.Time) bool {
	a := l.accounts[c.Destination]
	var overhead int64
	if a == nil {
		a, overhead = &Account{}, accountBytes+c.Destination.size()
	}
	bytes, ok := a.Add(c.Subject, reads, since.UTC(), maxLedgerBytes-l.bytes-overhead)
	if ok {
		l.accounts[c.Destination] = a
		l.bytes, l.reads = l.bytes+overhead+bytes, l.reads+reads
	}
	return ok
}

// release frees the room of a report that will not be sent again, and returns its number of reads.
func (l *ledger) release(report *surrogate.ReadReport) (reads int64) {
	for _, line := range report.Reads {
		reads += line.Count
		l.bytes -= lineBytes + Subject{line.Label, line.URL}.size()
	}
	l.reads -= reads
	return reads
}

func (l *ledger) removeIfEmpty(to Destination) {
	if a := l.accounts[to]; len(a.sealed)+len(a.open) == 0 {
		delete(l.accounts, to)
		l.bytes -= accountBytes + to.size()
	}
}
