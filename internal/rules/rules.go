// Package rules compiles and runs the rules of a configuration. It knows nothing of the cache: each phase
// takes a message and says what is to become of it, and what of the visitor that has depended on.
//
// Expressions are CEL. The compiler can tell what each one reads, and a [Run] notes what it did read.
package rules

import (
	"fmt"
	"iter"
	"maps"
	"slices"
	"strconv"
	"sync/atomic"

	"cel.dev/cel-go/common/types"

	"github.com/esi-edge/edge/internal/httpmsg"
)

// Book is the rules of one configuration.
type Book struct {
	// sites has those of each site in the order of the file, and then those of the top level alone.
	sites []*Set
	// These outlast a reload.
	counters map[string]*atomic.Int64 // by name
	limiters map[string]*limiter      // by the text of their rule
}

// Site returns the rules for the site with an index, or nil if it has none.
func (b *Book) Site(index int) *Set { return b.sites[index] }

// TopLevel returns the rules for a host that no site has, or nil.
func (b *Book) TopLevel() *Set { return b.sites[len(b.sites)-1] }

// ActsOnFetches reports whether any site has an on_fetch rule. A nil book has none.
func (b *Book) ActsOnFetches() bool {
	return b != nil && slices.ContainsFunc(b.sites, (*Set).ActsOnFetches)
}

// Counts yields how often the rules of each name have acted, in the order of the names. A nil book has none.
func (b *Book) Counts() iter.Seq2[string, int64] {
	return func(yield func(string, int64) bool) {
		if b == nil {
			return
		}
		for _, name := range slices.Sorted(maps.Keys(b.counters)) {
			if !yield(name, b.counters[name].Load()) {
				return
			}
		}
	}
}

// Set is the rules of one site.
type Set struct {
	request      []*requestRule
	fetch        []*fetchRule
	deliver      []*rule
	copies       []copied
	singlingOut  int // how many of the request rules do
	editsCaching bool
	// These are the headers that any rule edits in a request, and that any takes out of a response.
	requestFields, withheld []string
	errorPages              map[string]*Answer // by a status, or its first digit and *
}

// ErrorPage returns the answer for an error of the edge's own, or nil. It must not be changed.
func (s *Set) ErrorPage(status int) *Answer {
	text := strconv.Itoa(status)
	if page := s.errorPages[text]; page != nil {
		return page
	}
	return s.errorPages[text[:1]+"*"]
}

// ActsOnFetches reports whether there is any on_fetch rule.
func (s *Set) ActsOnFetches() bool { return s != nil && len(s.fetch) > 0 }

// ActsOnDelivery reports whether [Set.OnDeliver] has anything to do.
func (s *Set) ActsOnDelivery() bool { return len(s.deliver)+len(s.copies) > 0 }

// EditsCaching reports whether on_deliver may change what other caches are told.
func (s *Set) EditsCaching() bool { return s.editsCaching }

// DecidesRequestField reports whether any rule sets or removes a field of requests. A nil set has none.
func (s *Set) DecidesRequestField(f *httpmsg.Field) bool {
	return s != nil && f.ReadsAsAny(s.requestFields...)
}

// Withholds reports whether any rule removes a field from responses.
func (s *Set) Withholds(f *httpmsg.Field) bool { return f.ReadsAsAny(s.withheld...) }

// rule is what the rules of every phase have.
type rule struct {
	label string
	count *atomic.Int64 // nil without a name
	when  *expression   // nil for always
	edits
	stop bool
}

func (r *rule) holds(v *values) (bool, error) {
	if r.when == nil {
		return true, nil
	}
	if r.when.test != nil && v.unknown == 0 {
		return r.when.test(v), nil
	}
	value, err := r.when.eval(v)
	return value == types.True, err
}

// Error is the failure of a rule's expression.
type Error struct {
	Rule string
	Err  error
}

func (e *Error) Error() string { return fmt.Sprintf("the rule %q has failed: %v", e.Rule, e.Err) }
func (e *Error) Unwrap() error { return e.Err }

func (r *rule) failure(err error) error { return &Error{r.label, err} }

// Run is the working memory for the rules of one visit, with its includes. It can be used again after Reset.
type Run struct {
	// Acted has the label of each rule that has acted, once. It is a name, or else a line.
	Acted []string
	// Reads is what the response depends on, as far as rules have shaped it.
	Reads Reads
	// Uncounted keeps the run out of the counters, since no visitor has made its request.
	Uncounted bool

	values   values
	computed httpmsg.Header
	variant  []byte
	// acts counts what Acted may have had already.
	acts int
}

// Reset lets go of the visit's strings.
func (r *Run) Reset() {
	r.Acted = r.Acted[:0]
	r.Reads.reset()
	r.begin(nil, &Request{})
	clear(r.computed[:cap(r.computed)])
}

func (r *Run) begin(arena *httpmsg.Arena, req *Request) *values {
	r.values = values{arena: arena, req: *req, text: r.values.text, read: Reads{Headers: r.values.read.Headers[:0]}}
	return &r.values
}

// Add notes rules that have acted elsewhere.
func (r *Run) Add(labels []string) {
	for _, label := range labels {
		if !slices.Contains(r.Acted, label) {
			r.Acted = append(r.Acted, label)
		}
	}
}

func (r *Run) note(acting *rule) {
	r.acts++
	if acting.count != nil && !r.Uncounted {
		acting.count.Add(1)
	}
	r.Add([]string{acting.label})
}

// edit applies a rule's edits, whose values all see the header as it was.
func (r *Run) edit(e *edits, header httpmsg.Header) (_ httpmsg.Header, err error) {
	if e.isEmpty() {
		return header, nil
	}
	if r.computed, err = e.compute(&r.values, r.computed[:0]); err != nil {
		return nil, err
	}
	return e.apply(r.values.arena, header, r.computed), nil
}
