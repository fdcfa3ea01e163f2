package assemble

import (
	"slices"
	"strings"
	"time"

	"github.com/esi-edge/edge/esi"
	"github.com/esi-edge/edge/internal/charset"
	"github.com/esi-edge/edge/internal/coding"
	"github.com/esi-edge/edge/internal/httpcache"
	"github.com/esi-edge/edge/internal/jsonstring"
	"github.com/esi-edge/edge/internal/store"
)

// Plan is an evaluated page, less the fragments that differ among visitors. Recalling it
// takes a few steps however many fragments the page has, and gives the very header and
// bytes that evaluating it again would.
type Plan struct {
	// Sources are the entries that it holds parts of, the template first. It is good only
	// while all of them are current, and for the requests and the time that Policy allows.
	Sources []*store.Entry
	Policy  httpcache.Policy
	// Size is the memory that it holds beside them.
	Size int64

	// documents are the holes, and just enough of the other parts to decide the header.
	documents []Part
	pieces    []esi.Piece
	stretches []stretch
	holes     []hole
	length    int
	charset   charset.Charset // of the page, for the holes that stand in JSON strings
}

// A stretch is shared pieces in a row. In a recalled page it is one piece, whose offset
// counts down from firstStretch.
type stretch struct {
	pieces      [][]byte
	sources     []*store.Entry
	description []byte
	length      int
}

const firstStretch = esi.Computed - 1

type hole struct {
	target          string
	document, piece int
}

func (p *Page) stretchOf(piece *esi.Piece) *stretch {
	if piece.Offset > firstStretch {
		return nil
	}
	return &p.plan.stretches[firstStretch-piece.Offset]
}

// Plan returns the plan of a finished page that has read no variable, or nil if the page
// has something that cannot be repeated.
func (p *Page) Plan() *Plan {
	if len(p.Swallowed) > 0 || slices.ContainsFunc(p.Pieces, func(piece esi.Piece) bool { return piece.Offset == esi.Computed }) ||
		slices.ContainsFunc(p.Documents, func(part Part) bool { return part.Entry == nil || part.Stale || part.Varies && part.Template != nil }) {
		return nil
	}
	plan := &Plan{Policy: p.Documents[0].Object.Policy}
	page := p.Documents[0].Object
	if slices.ContainsFunc(p.Pieces, func(piece esi.Piece) bool { return piece.Escapes > 0 }) {
		plan.charset = charset.Of(page.Bytes, store.TemplateType(page.Sent()))
	}
	kept, shared := p.keepDocuments(plan)
	for i := range p.Pieces { // an escaped piece is in memory that the next page reuses
		if piece := &p.Pieces[i]; piece.Escapes > 0 && !p.Documents[piece.Document].Varies {
			piece.Bytes = slices.Clone(piece.Bytes)
			plan.Size += int64(cap(piece.Bytes))
		}
	}
	var to int
	for from := 0; from < len(p.Pieces); from = to {
		to = from
		for to < len(p.Pieces) && p.Documents[p.Pieces[to].Document].isConstant() {
			to++
		}
		if to > from {
			plan.pieces = append(plan.pieces, esi.Piece{Document: shared, Offset: firstStretch - len(plan.stretches)})
			plan.addStretch(p, run{from, to})
			continue
		}
		piece := p.Pieces[from]
		if part := &p.Documents[piece.Document]; part.Varies {
			plan.holes = append(plan.holes, hole{strings.Clone(part.Asked), kept[piece.Document], len(plan.pieces)})
			plan.Size, piece.Bytes = plan.Size+int64(48+len(part.Asked)), nil
		}
		piece.Document, to = kept[piece.Document], from+1
		plan.pieces, plan.length = append(plan.pieces, piece), plan.length+len(piece.Bytes)
	}
	plan.Size += int64(planBytes + 8*cap(plan.Sources) + partBytes*cap(plan.documents) + 48*cap(plan.pieces) + 80*cap(plan.stretches))
	return plan
}

// The sizes of a Plan with its record, and of a Part.
const (
	planBytes = 296
	partBytes = 136
)

// isConstant reports whether a part is the same for all who get the page, and not private.
func (p *Part) isConstant() bool { return !p.Varies && p.isShared() }

// keepDocuments lists the plan's sources and documents. It returns where each of the page's
// documents is among the latter, if it is, and where a shared one is.
func (p *Page) keepDocuments(plan *Plan) (kept []int, shared int) {
	kept, shared = make([]int, len(p.Documents)), -1
	deciders := p.deciders()
	for i, part := range p.Documents {
		if part.Varies {
			kept[i], plan.documents = len(plan.documents), append(plan.documents, Part{})
			continue
		}
		plan.Sources = append(plan.Sources, part.Entry)
		plan.Policy.Narrow(&part.Object.Policy)
		if part.Object.Coding != coding.Identity {
			plan.Size += int64(len(part.Decoded)) // which its own entry does not keep alive
		}
		isFirstShared := shared < 0 && part.isShared()
		if isFirstShared {
			shared = len(plan.documents)
		}
		if i == 0 || isFirstShared || deciders[i] || !part.isShared() {
			kept[i], plan.documents = len(plan.documents), append(plan.documents, Part{Object: part.Object, Entry: part.Entry})
		}
	}
	return kept, shared
}

// deciders marks the parts that do not vary and have a say in the page's header, at any
// time: those that add a directive or a Vary, and those whose lifetimes end first.
func (p *Page) deciders() []bool {
	deciders := make([]bool, len(p.Documents))
	directives := httpcache.Downstream{Public: true}
	var first [2]int
	p.vary = p.vary[:0]
	for i := range p.Documents {
		part := &p.Documents[i]
		if part.Varies {
			continue
		}
		before, names := directives, len(p.vary)
		directives.Restrict(&part.Object.Downstream, 0)
		p.varyBy(part.Object.Vary)
		deciders[i] = directives != before || len(p.vary) > names
		for kind, end := range part.lifetimeEnds() {
			if end.Before(p.Documents[first[kind]].lifetimeEnds()[kind]) {
				first[kind] = i
			}
		}
	}
	deciders[first[0]], deciders[first[1]] = true, true
	return deciders
}

// lifetimeEnds returns when the part's max-age and s-maxage, in whole seconds, run out.
func (p *Part) lifetimeEnds() [2]time.Time {
	born, d := p.Object.Policy.Born, &p.Object.Downstream
	return [2]time.Time{born.Add(d.MaxAge.Truncate(time.Second)), born.Add(d.SharedMaxAge.Truncate(time.Second))}
}

func (plan *Plan) addStretch(p *Page, r run) {
	s := stretch{pieces: p.appendPieces(make([][]byte, 0, r.to-r.from), r), description: slices.Clone(p.describing(r))}
	for _, piece := range p.Pieces[r.from:r.to] {
		s.length += len(piece.Bytes)
		if piece.Document != 0 || !slices.Contains(s.sources, plan.Sources[0]) {
			s.sources = append(s.sources, p.Documents[piece.Document].Entry)
		}
	}
	plan.stretches, plan.length = append(plan.stretches, s), plan.length+s.length
	plan.Size += int64(24*cap(s.pieces) + 8*cap(s.sources) + cap(s.description))
}

// Filler finds the fragments that differ among visitors.
type Filler interface {
	// Fill sets part to this visitor's fragment for a target, if that is at hand.
	Fill(part *Part, target string) (atHand bool)
}

// Recall does the work of Run by a plan. After false the page must be Run after all.
func (p *Page) Recall(plan *Plan, filler Filler) bool {
	p.Documents, p.Pieces = append(p.Documents[:0], plan.documents...), append(p.Pieces[:0], plan.pieces...)
	length := plan.length
	for _, h := range plan.holes {
		part := &p.Documents[h.document]
		if !filler.Fill(part, h.target) || part.Template != nil {
			return false
		}
		piece := &p.Pieces[h.piece]
		text, fits := jsonstring.Escape(&p.escaped, part.Decoded, plan.charset, piece.Escapes, p.Limits.Bytes-length)
		if !fits {
			return false
		}
		piece.Bytes, length = text, length+len(text)
	}
	if length > p.Limits.Bytes {
		return false
	}
	p.plan = plan
	return true
}
