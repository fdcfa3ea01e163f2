package monitor

import (
	"slices"
	"sync"
	"time"

	"github.com/esi-edge/edge/internal/purgeapi"
	"github.com/esi-edge/edge/invalidator"
)

// A Purge is one request to invalidate, and what came of it.
type Purge struct {
	Time time.Time `json:"time"`
	// Sender is an address, or the name of a cluster's member.
	Sender string `json:"sender"`
	// Dialect is how it was asked for, such as "json", "BAN" or "monitor".
	Dialect string `json:"dialect"`
	// Selectors are the first few, and More is the number of the others.
	Selectors []Selector `json:"selectors"`
	More      int        `json:"more,omitempty"`
	Soft      bool       `json:"soft,omitempty"`
	// Count is the number of entries that it matched.
	Count int `json:"count"`
	// Refused is why it was not carried out, and Failed why it may not have been finished.
	Refused string `json:"refused,omitempty"`
	Failed  string `json:"failed,omitempty"`
}

// A Selector is one thing that a purge named.
type Selector = purgeapi.Selector

const (
	purgesKept   = 100
	refusalsKept = 25
)

// A PurgeLog keeps the most recent purges. Refused ones have room of their own, so that
// strangers cannot push the others out. The zero value is ready, and safe for concurrent use.
type PurgeLog struct {
	mu            sync.Mutex
	done, refused []Purge
}

// Add records p, with its Selectors, More and Soft taken from m. It copies the strings that it
// keeps, cuts long ones, and redacts secrets in URLs as the log does.
func (l *PurgeLog) Add(p Purge, m invalidator.Message) {
	summary := purgeapi.Summarize(m.All, m.IDs, m.URLs, m.Prefixes, m.Patterns)
	p.Selectors, p.More, p.Soft = summary.Selectors, summary.More, m.Soft
	l.add(p)
}

// AddRequest records a purge that was not decoded. The request is from [purgeapi.DescribeRequest].
func (l *PurgeLog) AddRequest(p Purge, request string) {
	p.Selectors = []Selector{{Kind: "request", Value: request}}
	l.add(p)
}

func (l *PurgeLog) add(p Purge) {
	for _, text := range []*string{&p.Sender, &p.Dialect, &p.Refused, &p.Failed} {
		*text = purgeapi.Shown(*text)
	}

	l.mu.Lock()
	defer l.mu.Unlock()
	list, room := &l.done, purgesKept
	if p.Refused != "" {
		list, room = &l.refused, refusalsKept
	}
	if len(*list) == room {
		*list = (*list)[1:]
	}
	*list = append(*list, p)
}

// Purges returns them newest first.
func (l *PurgeLog) Purges() []Purge {
	l.mu.Lock()
	all := slices.Concat(l.done, l.refused)
	l.mu.Unlock()
	slices.Reverse(all)
	slices.SortStableFunc(all, func(a, b Purge) int { return b.Time.Compare(a.Time) })
	return all
}
