package vcl

import (
	"slices"

	"github.com/esi-edge/edge/internal/vcl/expr"
	"github.com/esi-edge/edge/internal/vcl/syntax"
)

// rule is one of the configuration's, in any phase.
type rule struct {
	when *expr.Expr
	// tests are the branches that it stands in, and from the statements behind its actions other than writes.
	tests, from []*syntax.Source
	note        string

	writes         []write
	key, tags      *expr.Expr
	limit          []*expr.Expr
	answer         *answer
	purge          *purge
	retry          int64
	useStale, stop bool
}

// write gives a variable a value. All values of a rule are computed before any is written.
type write struct {
	target expr.Var
	value  *expr.Expr
	from   []*syntax.Source
}

func (r *rule) written(v expr.Var) *write {
	if at := slices.IndexFunc(r.writes, func(w write) bool { return w.target == v }); at >= 0 {
		return &r.writes[at]
	}
	return nil
}

func (r *rule) unwrite(vars ...expr.Var) {
	r.writes = slices.DeleteFunc(r.writes, func(w write) bool { return slices.Contains(vars, w.target) })
}

func (r *rule) targets() (vars []expr.Var) {
	for _, w := range r.writes {
		vars = append(vars, w.target)
	}
	return vars
}

// expressions returns the places of those that the rule has.
func (r *rule) expressions() []**expr.Expr {
	places := []**expr.Expr{&r.when, &r.key, &r.tags}
	for i := range r.writes {
		places = append(places, &r.writes[i].value)
	}
	for i := range r.limit {
		places = append(places, &r.limit[i])
	}
	if a := r.answer; a != nil {
		places = append(places, &a.body)
		for i := range a.headers {
			places = append(places, &a.headers[i].value)
		}
	}
	return slices.DeleteFunc(places, func(e **expr.Expr) bool { return *e == nil })
}

func (r *rule) reads(vars ...expr.Var) bool {
	return slices.ContainsFunc(r.expressions(), func(e **expr.Expr) bool { return (*e).Reads(vars...) })
}

// onlyWrites reports whether it does nothing but write some variables, and perhaps add to the key and stop.
func (r *rule) onlyWrites(vars ...expr.Var) bool {
	return r.isPlain() && r.tags == nil && !slices.ContainsFunc(r.writes, func(w write) bool { return !slices.Contains(vars, w.target) })
}

// isPlain reports whether its actions can share a rule with others.
func (r *rule) isPlain() bool {
	return r.limit == nil && r.answer == nil && r.purge == nil && r.retry == 0 && !r.useStale
}

func (r *rule) isIdle() bool {
	return r.when.Is(expr.False) || r.onlyWrites() && r.key == nil && !r.stop
}

// sources returns the statements that it stands for, without the branches around them.
func (r *rule) sources() []*syntax.Source {
	all := slices.Clone(r.from)
	for _, w := range r.writes {
		all = append(all, w.from...)
	}
	return all
}

// absorb takes over the next rule's actions, if one rule then does what the two did.
func (r *rule) absorb(next *rule) bool {
	if !r.isPlain() || !next.isPlain() || r.stop || r.note != next.note || !r.when.Is(next.when) || r.when.Reads(r.targets()...) ||
		r.key != nil && next.key != nil || r.tags != nil && next.tags != nil {
		return false
	}
	writes := slices.Clone(r.writes)
	rest := *next
	rest.writes = nil
	for _, w := range next.writes {
		at := slices.IndexFunc(writes, func(earlier write) bool { return earlier.target == w.target })
		switch _, base := filtersOf(w.value); {
		case at < 0:
			writes, rest.writes = append(writes, w), append(rest.writes, w)
		case base.IsRead(w.target), !w.value.Reads(r.targets()...):
			both := w.value.With(w.target, writes[at].value)
			if _, base := filtersOf(both); base.Op == expr.OpFilter {
				return false
			}
			writes[at] = write{w.target, both, slices.Concat(writes[at].from, w.from)}
		default:
			return false
		}
	}
	if rest.reads(r.targets()...) || rest.reads(expr.TTL) && slices.ContainsFunc(r.targets(), decidesTTL) {
		return false
	}
	r.writes, r.from, r.tests, r.stop = writes, slices.Concat(r.from, next.from), appendNew(r.tests, next.tests...), next.stop
	if next.key != nil {
		r.key = next.key
	}
	if next.tags != nil {
		r.tags = next.tags
	}
	return true
}

// settleLifetime takes the lifetimes from a rule that stores nothing.
func (r *rule) settleLifetime() {
	if w := r.written(unstored); w != nil {
		w.from = r.sources()
		r.unwrite(expr.TTL, grace)
	}
}

// filtersOf takes off a value the filters that one rule can apply.
func filtersOf(value *expr.Expr) (filters []*expr.Expr, base *expr.Expr) {
	for value.Op == expr.OpFilter && !slices.ContainsFunc(filters, func(f *expr.Expr) bool { return f.Text == value.Text }) {
		filters, value = append([]*expr.Expr{value}, filters...), value.Args[0]
	}
	return filters, value
}

var (
	cacheControl = expr.ResponseHeader("Cache-Control")
	expires      = expr.ResponseHeader("Expires")
)

// decidesTTL reports whether edge reads a TTL from the header after its rules have run. Varnish reads it before.
func decidesTTL(v expr.Var) bool {
	return v == cacheControl || v == expires || v == expr.ResponseHeader("Age")
}
