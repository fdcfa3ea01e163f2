package esi

// tree is a page in the making. A frame is the output of one list of nodes: a chain of
// slots. A slot holds bytes, or stands for an include or a try, whose content is another
// frame. Only the goroutine that runs the assembly touches it.
type tree[D Document] struct {
	frames    []frame
	slots     []slot
	documents []document[D]

	includes, bytes int
}

type (
	frameID int32
	slotID  int32
)

const (
	noFrame frameID = -1
	noSlot  slotID  = -1
)

type frame struct {
	parent      slotID
	first, last slotID
	document    int32
	pending     int32 // the slots that wait and the evaluations under way, in it or in a frame inside it
	discarded   bool
}

type slot struct {
	frame   frameID
	next    slotID
	content frameID
	waiting bool
	// fellBack is true once an include has turned to its alt, or a try to its except.
	fellBack bool
	bytes    []byte
	offset   int
	// node is what the slot stands for, unless it holds bytes.
	node     node
	fallback *fallback
}

// fallback is what an alt or an except needs from the moment of its element.
type fallback struct {
	alt       string
	altErr    error
	variables []value
}

// canRecover reports whether a failure inside the slot would stop there.
func (s *slot) canRecover() bool {
	switch n := s.node.(type) {
	case *includeNode:
		return n.continues || n.alt.text != "" && !s.fellBack
	case *tryNode:
		return !s.fellBack
	}
	return false
}

// opening returns the point of an include or an inline fragment, and whether that is in a JSON string.
func (s *slot) opening() (point int, inString bool) {
	if n, included := s.node.(*includeNode); included {
		return n.point, n.inString
	}
	n := s.node.(*inlineNode)
	return n.point, n.inString
}

type document[D Document] struct {
	value    D
	template *Template
	holder   slotID
	// base is the document whose URL it has: itself, or for an inline fragment its carrier.
	base     int32
	depth    int
	escapes  int // how many JSON strings it stands in, one inside the other
	listedAt int // its index in Documents, or -1
	analysis *analysis
	inlines  []Inline
}

func (t *tree[D]) addFrame(parent slotID, document int32) frameID {
	f := frameID(len(t.frames))
	t.frames = append(t.frames, frame{parent: parent, first: noSlot, last: noSlot, document: document})
	if parent != noSlot {
		t.slots[parent].content = f
	}
	return f
}

func (t *tree[D]) addSlot(f frameID, n node) slotID {
	s := slotID(len(t.slots))
	t.slots = append(t.slots, slot{frame: f, next: noSlot, content: noFrame, node: n})
	if frame := &t.frames[f]; frame.first == noSlot {
		frame.first, frame.last = s, s
	} else {
		t.slots[frame.last].next, frame.last = s, s
	}
	return s
}

// documentOf returns the index of the document in which a slot stands.
func (t *tree[D]) documentOf(s slotID) int32 { return t.frames[t.slots[s].frame].document }

// enclosing returns the slot whose content holds s, or noSlot.
func (t *tree[D]) enclosing(s slotID) slotID { return t.frames[t.slots[s].frame].parent }

func (t *tree[D]) setWaiting(s slotID, waiting bool) {
	if t.slots[s].waiting = waiting; waiting {
		t.addPending(t.slots[s].frame, 1)
	} else {
		t.addPending(t.slots[s].frame, -1)
	}
}

// addPending stops at a discarded frame, which nothing outside it waits for.
func (t *tree[D]) addPending(f frameID, delta int32) {
	for {
		frame := &t.frames[f]
		if frame.pending += delta; frame.discarded || frame.parent == noSlot {
			return
		}
		f = t.slots[frame.parent].frame
	}
}

// wanted reports whether a slot is still part of the page.
func (t *tree[D]) wanted(s slotID) bool { return t.wantedFrame(t.slots[s].frame) }

func (t *tree[D]) wantedFrame(f frameID) bool {
	frame := &t.frames[f]
	return !frame.discarded && (frame.parent == noSlot || t.wanted(frame.parent))
}

// discardContent empties a slot, and stops waiting for what was in it.
func (t *tree[D]) discardContent(s slotID) {
	if f := t.slots[s].content; f != noFrame {
		t.frames[f].discarded = true
		t.addPending(t.slots[s].frame, -t.frames[f].pending)
		t.slots[s].content = noFrame
	}
}
