// Package store defines what the edge keeps in its one cache: responses, the records
// that lead to them, and remembered encodings. All of them are immutable.
package store

import (
	"crypto/sha256"
	"slices"
	"time"

	"github.com/esi-edge/edge/fragcache"
	"github.com/esi-edge/edge/internal/coding"
	"github.com/esi-edge/edge/surrogate"
)

type (
	// Cache holds records.
	Cache = fragcache.Cache[Record]
	// Entry is a stored record.
	Entry = fragcache.Entry[Record]
	// Item is a record to store.
	Item = fragcache.Item[Record]
	// Selector is an invalidation of records.
	Selector = fragcache.Selector[Record]
	// Range selects records by name.
	Range = fragcache.Range[Record]
)

// Record is an [*Object], [*Variants], [*Rules], [*InlineSource], [*Unshared], [*NoContext], a
// remembered encoding, or something [Derived].
type Record interface{ isRecord() }

// Derived makes a record of a type in another package that embeds it. It is never packed.
type Derived struct{}

// The first byte of a key says what kind of key it is. A variant's key extends the key of
// its Variants.
const (
	URLKey          = 'u' // leads to an Object or Variants
	RulesKey        = 'r' // leads to Rules
	RuleKey         = 'k' // made by a rule; leads to an Object or Variants
	InlineKey       = 'i' // leads to an InlineSource
	UnsharedKey     = 'p' // leads to Unshared
	NoContextKey    = 'c' // leads to NoContext
	PlanKey         = 'a' // leads to the plan of the page whose key follows
	RefreshPauseKey = 'f' // marks the key that follows as one whose refresh has just failed
	encodingKey     = 'e'
)

// Variants stands where a response would, and says which headers choose among several.
type Variants struct {
	Vary  []string
	Place Place
}

// Rules is the cacheid that the origin has taught for one host and path. The entries
// that it keys are its dependents.
type Rules struct {
	ID     surrogate.CacheID
	Digest Digest
	// ReadsHeader is true if a rule names a cookie or a header.
	ReadsHeader bool
}

// InlineSource says which page holds the inline fragment of some URL.
type InlineSource struct {
	Target string
	// Name is the fragment's as the page spells it, and Place is where purges find it.
	Name      string
	Place     Place
	Fetchable bool
}

// Unshared is a hit-for-miss marker. It marks a key whose last response could not be stored, so
// that requests for it go to the origin side by side.
type Unshared struct {
	// Plain is true if that response was a success and not a template.
	Plain bool
}

// NoContext marks a site whose origin is not asked for user contexts for now.
type NoContext struct {
	Derived
	// Failing is true if the origin could not answer, and false if it does not know the question.
	Failing bool
}

type encoding struct{ *coding.Encoded }

func (*Object) isRecord()       {}
func (*Variants) isRecord()     {}
func (*Rules) isRecord()        {}
func (*InlineSource) isRecord() {}
func (*Unshared) isRecord()     {}
func (encoding) isRecord()      {}
func (Derived) isRecord()       {}

// Digest identifies content. It is a whole SHA-256: visitors can choose content, and two texts
// with the same half of one can be found.
type Digest [sha256.Size]byte

// DigestOf hashes content.
func DigestOf(content []byte) Digest { return sha256.Sum256(content) }

// NewRules returns the record for a cacheid, and its size.
func NewRules(id surrogate.CacheID) (*Rules, int64) {
	text := id.String()
	size := int64(64 + 2*len(text))
	rules := &Rules{ID: id, Digest: DigestOf([]byte(text))}
	for _, rule := range id {
		rules.ReadsHeader = rules.ReadsHeader || len(rule.Cookies)+len(rule.Headers) > 0
		size += 80 + 96*int64(len(rule.Params)+len(rule.Cookies)+len(rule.Headers))
		for _, term := range slices.Concat(rule.Params, rule.Cookies, rule.Headers) {
			size += 16 * int64(cap(term.Values))
		}
	}
	return rules, size
}

// RecordCost is what losing a record that leads to responses is taken to cost.
const RecordCost = 10 * time.Millisecond

// RulesDigestInKey is how many bytes of its rules' digest a key holds.
const RulesDigestInKey = len(Digest{}) / 2

// CostOf returns what a stored response took the origin, or what the origin said that it took.
func CostOf(e *Entry, o *Object) time.Duration {
	if o.ExtraPriority == 0 { // this spares most hits a division
		return e.Cost()
	}
	return e.Cost() / time.Duration(1+o.ExtraPriority)
}
