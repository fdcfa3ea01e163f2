// Package esitrace is how an explanation follows the making of a page, and how the proxy saves a
// goroutine, without either being part of what package esi promises.
package esitrace

// Observer is told what an assembly decides, if it is also that assembly's resolver. Its methods
// are called on the goroutine that runs the assembly.
type Observer interface {
	// Include comes before the resolver is asked for src. It comes again under the same ID
	// for the element's alt.
	Include(holder, id IncludeID, src string, at Position)
	// Inline means that an enclosing document carries the fragment, so no resolver is asked.
	Inline(id IncludeID)
	// Fail means that an include has failed. The element that recovers may enclose it.
	Fail(id IncludeID, err error, recovery Recovery)
	// Drop means that an include is no part of the page, because one around or beside it failed.
	Drop(id IncludeID)
	// Choose means that an esi:choose in holder has taken a branch.
	Choose(holder IncludeID, choice Choice)
	// Cookie means that a variable in holder has read the cookie of this name.
	Cookie(holder IncludeID, name string)
}

// IncludeID tells apart the includes of one page.
type IncludeID int32

// Root is the holder of what stands in the page's own template.
const Root IncludeID = -1

// Position is where an include stands in its holder. Includes are not resolved in that order: an
// alt and an esi:except wait for a failure.
type Position struct {
	// Path sorts the includes of one holder as the page has them, by [slices.Compare].
	Path []int32
	// InExcept is true inside an esi:except.
	InExcept bool
}

// Recovery is how a page goes on after an include has failed.
type Recovery uint8

// The recoveries.
const (
	NoRecovery Recovery = iota // the page fails
	ByAlt
	ByContinue // onerror="continue"
	ByExcept
	ByHole // the assembly leaves holes
)

// Choice is the branch that an esi:choose has taken.
type Choice struct {
	// When is the esi:when's number, from 1, and Test is its expression. It is 0 if none held.
	When int
	Test string
	// Otherwise is true if none held, and there is an esi:otherwise.
	Otherwise bool
	// Line returns the line of the esi:choose. It counts them each time.
	Line func() int
}
