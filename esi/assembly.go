package esi

import (
	"cmp"
	"context"
	"errors"
	"fmt"

	"github.com/esi-edge/edge/internal/esitrace"
	"github.com/esi-edge/edge/internal/jsonstring"
)

// Document is a page or a fragment.
type Document interface {
	// Content returns the body and, if the body is to be evaluated, its template.
	Content() (body []byte, template *Template)
}

// Include asks for a fragment.
type Include struct {
	// Src is a URL reference, relative to the document that holds the include.
	Src string
	// NoStore asks for the fragment to be fetched past any cache.
	NoStore bool
}

// Fetch gets a fragment that is not at hand. It runs on a goroutine of its own, and may
// outlive the assembly. Its context ends with the assembly, or with [ErrMaxWait].
type Fetch[D Document] func(ctx context.Context) (D, error)

// Resolver connects an assembly to a request and to its fragments. Its methods must not
// block, and their calls for one assembly never overlap.
type Resolver[D Document] interface {
	// Resolve returns the fragment, or a Fetch that will, or an error.
	Resolve(holder D, include Include) (D, Fetch[D], error)
	// Read returns a part of the visitor's request, or "". The lines of a header are
	// joined. The page depends on whatever is read, and on nothing else of the request.
	Read(holder D, input Input) string
}

// Limits bounds one assembly. A zero field takes its default.
type Limits struct {
	Depth    int // of nested includes: 8
	Includes int // in the page, nested ones counted: 1,000
	Fetches  int // at once: 64
	Bytes    int // of the page: 64 MiB
}

func (l Limits) withDefaults() Limits {
	return Limits{cmp.Or(l.Depth, 8), cmp.Or(l.Includes, 1000), cmp.Or(l.Fetches, 64), cmp.Or(l.Bytes, 64<<20)}
}

// ErrLimit is wrapped by the error for a page or an include that is past a limit.
var ErrLimit = errors.New("past a limit")

func limitError(what string, limit int) error {
	return fmt.Errorf("%w: more than %d %s", ErrLimit, limit, what)
}

// Piece is a stretch of an assembled page. A fragment that is not a template is one piece,
// even if it is empty.
type Piece struct {
	Bytes []byte
	// Document is an index into [Assembly.Documents].
	Document int
	// Offset is where Bytes start in that document's body, or [Computed].
	Offset int
	// Escapes is how many JSON strings the piece stands in, one inside the other. Unless it is 0,
	// Bytes have been escaped for them, and may be a copy that lasts only as long as the results.
	Escapes int
}

// Computed is the offset of a piece that an expression made.
const Computed = -1

// Assembly evaluates pages, one at a time. Once its buffers have grown, a page of
// includes that are all at hand takes no allocation and no goroutine.
type Assembly[D Document] struct {
	Limits Limits
	// Holes leaves an include empty if it fails and nothing in the page handles that.
	Holes bool
	// Flush, if set, is called whenever Run is about to wait. It takes the Pieces that
	// are final so far, perhaps none, and Run then drops them.
	Flush func() error

	// The results of Run, valid until the next Run or Reset.
	Pieces    []Piece
	Documents []D     // those in the page, the root first
	Swallowed []error // the failures that the page went on without

	tree[D]
	fetcher[D]
	evaluator evaluator
	unfolded  unfolder
	reading   int32 // the document whose expression is being evaluated
	computed  []byte
	escaped   []byte
	resolver  Resolver[D]
	observer  esitrace.Observer // nil unless the resolver is one
	limits    Limits
	failed    []failure
}

const topFrame frameID = 0

// Run assembles the page that starts at root.
func (a *Assembly[D]) Run(ctx context.Context, root D, resolver Resolver[D]) error {
	a.Reset()
	a.caller, a.resolver, a.limits = ctx, resolver, a.Limits.withDefaults()
	a.observer, _ = resolver.(esitrace.Observer)
	a.evaluator = evaluator{request: a, maxMade: a.limits.Bytes}
	defer a.stopFetches()

	body, template := root.Content()
	a.openDocument(noSlot, root, body, template)
	a.await(topFrame)
	if a.evaluator.err == nil {
		a.collect(topFrame)
	}
	if a.observer != nil {
		a.observeDrops()
	}
	return a.evaluator.err
}

// await goes on with the whole page until one frame is complete or has been discarded.
func (a *Assembly[D]) await(f frameID) {
	for a.handleFailures(); a.evaluator.err == nil && a.frames[f].pending > 0 && a.wantedFrame(f); a.handleFailures() {
		if a.hasLoneFetch() {
			a.runLoneFetch()
			continue
		}
		if a.startFetches(); a.Flush != nil {
			a.collect(topFrame)
			a.abort(a.Flush())
			a.Pieces = emptied(a.Pieces)
		}
		if a.evaluator.err == nil {
			a.awaitFetch()
		}
	}
}

// abort ends the assembly, unless err is nil.
func (a *Assembly[D]) abort(err error) { a.evaluator.err = cmp.Or(a.evaluator.err, err) }

func (a *Assembly[D]) read(input Input) string {
	return a.resolver.Read(a.documents[a.reading].value, input)
}

// Reset lets go of the last page.
func (a *Assembly[D]) Reset() {
	a.Pieces, a.Documents, a.Swallowed = emptied(a.Pieces), emptied(a.Documents), emptied(a.Swallowed)
	a.tree = tree[D]{frames: emptied(a.frames), slots: emptied(a.slots), documents: emptied(a.documents)}
	a.fetcher, a.evaluator, a.computed, a.failed = fetcher[D]{}, evaluator{}, emptied(a.computed), nil
	a.resolver, a.observer, a.escaped = nil, nil, jsonstring.Recycled(a.escaped)
	a.unfolded.reset()
}

// emptied keeps a slice's memory for the next page, unless one page made it huge.
func emptied[T any](s []T) []T {
	if cap(s) > 4096 {
		return nil
	}
	clear(s)
	return s[:0]
}

// collect moves to Pieces what is final of a frame, and reports whether that was all.
func (a *Assembly[D]) collect(f frameID) (complete bool) {
	doc := &a.documents[a.frames[f].document]
	if doc.listedAt < 0 {
		doc.listedAt = len(a.Documents)
		a.Documents = append(a.Documents, doc.value)
	}
	for frame := &a.frames[f]; frame.first != noSlot; frame.first = a.slots[frame.first].next {
		switch slot := &a.slots[frame.first]; {
		case slot.waiting:
			return false
		case slot.content != noFrame:
			if a.frames[slot.content].pending > 0 && slot.canRecover() || !a.collect(slot.content) {
				return false
			}
		case len(slot.bytes) > 0, doc.template == nil:
			a.Pieces = append(a.Pieces, Piece{slot.bytes, doc.listedAt, slot.offset, doc.escapes})
		}
	}
	return a.frames[f].pending == 0
}
