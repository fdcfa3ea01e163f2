package vcl

import (
	"slices"

	"github.com/esi-edge/edge/internal/vcl/expr"
)

func (x *runner) assign(s *statement) (ended bool) {
	// One rule for each step of a chain reads better than one expression.
	if _, base := filtersOf(s.value); slices.ContainsFunc(x.pending, func(w write) bool { return s.value.Reads(w.target) }) && !base.IsRead(s.target) {
		x.flush()
	}
	value := x.resolve(s.value).With(isHealthy, expr.True)
	if s.target == expr.URL {
		value = x.asURL(value, s)
	}
	if value.WhyUnknown() != "" {
		return x.assignUnknown(s, value)
	}
	if x.splitsTheCache(s.target, value) {
		x.remark(Differs, s.source(), "A header that a rule computes from the visitor's data joins the cache key, so that nobody gets a page that was made for another value.")
	}
	x.set(write{s.target, value, s.from})
	if s.isGuard {
		x.flush()
	}
	return false
}

// splitsTheCache reports whether a header for the origin is neither a plain copy nor one of a few constants.
func (x *runner) splitsTheCache(v expr.Var, value *expr.Expr) bool {
	if !v.IsRequestHeader() || x.isOnlyRemembered(v) || value.ReadsOnly(v, expr.Host) {
		return false
	}
	return (holdsHeader(value) || value.Reads(expr.Address)) && (value.Op != expr.OpRead || value.Reads(expr.Cookies, authorization))
}

// isShadowed is true of the variables that are remembered as well as written.
func (x *runner) isShadowed(v expr.Var) bool {
	return x.initial[v] != nil || x.shadows[v] != nil
}

func (x *runner) set(w write) {
	v := w.target
	if x.isOnlyRemembered(v) {
		x.shadows[v] = w.value
		// A visitor's own must go all the same, since the origin would get it.
		if !w.value.Is(expr.Empty) || x.inAnswers || x.isLocal(passing) || !slices.Contains(x.out.locations, v) {
			return
		}
	}
	switch {
	case v == expr.Host: // rules go on reading the host that the visitor sent, so the new one is told from that
		x.shadows[expr.Host], x.shadows[expr.HostName] = w.value, expr.WithoutPort(w.value)
		if w.value.IsConstant() {
			x.shadows[expr.HostName] = expr.Replace(w.value, port, "", false)
		}
	case v == expr.TTL:
		x.shadows[lacksTTL] = expr.False
	case x.isShadowed(v):
		x.shadows[v] = w.value
	}
	at := x.pendingWrite(v)
	switch {
	case at >= 0:
		x.pending[at] = write{v, w.value, slices.Concat(x.pending[at].from, w.from)}
	case v == expr.TTL || v == expr.Host || !w.value.Is(expr.Assume(expr.Read(v, typeOf(v)), x.facts...)):
		x.pending = append(x.pending, w)
	}
}

// assignUnknown makes sure that no visitor can supply what the statement would have computed.
func (x *runner) assignUnknown(s *statement, value *expr.Expr) (ended bool) {
	v, consequence := s.target, ""
	var instead []*statement
	switch {
	case x.isOnlyRemembered(v):
		x.shadows[v] = value
	case v == chosenOrigin, (v == expr.URL || v == expr.Host) && slices.ContainsFunc(x.conditions(), readsVisitor): // it may lead a stranger away
		consequence, instead = " Until then, these requests get 503.", only(exit(s.from, toRefusal))
	case v == expr.Cookies:
		consequence, instead = " "+untilThenUncached, only(assignment(s.from, passing, expr.True))
	case (v == expr.TTL || v == cacheControl || v == expr.ResponseHeader("Vary")) && !x.isLocal(unstored):
		consequence, instead = " "+untilThenUncached, only(assignment(s.from, unstored, expr.True))
	case v == cacheControl:
		consequence, instead = " Until then, these responses leave as private.", only(assignment(s.from, v, expr.Text("private, no-cache")))
	case v.IsRequestHeader() && !isEssential(v):
		consequence, instead = " Until then, the header is removed, so that no visitor can send it.", only(assignment(s.from, v, expr.Empty))
		defer func() { x.shadows[v] = value }()
	}
	if !s.isGuard {
		x.remark(Lost, s.source(), sentence(value.WhyUnknown())+" Write a rule for it, or move it into the application."+consequence)
	}
	return instead != nil && x.block(only(instead[0].asGuard()))
}

func readsVisitor(e *expr.Expr) bool {
	return slices.ContainsFunc(e.Vars(), func(v expr.Var) bool { return v == expr.Address || v.IsRequestHeader() && v != expr.Host })
}

// asURL notes that edge escapes what a visitor's headers add to a URL.
func (x *runner) asURL(value *expr.Expr, s *statement) *expr.Expr {
	_, base := filtersOf(value)
	switch at := slices.IndexFunc(base.Operands(expr.OpConcat), holdsHeader); {
	case at == 0:
		return expr.Unknown(expr.TextType, "edge does not let a request's header choose a whole URL", value.Vars()...)
	case at > 0:
		x.remark(Differs, s.source(), "edge percent-encodes a header or a cookie that it writes into a URL, slashes too.")
	}
	return value
}

// holdsHeader reports whether text from a request's header can become part of a value.
func holdsHeader(e *expr.Expr) bool {
	if e.Op == expr.OpRead {
		return expr.Var(e.Text).IsRequestHeader() && !e.IsRead(expr.Host)
	}
	return e.Type != expr.BoolType && slices.ContainsFunc(e.Args, holdsHeader)
}

// flush makes rules of the pending writes whose old values nothing needs any more.
func (x *runner) flush() {
	if len(x.pending) == 0 || x.inAnswers {
		return
	}
	// The cookie module's list is mostly written back to the header, and is then the same as that.
	at := x.pendingWrite(expr.Cookies)
	jarIsHeader := at >= 0 && x.shadows[cookieJar] != nil && x.shadows[cookieJar].Is(x.pending[at].value)
	needed := x.conditions()
	for v, value := range x.shadows {
		if x.lastRead[v] > x.at && (v != cookieJar || !jarIsHeader) {
			needed = append(needed, value)
		}
	}
	ready, held := slices.Clone(x.pending), []write(nil)
	for more := true; more; {
		more = false
		ready = slices.DeleteFunc(ready, func(w write) bool {
			if w.target == expr.Host || !x.mustWait(w, held) && !slices.ContainsFunc(needed, func(e *expr.Expr) bool { return e.Reads(w.target) }) {
				return false
			}
			needed, held, more = append(needed, w.value), append(held, w), true
			return true
		})
	}
	x.pending = held
	if jarIsHeader && x.pendingWrite(expr.Cookies) < 0 {
		x.shadows[cookieJar] = text(expr.Cookies)
	}
	x.emit(ready)
}

// mustWait is for TTLs: once a rule has given a response one of 0, no later rule can have it stored.
func (x *runner) mustWait(w write, held []write) bool {
	isRaisedLater := x.lastTTLWrite > x.at
	if w.target == expr.TTL {
		return isRaisedLater && (!w.value.IsConstant() || w.value.Number <= 0)
	}
	if !decidesTTL(w.target) || x.isLocal(expr.TTL) || x.hasTTL {
		return false
	}
	at := x.pendingWrite(expr.TTL)
	return slices.ContainsFunc(held, func(w write) bool { return w.target == expr.TTL }) || isRaisedLater && (at < 0 || !x.pending[at].value.IsConstant())
}

// emit writes a rule for each condition under which variables change, in an order in which none reads what another has written.
func (x *runner) emit(writes []write) {
	// The TTL goes first, since a rule that edits Cache-Control must know whether there is one.
	slices.SortStableFunc(writes, func(a, b write) int { return rank(b.target == expr.TTL) - rank(a.target == expr.TTL) })
	for len(writes) > 0 {
		at := slices.IndexFunc(writes, func(w write) bool {
			return !slices.ContainsFunc(writes, func(other write) bool { return other.target != w.target && other.value.Reads(w.target) })
		})
		group, changes := writes, expr.True
		if at >= 0 {
			w := writes[at]
			changes, w.value = changeIn(w.target, w.value)
			group = []write{w}
		}
		if !changes.Is(expr.False) {
			x.newRule(nil, changes).writes = x.withTTL(group, changes)
		}
		for _, w := range group {
			x.facts = slices.DeleteFunc(x.facts, func(fact *expr.Expr) bool { return fact.Reads(w.target) })
			if changes.Is(expr.True) && w.value.IsConstant() && w.target.Header() != "" && w.target != expr.Host {
				x.facts = append(x.facts, expr.In(text(w.target), w.value))
			}
		}
		if at < 0 {
			return
		}
		writes = slices.Delete(slices.Clone(writes), at, at+1)
	}
}

func rank(b bool) int {
	if b {
		return 1
	}
	return 0
}

// changeIn returns when a value is not simply its variable's own, and what it is then.
func changeIn(v expr.Var, value *expr.Expr) (when, then *expr.Expr) {
	if value.IsRead(v) {
		return expr.False, value
	}
	if value.Op != expr.OpChoose {
		return expr.True, value
	}
	firstChanges, first := changeIn(v, value.Args[1])
	secondChanges, second := changeIn(v, value.Args[2])
	when = expr.Choose(value.Args[0], firstChanges, secondChanges)
	switch {
	case firstChanges.Is(expr.False):
		return when, second
	case secondChanges.Is(expr.False):
		return when, first
	}
	return when, expr.Choose(value.Args[0], first, second)
}

// withTTL keeps the origin's TTL for a response whose cache headers are edited, as Varnish does.
func (x *runner) withTTL(writes []write, when *expr.Expr) []write {
	at := slices.IndexFunc(writes, func(w write) bool { return decidesTTL(w.target) })
	switch {
	case slices.ContainsFunc(writes, func(w write) bool { return w.target == expr.TTL || w.target == unstored }):
	case at >= 0 && !x.hasTTL && !x.isLocal(expr.TTL):
		writes = append(slices.Clip(writes), write{expr.TTL, ttl, writes[at].from})
	default:
		return writes
	}
	x.hasTTL = x.hasTTL || when.Is(expr.True)
	return writes
}
