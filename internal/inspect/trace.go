package inspect

import (
	"errors"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/esi-edge/edge/internal/esitrace"
	"github.com/esi-edge/edge/internal/event"
	"github.com/esi-edge/edge/internal/explain"
	"github.com/esi-edge/edge/internal/httpcache"
	"github.com/esi-edge/edge/internal/httpmsg"
	"github.com/esi-edge/edge/internal/store"
)

// trace records what one visit does. It is that visit's [proxy.Tracer].
type trace struct {
	inspector *Inspector
	began     time.Time // by the real clock

	// mu guards the trace and all its steps. Fetches report from their own goroutines, and may
	// outlive the visit.
	mu        sync.Mutex
	root      *step
	byInclude map[esitrace.IncludeID]*step
	asking    *step // the include that is being resolved
	steps     int
	branches  int
	cut       bool // something had no room
	// reader is the first template with a variable that depends on the visitor, and readHeader is
	// the header that it has read.
	reader     *store.Object
	readHeader string
}

// What a template can make of one report. A loop may meet one element a million times.
const (
	maxSteps    = 2000
	maxBranches = 1000
)

// step is one request of a traced visit: the page, an include, or a user context's lookup.
type step struct {
	trace    *trace
	events   *event.Stream
	role     explain.Role
	src      string
	path     []int32 // its place among its siblings
	start    time.Time
	children []*step
	branches []explain.Branch
	// cookiesRead names the first few cookies that its variables have read.
	cookiesRead []string

	// From the lookups.
	located, tier explain.Tier // of the last key, and of the copy that was found
	staleness     staleness

	verdict *verdict // nil unless this request itself has had a response from the origin

	answer event.Answered // without its header; its Route is nil if there has been none
	end    time.Time
	// credentials names the cookies and the Authorization that the request had, in words.
	credentials string

	inline, dropped bool
	byRule          bool // it was answered without a lookup
	failure         error
	recovery        *esitrace.Recovery // nil until the assembly has dealt with the failure
}

// staleness is how long ago a copy expired, or was purged softly.
type staleness struct {
	since  time.Duration
	purged bool
}

// verdict is what is kept of an [event.Decided].
type verdict struct {
	key   string
	place store.Place
	ids   []string
	// words are for its refusal, or else for the copy that was missing. They may be empty.
	words   explain.Words
	refusal httpcache.Refusal
}

func newTrace(in *Inspector, target string) *trace {
	t := &trace{inspector: in, began: time.Now()}
	t.root = t.newStep(explain.RolePage, target)
	t.root.start, t.asking, t.byInclude = t.began, t.root, map[esitrace.IncludeID]*step{esitrace.Root: t.root}
	t.root.events.VariableRead.Subscribe(t.variableRead)
	return t
}

func (t *trace) newStep(role explain.Role, src string) *step {
	s := &step{trace: t, events: t.inspector.engine.Events.Branch(), role: role, src: src, start: time.Now()}
	s.events.Probed.Subscribe(s.probed)
	s.events.Found.Subscribe(s.found)
	s.events.Decided.Subscribe(s.decided)
	s.events.Hit.Subscribe(s.answered)
	s.events.AnsweredByRule.Subscribe(s.answeredByRule)
	s.events.Obtained.Subscribe(s.answered)
	return s
}

// add returns nil if there is no room, or was none for the parent.
func (t *trace) add(parent *step, role explain.Role, src string) *step {
	if parent == nil || t.steps == maxSteps {
		t.cut = true
		return nil
	}
	t.steps++
	s := t.newStep(role, clipped(src))
	parent.children = append(parent.children, s)
	return s
}

// Events implements [proxy.Tracer].
func (t *trace) Events() *event.Stream {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.eventsOf(t.asking)
}

// UserContextEvents implements [proxy.Tracer].
func (t *trace) UserContextEvents(path string) *event.Stream {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.eventsOf(t.add(t.asking, explain.RoleContext, path))
}

func (t *trace) eventsOf(s *step) *event.Stream {
	if s == nil {
		return &t.inspector.engine.Events
	}
	return s.events
}

// Include implements [esitrace.Observer].
func (t *trace) Include(holder, id esitrace.IncludeID, src string, at esitrace.Position) {
	t.mu.Lock()
	defer t.mu.Unlock()
	role := explain.RoleInclude
	if at.InExcept {
		role = explain.RoleExcept
	}
	if first := t.byInclude[id]; first != nil {
		role, first.dropped = explain.RoleAlt, true
	}
	t.asking = t.add(t.byInclude[holder], role, src)
	if t.asking != nil {
		t.byInclude[id], t.asking.path = t.asking, at.Path
	} else {
		delete(t.byInclude, id)
	}
}

func (t *trace) update(id esitrace.IncludeID, change func(*step)) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if s := t.byInclude[id]; s != nil {
		change(s)
	}
}

// Inline implements [esitrace.Observer].
func (t *trace) Inline(id esitrace.IncludeID) {
	t.update(id, func(s *step) { s.inline, s.end = true, time.Now() })
}

// Fail implements [esitrace.Observer].
func (t *trace) Fail(id esitrace.IncludeID, err error, recovery esitrace.Recovery) {
	t.update(id, func(s *step) {
		s.failure, s.recovery = errors.Unwrap(err), &recovery
		if s.end.IsZero() {
			s.end = s.start // it was never asked for
		}
	})
}

// Drop implements [esitrace.Observer].
func (t *trace) Drop(id esitrace.IncludeID) { t.update(id, func(s *step) { s.dropped = true }) }

// Choose implements [esitrace.Observer].
func (t *trace) Choose(holder esitrace.IncludeID, choice esitrace.Choice) {
	t.update(holder, func(s *step) {
		if t.branches == maxBranches {
			t.cut = true
			return
		}
		t.branches++
		branch := explain.Branch{Line: choice.Line(), Taken: explain.TookNone, When: choice.When, Test: clipped(choice.Test)}
		if choice.When > 0 {
			branch.Taken = explain.TookWhen
		} else if choice.Otherwise {
			branch.Taken = explain.TookOtherwise
		}
		s.branches = append(s.branches, branch)
	})
}

// Cookie implements [esitrace.Observer].
func (t *trace) Cookie(holder esitrace.IncludeID, name string) {
	name = shortName(name)
	t.update(holder, func(s *step) {
		if len(s.cookiesRead) < maxNames && !slices.Contains(s.cookiesRead, name) {
			s.cookiesRead = append(s.cookiesRead, name)
		}
	})
}

func (t *trace) variableRead(read event.VariableRead) {
	if t.reader == nil {
		t.reader, t.readHeader = read.Template, clipped(read.Header)
	}
}

// isAssembled reports whether the page is a template.
func (t *trace) isAssembled() bool {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.root.isTemplate()
}

func (s *step) isTemplate() bool { return s.answer.Object != nil && s.answer.Object.IsTemplate }

func (s *step) probed(probe event.Probed) {
	tier := explain.Disk // if it is found at all
	if entry, warm := s.trace.inspector.engine.Cache.Peek(probe.Key, probe.Now); warm {
		tier = explain.Warm
	} else if entry != nil {
		tier = explain.Hot
	}
	s.trace.mu.Lock()
	defer s.trace.mu.Unlock()
	s.located = tier
}

func (s *step) found(f event.Found) {
	s.trace.mu.Lock()
	defer s.trace.mu.Unlock()
	if s.tier == "" {
		_, purged := f.Entry.StaleSince()
		s.tier, s.staleness = s.located, staleness{-f.Remaining, purged}
	}
}

func (s *step) answeredByRule(int) {
	s.trace.mu.Lock()
	defer s.trace.mu.Unlock()
	s.byRule, s.end = true, time.Now()
}

func (s *step) decided(d event.Decided) {
	v := &verdict{key: d.Key, place: d.Response.Place, ids: d.IDs, refusal: d.Cause.Refusal}
	switch {
	case v.refusal != httpcache.Storable:
		v.words = refusalWords(&d)
	case !d.HadCopy:
		v.words = s.trace.inspector.absenceWords(&d)
	}
	s.trace.mu.Lock()
	defer s.trace.mu.Unlock()
	s.verdict = v
}

// answered may come twice, and then the last counts: an inline fragment is first looked for in the
// page that defines it.
func (s *step) answered(a event.Answered) {
	credentials := credentialsIn(a.Header)
	a.Method = strings.Clone(a.Method)
	a.Host, a.Scope, a.Target, a.Header = strings.Clone(a.Host), strings.Clone(a.Scope), strings.Clone(a.Target), nil
	s.trace.mu.Lock()
	defer s.trace.mu.Unlock()
	if s.recovery == nil && !httpmsg.IsCancellation(a.Err) {
		s.answer, s.failure, s.end, s.credentials = a, a.Err, time.Now(), credentials
	}
}
