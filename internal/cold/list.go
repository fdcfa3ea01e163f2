package cold

import (
	"slices"
	"strings"
)

// List is the records that one search of an index finds. The zero List has all of them.
type List struct {
	By   Index
	Text string
}

// Index is what the text of a [List] is. The numbers are part of the disk's format.
type Index uint8

// The indexes.
const (
	Everything Index = iota
	ID
	Name
	Prefix // of a name
)

// Has reports whether a record belongs in the list.
func (l List) Has(r *Record) bool {
	switch l.By {
	case ID:
		return slices.Contains(r.IDs, l.Text)
	case Name:
		return r.Name != "" && r.Name == l.Text
	case Prefix:
		return r.Name != "" && strings.HasPrefix(r.Name, l.Text)
	default:
		return true
	}
}

// Pending is an invalidation that has been answered, and whose records are still in the store.
type Pending struct {
	// Number is above the FirstSerial of the process that has made it.
	Number  uint64
	Content []byte
}
