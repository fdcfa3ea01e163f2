package vcl

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/esi-edge/edge/internal/vcl/syntax"
)

// Kind is how much a remark matters.
type Kind uint8

const (
	// Lost is a statement that was not carried over.
	Lost Kind = iota
	// Differs is one for which edge behaves otherwise than Varnish.
	Differs
	// Needless is one that edge needs no setting for.
	Needless
)

// Remark is what the translator has to say of a statement or a declaration.
type Remark struct {
	Kind    Kind
	Source  *syntax.Source
	Message string
}

func (t *translator) remark(kind Kind, source *syntax.Source, message string) {
	t.remarks[Remark{kind, source, message}] = true
}

// noteOnce is for a difference that would otherwise be said of many lines.
func (t *translator) noteOnce(source *syntax.Source, message string) {
	if !t.said[message] && source != builtIn {
		t.said[message] = true
		t.remark(Differs, source, message)
	}
}

func (t *translator) sortedRemarks() (all []Remark) {
	for r := range t.remarks {
		if r.Source != builtIn {
			all = append(all, r)
		}
	}
	slices.SortFunc(all, func(a, b Remark) int {
		return cmp.Or(cmp.Compare(a.Kind, b.Kind), comparePlaces(a.Source, b.Source), cmp.Compare(a.Message, b.Message))
	})
	return all
}

func comparePlaces(a, b *syntax.Source) int {
	return cmp.Or(cmp.Compare(a.File, b.File), cmp.Compare(a.Line, b.Line), cmp.Compare(a.Column, b.Column))
}

// remarkOnTheRest names the statements that no path has come to, so that none is left out in silence.
func (t *translator) remarkOnTheRest() {
	var walk func(body []syntax.Stmt)
	walk = func(body []syntax.Stmt) {
		for _, s := range body {
			branch, isBranch := s.(*syntax.If)
			switch {
			case t.covered[s.Where()]:
			case !t.reached[s.Where()]:
				t.remark(Needless, s.Where(), neverRuns)
			case isBranch:
				walk(branch.Then)
				walk(branch.Else)
			}
		}
	}
	for _, sub := range t.program.Subs {
		if !t.reached[&sub.Source] && len(sub.Body) > 0 {
			t.remark(Needless, &sub.Source, "Nothing calls this subroutine.")
		} else if !t.covered[&sub.Source] {
			walk(sub.Body)
		}
	}
}

// The remarks that several places make.
const (
	neverRuns       = "This never runs for a request that edge handles: an earlier line returns, or its condition cannot hold."
	purgesBuiltIn   = "edge takes PURGE, BAN and xkey requests by itself, from the addresses in purge_from."
	forTheLurker    = "edge purges by URL, host and tag without headers that are kept for the ban lurker."
	forwardsItself  = "edge writes X-Forwarded-For itself."
	encodesItself   = "edge compresses by itself, and keeps one copy whatever Accept-Encoding says."
	tunnelsItself   = "edge tunnels WebSockets, and manages its connections, by itself."
	announcesItself = "edge sends Surrogate-Capability, and assembles a page when Surrogate-Control asks for ESI. Visitors never see that header."
	keysItself      = "edge's cache key always holds the scheme, the host and the URL."
	keepsPrivate    = "edge never stores a response that says private or sets a cookie, whatever its TTL, nor one to a request with Authorization " +
		"unless it says public. If the origin sends those needlessly, mend the origin."
	hasNoRestart = "edge cannot restart a request."
)

// Report lists for a terminal where edge behaves otherwise, and then what was not carried over.
func (r *Result) Report() string {
	var notes, losses strings.Builder
	said := map[string]bool{}
	for _, remark := range r.Remarks {
		place := fmt.Sprintf("%s:%d: ", remark.Source.File, remark.Source.Line)
		switch {
		case remark.Kind == Lost:
			losses.WriteString(printable(place+"not carried over: "+remark.Message) + "\n")
		case remark.Kind == Differs && !said[remark.Message]:
			said[remark.Message] = true
			notes.WriteString(printable(place+"note: "+remark.Message) + "\n")
		}
	}
	return notes.String() + losses.String()
}
