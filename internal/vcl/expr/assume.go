package expr

import (
	"math"
	"slices"
	"strings"
)

// Assume simplifies an expression for the case that some conditions hold.
func Assume(e *Expr, conditions ...*Expr) *Expr {
	var facts []*Expr
	for _, c := range conditions {
		for _, fact := range c.Operands(OpAnd) {
			if fact.unknown == nil && e.Reads(fact.reads...) {
				facts = append(facts, fact)
			}
		}
	}
	if facts == nil {
		return e
	}
	return e.Rewrite(func(part *Expr) *Expr {
		if len(part.reads) == 0 || part.Op == OpUnknown {
			return part
		}
		for _, fact := range facts {
			if fact.Op == OpIn && len(fact.Args) == 2 && fact.Args[0].Is(part) {
				return fact.Args[1]
			}
			if part.Type == BoolType && part.Op != OpNot {
				if verdict := decide(part, fact); verdict != nil {
					return verdict
				}
			}
		}
		return nil
	})
}

// decide returns True or False if a fact settles a test, and otherwise nil.
func decide(test, fact *Expr) *Expr {
	switch {
	case !test.Reads(fact.reads...):
		return nil
	case test.Is(fact):
		return True
	case fact.Op == OpNot && test.Is(fact.Args[0]), fact.Op == OpCompare && test.Is(Not(fact)), excludes(fact, test):
		return False
	case fact.Op == OpCompare && test.Op == OpCompare && test.Args[0].Is(fact.Args[0]) && fact.Args[1].IsConstant() && test.Args[1].IsConstant() && fact.Args[1].Type != TextType:
		return decideByBound(test, fact)
	case fact.Op == OpMatch && test.Op == OpMatch && test.Args[0].Is(fact.Args[0]):
		wanted, ok := literalOf(test.Text, false)
		if ok && wanted.atStart && !wanted.atEnd && strings.HasPrefix(prefixOf(fact.Text), wanted.text) {
			return True
		}
	}
	if verdict := forEachListed(fact, test); verdict != nil {
		return verdict
	}
	if verdict := forEachListed(test, fact); verdict != nil && verdict.Is(False) {
		return False
	}
	return nil
}

// decideByBound compares one value with two constants. The fact allows its own bound and all beyond, so the test is
// settled if it gives the same just within that bound and far beyond it.
func decideByBound(test, fact *Expr) *Expr {
	near, far := fact.Args[1].Number+map[string]int64{">": 1, "<": -1}[fact.Text], int64(math.MaxInt64)
	if fact.Text[0] == '<' {
		far = math.MinInt64
	}
	if first := Compare(test.Text, Int(near), Int(test.Args[1].Number)); first.Is(Compare(test.Text, Int(far), Int(test.Args[1].Number))) {
		return first
	}
	return nil
}

// excludes reports whether two patterns want different starts of one text.
func excludes(a, b *Expr) bool {
	if a.Op != OpMatch || b.Op != OpMatch || !a.Args[0].Is(b.Args[0]) {
		return false
	}
	one, other := prefixOf(a.Text), prefixOf(b.Text)
	return !strings.HasPrefix(one, other) && !strings.HasPrefix(other, one)
}

// maxListed bounds the work of trying a test on each value of a list.
const maxListed = 32

// forEachListed returns a test's result if that is the same for every value that a list allows.
func forEachListed(list, test *Expr) (verdict *Expr) {
	if list.Op != OpIn || list.Args[0].Op != OpRead || len(list.Args) > maxListed {
		return nil
	}
	for _, value := range list.Args[1:] {
		result := test.With(Var(list.Args[0].Text), value)
		if !result.IsConstant() || verdict != nil && !verdict.Is(result) {
			return nil
		}
		verdict = result
	}
	return verdict
}

// Conjoin is [And] without the conditions that follow from the others.
func Conjoin(conditions ...*Expr) *Expr {
	all := slices.Clone(And(conditions...).Operands(OpAnd))
	if len(all) > 10*maxListed {
		return And(all...)
	}
	// From the last to the first, so that of two equal ones the outer stays.
	for i, c := range slices.Backward(all) {
		all[i] = True
		all[i] = Assume(c, all...)
	}
	return And(all...)
}
