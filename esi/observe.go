package esi

import (
	"slices"

	"github.com/esi-edge/edge/internal/esitrace"
)

// holderOf returns the include whose fragment a document is, or is an inline fragment of.
func (a *Assembly[D]) holderOf(document int32) esitrace.IncludeID {
	for {
		s := a.documents[document].holder
		if s == noSlot {
			return esitrace.Root
		}
		if _, included := a.slots[s].node.(*includeNode); included {
			return esitrace.IncludeID(s)
		}
		document = a.documentOf(s)
	}
}

// positionOf relies on the slots of one frame, and the frames of one try, being made in order.
func (a *Assembly[D]) positionOf(s slotID) (at esitrace.Position) {
	for {
		at.Path = append(at.Path, int32(s))
		outer := a.enclosing(s)
		if outer == noSlot {
			break
		}
		around := &a.slots[outer]
		if _, included := around.node.(*includeNode); included {
			break
		}
		at.InExcept = at.InExcept || around.fellBack && around.content == a.slots[s].frame
		s = outer
	}
	slices.Reverse(at.Path)
	return at
}

func (a *Assembly[D]) observeChoice(c cursor, n *chooseNode, taken int) {
	document := a.frames[c.frame].document
	source := a.documents[document].template.source
	choice := esitrace.Choice{Otherwise: n.hasOtherwise, Line: func() int { return errorAt(source, n.start, "").Line }}
	if taken < len(n.whens) {
		choice.When, choice.Test, choice.Otherwise = taken+1, n.whens[taken].text, false
	}
	a.observer.Choose(a.holderOf(document), choice)
}

func (a *Assembly[D]) observeCookie(name string) {
	if a.observer != nil {
		a.observer.Cookie(a.holderOf(a.reading), name)
	}
}

// observeFailure is given the slot that is about to recover, or noSlot.
func (a *Assembly[D]) observeFailure(f failure, at slotID) {
	recovery := esitrace.NoRecovery
	if at != noSlot {
		switch n, included := a.slots[at].node.(*includeNode); {
		case !included:
			recovery = esitrace.ByExcept
		case n.alt.text != "" && !a.slots[at].fellBack:
			recovery = esitrace.ByAlt
		default:
			recovery = esitrace.ByContinue
		}
	} else if a.Holes {
		recovery = esitrace.ByHole
	}
	a.observer.Fail(esitrace.IncludeID(f.slot), f.err, recovery)
}

func (a *Assembly[D]) observeDrops() {
	for s := range slotID(len(a.slots)) {
		if _, included := a.slots[s].node.(*includeNode); included && !a.wanted(s) {
			a.observer.Drop(esitrace.IncludeID(s))
		}
	}
}
