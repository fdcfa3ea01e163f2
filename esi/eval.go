package esi

import (
	"cmp"
	"slices"
	"strings"

	"github.com/esi-edge/edge/internal/esitrace"
	"github.com/esi-edge/edge/internal/jsonstring"
)

// cursor is where nodes are being evaluated: the frame that they write to, and the
// variables that they see.
type cursor struct {
	frame     frameID
	variables []value
}

// openDocument makes a document the content of a slot.
func (a *Assembly[D]) openDocument(holder slotID, source D, body []byte, template *Template) {
	a.open(holder, document[D]{value: source, template: template, base: int32(len(a.documents))}, body)
}

func (a *Assembly[D]) openInline(holder slotID, carrier *document[D], template *Template) {
	a.open(holder, document[D]{value: carrier.value, template: template, base: carrier.base}, nil)
}

func (a *Assembly[D]) open(holder slotID, doc document[D], body []byte) {
	template := doc.template
	doc.holder, doc.listedAt = holder, -1
	if holder != noSlot {
		outer := &a.documents[a.documentOf(holder)]
		doc.depth, doc.escapes = outer.depth, outer.escapes
		if _, included := a.slots[holder].node.(*includeNode); included {
			doc.depth++
		}
		if _, inString := a.slots[holder].opening(); inString {
			doc.escapes++
		}
	}
	if template != nil {
		doc.inlines = slices.Clip(template.inlines)
	}
	a.documents = append(a.documents, doc)
	f := a.addFrame(holder, int32(len(a.documents)-1))
	if template == nil {
		a.write(f, body, 0)
	} else if a.evaluator.reserve(template.variables * valueBytes) {
		a.fill(cursor{f, make([]value, template.variables)}, a.unfolded.nodesOf(template))
	}
}

// fill evaluates a new frame. A try inside may wait while the page is flushed, and the
// frame must not pass for complete then.
func (a *Assembly[D]) fill(c cursor, nodes []node) (broke bool) {
	a.addPending(c.frame, 1)
	broke = a.evaluate(c, nodes)
	a.addPending(c.frame, -1)
	return broke
}

// at returns the evaluator, set to a cursor's document and variables.
func (a *Assembly[D]) at(c cursor) *evaluator {
	a.reading, a.evaluator.variables = a.frames[c.frame].document, c.variables
	return &a.evaluator
}

// evaluate reports whether it has met a break.
func (a *Assembly[D]) evaluate(c cursor, nodes []node) (broke bool) {
	source := a.documents[a.frames[c.frame].document].template.source
	for _, n := range nodes {
		if broke || !a.evaluator.spend(1) {
			break
		}
		switch n := n.(type) {
		case *textNode:
			a.write(c.frame, source[n.start:n.end], n.start)
		case *includeNode:
			a.include(c, n)
		case *outputNode:
			a.output(c, n)
		case *signNode:
			a.write(c.frame, n.text, Computed)
		case *chooseNode:
			broke = a.evaluate(c, a.choose(c, n))
		case *tryNode:
			broke = a.try(c, n)
		case *assignNode:
			a.at(c).assign(n)
		case *foreachNode:
			a.foreach(c, n)
		case *breakNode:
			broke = true
		case *inlineNode:
			a.inline(c, n)
		}
	}
	return broke
}

func (a *Assembly[D]) write(f frameID, text []byte, offset int) {
	a.writeEscaped(f, text, offset, a.documents[a.frames[f].document].escapes)
}

func (a *Assembly[D]) writeEscaped(f frameID, text []byte, offset, escapes int) {
	fits := true
	if escapes > 0 {
		text, fits = jsonstring.Escape(&a.escaped, text, a.documents[0].template.charset, escapes, a.limits.Bytes-a.bytes)
	}
	if a.bytes += len(text); !fits || a.bytes > a.limits.Bytes {
		a.abort(limitError("bytes in the page", a.limits.Bytes))
		return
	}
	s := a.addSlot(f, nil)
	a.slots[s].bytes, a.slots[s].offset = text, offset
}

func (a *Assembly[D]) output(c cursor, n *outputNode) {
	v := a.at(c).evaluate(n.value)
	if !a.evaluator.reserve(maxExpansion * v.size()) {
		return
	}
	start := len(a.computed)
	a.computed = a.placeOf(a.frames[c.frame].document, n.point).escaping().append(a.computed, &v, n.next)
	escapes := a.documents[a.frames[c.frame].document].escapes
	// A value gets the thorough escape for its JSON string, since the JSON may itself stand in a script or an attribute.
	if escapes > 0 && a.evaluator.reserve(maxExpansion*(len(a.computed)-start)) {
		a.computed, escapes = scriptString.append(a.computed[:start], nil, string(a.computed[start:])), escapes-1
	}
	a.writeEscaped(c.frame, a.computed[start:], Computed, escapes)
}

// placeOf works out a point's place only when a value needs it, so a page of includes
// alone never pays for that.
func (a *Assembly[D]) placeOf(document int32, point int) place {
	doc := &a.documents[document]
	if doc.analysis == nil {
		start := doc.template.start
		if doc.holder != noSlot {
			if opening, inString := a.slots[doc.holder].opening(); inString {
				start = doc.template.startInString()
			} else {
				start = a.placeOf(a.documentOf(doc.holder), opening)
			}
		}
		var remembered bool
		if doc.analysis, remembered = doc.template.analysisFrom(start); !remembered {
			a.evaluator.spend(doc.template.span/stepBytes + doc.template.points)
		}
	}
	return doc.analysis.points[point]
}

func (a *Assembly[D]) choose(c cursor, n *chooseNode) []node {
	e, taken := a.at(c), 0
	for taken < len(n.whens) && !e.isTrue(n.whens[taken].test) {
		taken++
	}
	if a.observer != nil {
		a.observeChoice(c, n, taken)
	}
	if taken < len(n.whens) {
		return n.whens[taken].body
	}
	return n.otherwise
}

func (e *evaluator) assign(n *assignNode) {
	v := e.evaluate(n.value)
	if n.key != nil {
		key := e.evaluate(n.key)
		v = e.withMember(e.variables[n.variable], key, v)
	}
	e.variables[n.variable] = v
}

// foreach gives the loop's variables back afterwards, so that loops can nest under one name.
func (a *Assembly[D]) foreach(c cursor, n *foreachNode) {
	collection := a.at(c).evaluate(n.collection)
	items, numbers := collection.items(), [...]int{n.item, n.index, n.number, n.start, n.end}
	var outer [len(numbers)]value
	for i, number := range numbers {
		outer[i] = c.variables[number]
	}
	for i, item := range items {
		c.variables[n.item] = item
		c.variables[n.index], c.variables[n.number] = integerOf(int64(i), literal), integerOf(int64(i+1), literal)
		c.variables[n.start], c.variables[n.end] = booleanOf(i == 0), booleanOf(i == len(items)-1)
		if !a.evaluator.spend(1) || a.evaluate(c, n.body) {
			break
		}
	}
	for i, number := range numbers {
		c.variables[number] = outer[i]
	}
}

// try leaves its except for a failure to start, unless that could change what follows.
func (a *Assembly[D]) try(c cursor, n *tryNode) (broke bool) {
	s, document := a.addSlot(c.frame, n), a.frames[c.frame].document
	attempt := a.addFrame(s, document)
	// The attempt can fail before its end, while a try inside it waits.
	a.setWaiting(s, true)
	if broke = a.fill(cursor{attempt, c.variables}, n.attempt); n.blocks {
		a.await(attempt)
	}
	a.setWaiting(s, false)
	if a.slots[s].fellBack {
		return a.fill(cursor{a.addFrame(s, document), c.variables}, n.except) || broke
	}
	if !n.blocks && len(c.variables) > 0 && a.evaluator.reserve(len(c.variables)*valueBytes) {
		a.slots[s].fallback = &fallback{variables: slices.Clone(c.variables)}
	}
	return broke
}

func (a *Assembly[D]) inline(c cursor, n *inlineNode) {
	doc := &a.documents[a.frames[c.frame].document]
	if n.conditional {
		doc.inlines = append(doc.inlines, n.Inline)
	}
	a.openInline(a.addSlot(c.frame, n), doc, n.Template)
}

func (a *Assembly[D]) include(c cursor, n *includeNode) {
	s := a.addSlot(c.frame, n)
	src, err := a.at(c).url(&n.src)
	if n.alt.parts != nil {
		alt, altErr := a.evaluator.url(&n.alt)
		a.slots[s].fallback = &fallback{alt: alt, altErr: altErr}
	}
	a.resolve(s, src, err)
}

// resolve fills an include's slot at once, or queues its fetch. With an error it fails.
func (a *Assembly[D]) resolve(s slotID, src string, err error) {
	holder, n := &a.documents[a.documentOf(s)], a.slots[s].node.(*includeNode)
	if a.observer != nil {
		a.observer.Include(a.holderOf(a.documentOf(s)), esitrace.IncludeID(s), cmp.Or(src, n.src.text), a.positionOf(s))
	}
	switch a.includes++; {
	case err != nil:
	case holder.depth >= a.limits.Depth:
		err = limitError("levels of includes", a.limits.Depth)
	case a.includes > a.limits.Includes:
		err = limitError("includes in the page", a.limits.Includes)
	}
	if err != nil {
		a.fail(s, src, err)
		return
	}
	if carrier, inline := a.findInline(s, src); inline != nil && !n.noStore {
		if a.observer != nil {
			a.observer.Inline(esitrace.IncludeID(s))
		}
		a.openInline(s, carrier, inline)
		return
	}
	switch fragment, fetch, err := a.resolver.Resolve(holder.value, Include{src, n.noStore}); {
	case err != nil:
		a.fail(s, src, err)
	case fetch != nil:
		a.enqueue(s, src, fetch, n.maxWait)
	default:
		body, template := fragment.Content()
		a.openDocument(s, fragment, body, template)
	}
}

// findInline looks in the documents that enclose a slot. What their other fragments
// carry depends on which came first, and so does not count.
func (a *Assembly[D]) findInline(s slotID, name string) (*document[D], *Template) {
	asking := &a.documents[a.documentOf(s)]
	for s != noSlot {
		doc := &a.documents[a.documentOf(s)]
		a.evaluator.spend(len(doc.inlines) / 16)
		for _, inline := range slices.Backward(doc.inlines) {
			if inline.Name == name && a.sameURL(name, asking, doc) {
				return doc, inline.Template
			}
		}
		s = doc.holder
	}
	return nil, nil
}

// sameURL reports whether a reference is sure to mean the same in two documents. Another
// host's document cannot read the visitor's Host.
func (a *Assembly[D]) sameURL(reference string, x, y *document[D]) bool {
	if x.base == y.base {
		return true
	}
	rooted := strings.HasPrefix(reference, "/") || strings.HasPrefix(reference, "http://") || strings.HasPrefix(reference, "https://")
	return rooted && a.resolver.Read(x.value, InputHost) == a.resolver.Read(y.value, InputHost)
}
