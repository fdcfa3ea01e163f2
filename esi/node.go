package esi

import (
	"sync/atomic"
	"time"

	"github.com/esi-edge/edge/internal/charset"
)

// Template is a parsed body. It is immutable, and safe for concurrent use.
type Template struct {
	source  []byte
	charset charset.Charset
	nodes   []node // nil if it has an outline
	outline []byte
	// variables and points count the names that it assigns, and the places where a value
	// or a fragment lands.
	variables, points int
	start             place // as a page
	isPlain           bool  // whether it is text in no language
	span              int   // how much of the source it takes
	analyses          atomic.Pointer[[]*analysis]

	inlines  []Inline
	warnings []*SyntaxError
	size     int
	// pointsSize is set aside for the analyses, which come after the size has been asked for.
	pointsSize int
}

// Size estimates the memory that the template holds beside its source.
func (t *Template) Size() int { return t.size + t.pointsSize }

// Warnings lists what the template asks for that is ignored.
func (t *Template) Warnings() []*SyntaxError { return t.warnings }

// Inline is a fragment that a template carries.
type Inline struct {
	// Name is a URL reference, relative to the carrier.
	Name string
	// Fetchable is true if the origin also serves the fragment under its name.
	Fetchable bool
	Template  *Template
}

// Inlines lists the inline fragments that are part of every evaluation. Those in a branch
// are left out: they are not for a visitor who does not take it.
func (t *Template) Inlines() []Inline { return t.inlines }

// A node is one of the types below.
type node interface{ isNode() }

// textNode is a span of the source that goes out as it is.
type textNode struct{ start, end int }

// signNode is the author's text where the source does not spell it out, as for $dollar().
type signNode struct{ text []byte }

type outputNode struct {
	value expression
	point int
	next  follower
}

type includeNode struct {
	src, alt  urlTemplate
	continues bool // onerror="continue"
	noStore   bool
	inString  bool          // of JSON
	maxWait   time.Duration // negative if there is none
	point     int
}

type chooseNode struct {
	whens        []when
	otherwise    []node
	hasOtherwise bool
	start        int
}

type when struct {
	test expression
	text string // of the test
	body []node
}

type tryNode struct {
	attempt, except []node
	// blocks is true if except can change what comes after it.
	blocks bool
}

type assignNode struct {
	variable   int
	key, value expression // key is nil unless one member is set
}

type foreachNode struct {
	collection                      expression
	item, index, number, start, end int // variables
	body                            []node
}

type breakNode struct{}

type inlineNode struct {
	Inline
	conditional bool
	inString    bool // of JSON
	point       int
}

func (*textNode) isNode()    {}
func (*signNode) isNode()    {}
func (*outputNode) isNode()  {}
func (*includeNode) isNode() {}
func (*chooseNode) isNode()  {}
func (*tryNode) isNode()     {}
func (*assignNode) isNode()  {}
func (*foreachNode) isNode() {}
func (*breakNode) isNode()   {}
func (*inlineNode) isNode()  {}
