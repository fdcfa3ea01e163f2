package monitor

import (
	"hash/maphash"
	"net/http"
	"slices"
	"strings"
	"sync"
	"time"
)

const (
	examplesKept = 3
	// examplePause keeps a busy reason from copying a URL for every request.
	examplePause = time.Second
	costlySlots  = 512
	costlyShown  = 25
	maxURLBytes  = 2 << 10
)

// A Miss is one request that the cache could not answer.
type Miss struct {
	// Code is its reason. There must be few.
	Code string
	// Method is shown before the URL, unless it is GET, HEAD or empty.
	Method string
	// The parts of its URL, which are joined only if it is kept. Query starts with "?".
	Scheme, Host, Path, Query string
	At                        time.Time
	Took                      time.Duration
}

func (m *Miss) shownMethod() string {
	if m.Method == http.MethodGet || m.Method == http.MethodHead {
		return ""
	}
	return m.Method
}

func (m *Miss) url() string {
	url := m.Host + m.Path + m.Query
	if m.Scheme != "" {
		url = m.Scheme + "://" + url
	}
	if method := m.shownMethod(); method != "" {
		url = method + " " + url
	}
	if len(url) > maxURLBytes {
		return url[:maxURLBytes] + "…"
	}
	return strings.Clone(url)
}

// A MissLog counts misses by reason, and finds the paths that cost most in a fixed amount of
// memory. It is safe for concurrent use.
type MissLog struct {
	seed    maphash.Seed
	mu      sync.Mutex
	reasons map[string]*reasonCount
	costly  [costlySlots]costlySlot
}

type reasonCount struct {
	count       int64
	examples    []string
	lastExample time.Time
}

// costlySlot belongs to whichever of its paths has cost more than the others together. Its
// figures count from when that path took it.
type costlySlot struct {
	path, query uint64
	lead        time.Duration
	part        CostlyPart
}

// NewMissLog returns an empty log.
func NewMissLog() *MissLog {
	return &MissLog{seed: maphash.MakeSeed(), reasons: map[string]*reasonCount{}}
}

// Add counts a miss. It keeps no memory of m but its Code.
func (l *MissLog) Add(m Miss) {
	path := maphash.Comparable(l.seed, [...]string{m.shownMethod(), m.Host, m.Path})
	query := maphash.String(l.seed, m.Query)
	l.mu.Lock()
	defer l.mu.Unlock()
	l.countReason(&m)

	slot := &l.costly[path%costlySlots]
	switch {
	case slot.path != path && slot.lead >= m.Took:
		slot.lead -= m.Took
		return
	case slot.path != path:
		*slot = costlySlot{path, query, -slot.lead, CostlyPart{URL: m.url()}}
	case slot.query != query && slot.query != 0: // the path stands for all its queries
		m.Query = ""
		slot.query, slot.part.URL = 0, m.url()
	}
	slot.lead += m.Took
	slot.part.Fetches++
	slot.part.Total += m.Took
	slot.part.Reason = m.Code
}

func (l *MissLog) countReason(m *Miss) {
	reason := l.reasons[m.Code]
	if reason == nil {
		reason = &reasonCount{}
		l.reasons[m.Code] = reason
	}
	reason.count++
	if reason.count > 4*examplesKept && m.At.Sub(reason.lastExample) < examplePause {
		return
	}
	url := m.url()
	others := slices.DeleteFunc(reason.examples, func(known string) bool { return known == url })
	reason.examples, reason.lastExample = append([]string{url}, others[:min(len(others), examplesKept-1)]...), m.At
}

// Misses returns the counts, with each code put into words.
func (l *MissLog) Misses(words func(code string) (reason, remedy string)) (all Misses) {
	l.mu.Lock()
	for code, counted := range l.reasons {
		all.Reasons = append(all.Reasons, MissReason{Code: code, Count: counted.count, Examples: slices.Clone(counted.examples)})
	}
	for i := range l.costly {
		if part := l.costly[i].part; part.Fetches > 0 {
			all.Costly = append(all.Costly, part)
		}
	}
	l.mu.Unlock()

	slices.SortFunc(all.Reasons, func(a, b MissReason) int { return int(b.Count - a.Count) })
	for i := range all.Reasons {
		all.Reasons[i].Reason, all.Reasons[i].Remedy = words(all.Reasons[i].Code)
	}
	slices.SortFunc(all.Costly, func(a, b CostlyPart) int { return int(b.Total - a.Total) })
	all.Costly = all.Costly[:min(len(all.Costly), costlyShown)]
	for i := range all.Costly {
		all.Costly[i].Reason, _ = words(all.Costly[i].Reason)
	}
	return all
}
