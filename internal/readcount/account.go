package readcount

import (
	"crypto/rand"
	"strings"
	"time"

	"github.com/esi-edge/edge/surrogate"
)

// lineBytes is the memory of one subject's count, beside its text.
const lineBytes = 96

// A report to an origin stays below the 1 MiB that web servers take by default, however its
// text is escaped.
const (
	maxReportLines = 1000
	maxReportText  = 128 << 10
)

// Account holds the reads that one recipient has not acknowledged. While a report is unanswered,
// new reads add up by subject, so an outage takes memory for each subject and not for each interval.
//
// The zero value is ready. One goroutine at a time calls Seal and Send. Its owner's lock guards
// every method but Send, so counting goes on while a report is being sent.
type Account struct {
	// Unsplit makes one report of all reads, however large, for a recipient in this process.
	Unsplit bool

	open      map[Subject]int64
	openBytes int64
	from      time.Time
	sealed    []*surrogate.ReadReport
}

// Add counts reads that took place after since, and returns the memory that this has taken.
// It counts nothing if that would be more than room.
func (a *Account) Add(s Subject, reads int64, since time.Time, room int64) (bytes int64, ok bool) {
	if a.open[s] == 0 {
		bytes = lineBytes + s.size()
		if bytes > room {
			return 0, false
		}
		s.URL = strings.Clone(s.URL)
	}
	if a.open == nil {
		a.open, a.from = map[Subject]int64{}, since
	}
	a.open[s] += reads
	a.openBytes += bytes
	return bytes, true
}

// OpenBytes returns the memory of the reads that are in no report yet.
func (a *Account) OpenBytes() int64 { return a.openBytes }

// Seal puts the reads that were added since the last call into reports.
func (a *Account) Seal(now time.Time) {
	var report *surrogate.ReadReport
	var text int64
	for subject, reads := range a.open {
		text += subject.size()
		if report == nil || !a.Unsplit && (len(report.Reads) == maxReportLines || text > maxReportText) {
			report, text = &surrogate.ReadReport{ID: rand.Text(), From: a.from, To: now}, subject.size()
			a.sealed = append(a.sealed, report)
		}
		report.Reads = append(report.Reads, surrogate.Reads{Label: subject.Label, URL: subject.URL, Count: reads})
	}
	a.open, a.openBytes = nil, 0
}

// Send gives the sealed reports to send, oldest first, and stops at its first error. The next
// call begins with the report that failed, under the same ID.
func (a *Account) Send(send func(*surrogate.ReadReport) error) error {
	for len(a.sealed) > 0 {
		if err := send(a.sealed[0]); err != nil {
			return err
		}
		a.sealed[0], a.sealed = nil, a.sealed[1:]
	}
	return nil
}
