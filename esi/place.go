package esi

import (
	"slices"
	"strings"

	"github.com/esi-edge/edge/internal/charset"
	"github.com/esi-edge/edge/internal/jsonstring"
)

// A state is a place in a page, as the page's reader will see it.
type state struct {
	grammar grammar
	// prefix is the shortest text that leads a reader to this place.
	prefix   string
	escaping escaping
	// foreign counts the open svg and math elements.
	foreign uint8
}

type grammar uint8

const (
	lost grammar = iota // nothing is known from here on
	htmlGrammar
	scriptGrammar
	styleGrammar
	plainGrammar
)

// A place is the states that a point of a template can be in, one for each way to it.
// It is immutable, and never empty.
type place []state

const maxStates = 8

func mediaTypeOf(contentType string) string {
	mediaType, _, _ := strings.Cut(strings.ToLower(contentType), ";")
	return strings.TrimSpace(mediaType)
}

// starts is where a page of each grammar starts.
var starts = [...]place{
	htmlGrammar:   {{grammar: htmlGrammar, escaping: escaping{language: htmlText}}},
	scriptGrammar: {{grammar: scriptGrammar, escaping: escaping{language: scriptValue}}},
	styleGrammar:  {{grammar: styleGrammar, escaping: escaping{language: style}}},
}

func startOf(contentType string) place {
	switch mediaType := mediaTypeOf(contentType); {
	case jsonstring.IsJSON(mediaType), strings.HasSuffix(mediaType, "javascript"), strings.HasSuffix(mediaType, "ecmascript"):
		return starts[scriptGrammar]
	case mediaType == "text/css":
		return starts[styleGrammar]
	}
	return starts[htmlGrammar]
}

func (p place) with(others place) place {
	if p == nil {
		return others
	}
	for _, s := range others {
		if !slices.Contains(p, s) {
			p = append(slices.Clip(p), s)
		}
	}
	if len(p) > maxStates {
		return place{{}}
	}
	return p
}

// escaping returns what suits every state.
func (p place) escaping() escaping {
	common := p[0].escaping
	for _, s := range p[1:] {
		common = common.and(s.escaping)
	}
	return common
}

// analysis is the place of each of a template's points, for one place to start in.
type analysis struct {
	start  place
	points []place
}

// maxAnalyses is how many places one fragment is remembered to start in.
const maxAnalyses = 8

// pointBytes is the most that a point takes in them, unless branches lead to it in different states.
const pointBytes = maxAnalyses * (24 + 32)

// analysisFrom also reports whether the next call will find its result ready.
func (t *Template) analysisFrom(start place) (_ *analysis, remembered bool) {
	known := t.analyses.Load()
	var all []*analysis
	if known != nil {
		all = *known
	}
	for _, a := range all {
		if slices.Equal(a.start, start) {
			return a, true
		}
	}
	w := walker{source: t.source, charset: t.charset, points: make([]place, t.points), work: 16*t.span + 1<<16}
	w.walk(start, withoutTrailingText(new(unfolder).nodesOf(t)))
	a := &analysis{start, w.points}
	if remembered = len(all) < maxAnalyses; remembered {
		t.analyses.CompareAndSwap(known, new(append(slices.Clip(all), a)))
	}
	return a, remembered
}

func withoutTrailingText(nodes []node) []node {
	for len(nodes) > 0 {
		if _, isText := nodes[len(nodes)-1].(*textNode); !isText {
			break
		}
		nodes = nodes[:len(nodes)-1]
	}
	return nodes
}

// walker follows every way through a template.
type walker struct {
	source  []byte
	charset charset.Charset
	points  []place
	breaks  place
	// work is what is left to spend. It keeps nested loops linear: past it, all is lost.
	work int
}

func (w *walker) walk(at place, nodes []node) place {
	for _, n := range nodes {
		if w.work--; w.work < 0 {
			at = place{{}}
		}
		switch n := n.(type) {
		case *textNode:
			if w.work < 0 {
				continue // masking would take time too
			}
			at = w.advance(at, w.charset.Masked(w.source[n.start:n.end]))
		case *signNode:
			at = w.advance(at, n.text)
		case *outputNode:
			w.points[n.point] = w.points[n.point].with(at)
			at = w.afterValue(at, n.next)
		case *includeNode:
			w.points[n.point] = w.points[n.point].with(at)
		case *inlineNode:
			w.points[n.point] = w.points[n.point].with(at)
		case *chooseNode:
			end := w.walk(at, n.otherwise)
			for _, branch := range n.whens {
				end = end.with(w.walk(at, branch.body))
			}
			at = end
		case *tryNode:
			at = w.walk(at, n.attempt).with(w.walk(at, n.except))
		case *foreachNode:
			at = w.loop(at, n.body)
		case *breakNode:
			w.breaks = w.breaks.with(at)
		}
	}
	return at
}

// loop walks a body until another round leads nowhere new.
func (w *walker) loop(at place, body []node) place {
	outer := w.breaks
	w.breaks = nil
	for range maxStates + 1 {
		next := at.with(w.walk(at, body))
		if slices.Equal(next, at) || slices.Contains(at, state{}) {
			break
		}
		at = next
	}
	at, w.breaks = at.with(w.breaks), outer
	return at
}

// afterValue lets a word stand for the value. In a tag it may also be no name at all, and
// an empty one may leave an unquoted attribute still to begin.
func (w *walker) afterValue(at place, next follower) place {
	after := w.advance(at, []byte("x"))
	if slices.ContainsFunc(at, func(s state) bool { return s.escaping.language == unclear }) {
		after = after.with(w.advance(at, []byte("%")))
	}
	if next == unknownNext || next == spaceNext && at.escaping().quoting != unquotedStart {
		for _, s := range at {
			if s.escaping.quoting == unquotedStart {
				after = after.with(place{s})
			}
		}
	}
	return after
}

func (w *walker) advance(at place, text []byte) (next place) {
	for _, s := range at {
		switch w.work -= len(text) + len(s.prefix); {
		case w.work < 0:
			return place{{}}
		case s.grammar == htmlGrammar:
			s = advanceHTML(s, text)
		case s.grammar == scriptGrammar:
			s.prefix, s.escaping.language = lexScript(s.prefix + string(text))
		}
		if len(at) == 1 && s == at[0] {
			return at
		}
		next = next.with(place{s})
	}
	return next
}
