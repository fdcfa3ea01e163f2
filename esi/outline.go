package esi

import (
	"bytes"
	"time"

	"github.com/esi-edge/edge/internal/charset"
	"github.com/esi-edge/edge/internal/httpmsg"
	"github.com/esi-edge/edge/internal/wire"
)

// Most templates are only text and includes of fixed URLs. Such a template keeps its nodes as an
// outline: bytes that the garbage collector need not read, and that can be stored as they are.

const (
	// maxOutlined bounds the nodes that a page unfolds before it has counted their steps.
	maxOutlined = 1024
	// templateBytes is the size of a Template.
	templateBytes = 192
)

// Outline returns what [FromOutline] needs beside the source, or nil unless the template is only
// text and includes of fixed URLs. The bytes must not be changed, and their format is that of this
// version alone.
//
// A fragment's variables make the template that holds it work out where in the page they land.
// That is not in the outline, which from then on is not complete: it would be worked out again.
func (t *Template) Outline() (outline []byte, complete bool) {
	return t.outline, t.outline != nil && t.analyses.Load() == nil
}

// FromOutline returns a template like the one that had this source and [Template.Outline], less
// its warnings. It does not read the source, and keeps both.
func FromOutline(source, outline []byte) *Template {
	t := &Template{source: source, span: len(source), outline: outline, size: templateBytes + len(outline)}
	r := wire.NewReader(outline)
	t.readProperties(&r)
	return t
}

func (t *Template) readProperties(r *wire.Reader) {
	t.charset, t.start, t.isPlain, t.points = charset.Charset(r.Uint()), starts[r.Uint()], r.Bool(), int(r.Uint())
	t.pointsSize = t.points * pointBytes
}

// fold replaces a new template's nodes with an outline, if that can hold them.
func (t *Template) fold() {
	if len(t.nodes) > maxOutlined || t.variables > 0 {
		return
	}
	w := make(wire.Writer, 0, 512)
	w.Uint(uint64(t.charset))
	w.Uint(uint64(t.start[0].grammar))
	w.Bool(t.isPlain)
	w.Uint(uint64(t.points))
	for _, n := range t.nodes {
		switch n := n.(type) {
		case *textNode:
			w.Flags(false)
			w.Uint(uint64(n.start))
			w.Uint(uint64(n.end))
		case *includeNode:
			if n.src.parts != nil || n.alt.parts != nil {
				return
			}
			w.Flags(true, n.continues, n.noStore, n.inString)
			w.String(n.src.text)
			w.String(n.alt.text)
			w.Int(int64(n.maxWait))
			w.Uint(uint64(n.point))
		default:
			return
		}
	}
	t.nodes, t.outline = nil, bytes.Clone(w)
	t.size = templateBytes + cap(t.outline) + len(t.warnings)*2*nodeBytes
}

// unfolder holds the nodes of outlines. A node stays valid when the slice that it is in grows.
type unfolder struct {
	nodes    []node
	texts    []textNode
	includes []includeNode
}

// nodesOf returns a template's nodes, which are valid until reset.
func (u *unfolder) nodesOf(t *Template) []node {
	if t.outline == nil {
		return t.nodes
	}
	r, first := wire.NewReader(t.outline), len(u.nodes)
	new(Template).readProperties(&r)
	for r.More() {
		var isInclude, continues, noStore, inString bool
		r.Flags(&isInclude, &continues, &noStore, &inString)
		if !isInclude {
			u.texts = append(u.texts, textNode{int(r.Uint()), int(r.Uint())})
			u.nodes = append(u.nodes, &u.texts[len(u.texts)-1])
			continue
		}
		u.includes = append(u.includes, includeNode{
			src: urlTemplate{text: httpmsg.View(r.Bytes())}, alt: urlTemplate{text: httpmsg.View(r.Bytes())},
			maxWait: time.Duration(r.Int()), point: int(r.Uint()), continues: continues, noStore: noStore, inString: inString,
		})
		u.nodes = append(u.nodes, &u.includes[len(u.includes)-1])
	}
	return u.nodes[first:]
}

func (u *unfolder) reset() {
	u.nodes, u.texts, u.includes = emptied(u.nodes), emptied(u.texts), emptied(u.includes)
}
