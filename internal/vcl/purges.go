package vcl

import (
	"cmp"
	"maps"
	"slices"

	"github.com/esi-edge/edge/internal/purgeapi"
	"github.com/esi-edge/edge/internal/vcl/expr"
	"github.com/esi-edge/edge/internal/vcl/syntax"
	"github.com/esi-edge/edge/surrogate"
)

var (
	isBuiltInPurge = expr.IsAny(expr.Method, "PURGE", "BAN", "URIBAN", "PURGEKEYS")
	isOrdinary     = expr.IsAny(expr.Method, "GET", "HEAD", "POST", "PUT", "DELETE", "PATCH", "OPTIONS", "TRACE")
	purgeMethod    = expr.RequestHeader("X-Purge-Method")
)

// takePurges removes the blocks that purge from the stages. What they allow goes to purge_from, and what edge would
// not do by itself to rules.
func (t *translator) takePurges() {
	isSoft := anywhere(slices.Concat(t.stages[inHit], t.stages[inMiss]), func(s *statement) bool { return s.kind == purges && s.purge.soft })
	t.stages[inRecv] = t.withoutPurges(t.stages[inRecv], approach{expr.True, expr.True, map[expr.Var]*expr.Expr{}}, isSoft)
	for _, name := range []stage{inHash, inHit, inMiss, inPass, inDeliver, inSynth, inFetch} {
		t.stages[name] = transform(t.stages[name], func(s *statement) []*statement {
			if s.kind != branches || !isForPurges(s.value) {
				return only(s)
			}
			return t.inPlaceOfPurge(s)
		})
	}
}

// isForPurges reports whether a condition holds only for methods that edge answers itself.
func isForPurges(cond *expr.Expr) bool {
	if !cond.Reads(expr.Method) || !expr.Assume(cond, isOrdinary).Is(expr.False) {
		return false
	}
	return expr.Assume(cond, expr.Not(isBuiltInPurge)).Is(expr.False) || !slices.ContainsFunc(cond.Nodes(), func(e *expr.Expr) bool {
		return e.Op == expr.OpIn && e.Reads(expr.Method) || e.Op == expr.OpNot && e.Reads(expr.Method)
	}) && !expr.Assume(cond, isBuiltInPurge).Is(expr.False) && cond.With(expr.Method, expr.Text("PROPFIND")).Is(expr.False)
}

func (t *translator) inPlaceOfPurge(s *statement) []*statement {
	t.cover(s.then...)
	return append(only(remarkOn(s.source(), Needless, purgesBuiltIn)), s.otherwise...)
}

func isPurge(s *statement) bool { return s.kind == purges }

// approach is how a request comes to some statements.
type approach struct {
	// within is the conditions of the branches that they stand in, and past says that no earlier return has taken it.
	within, past *expr.Expr
	// values are those that earlier statements have given.
	values map[expr.Var]*expr.Expr
}

func (t *translator) withoutPurges(body []*statement, by approach, isSoft bool) (rest []*statement) {
	end := len(body)
	for end > 0 && !anywhere(body[end-1:end], func(s *statement) bool { return isPurge(s) || s.kind == branches && isForPurges(s.value) }) {
		end--
	}
	for _, s := range body[:end] {
		before := by.values
		by.values = t.valuesAfter(s, before)
		if s.kind != branches {
			rest = append(rest, s)
			continue
		}
		if slices.ContainsFunc(s.otherwise, isPurge) && !anywhere(s.then, isPurge) {
			s = s.with(expr.Not(s.value), s.otherwise, s.then)
		}
		then, otherwise := approach{expr.And(by.within, s.value), by.past, before}, approach{by.within, expr.And(by.past, expr.Not(s.value)), before}
		// Returns that go by the URL alone say nothing of who may purge.
		if anywhere(only(s), func(s *statement) bool {
			return s.kind == branches && !s.value.ReadsOnly(expr.URL, expr.Host, expr.HostName)
		}) {
			by.past = expr.And(by.past, (&purgeWalk{values: map[expr.Var]*expr.Expr{}}).walk(only(s), expr.True))
		}
		s = s.with(s.value, s.then, t.withoutPurges(s.otherwise, otherwise, isSoft))
		isOwnMethod := s.value.Reads(expr.Method) && expr.Assume(s.value, isOrdinary).Is(expr.False) && anywhere(s.then, isPurge)
		switch {
		case isForPurges(s.value):
			t.readPurges(s, then, isSoft)
			rest = append(rest, t.inPlaceOfPurge(s)...)
		case isOwnMethod, slices.ContainsFunc(s.then, isPurge):
			rest = append(rest, t.otherPurge(s, then)...)
		default:
			rest = append(rest, s.with(s.value, t.withoutPurges(s.then, then, isSoft), s.otherwise))
		}
	}
	return append(rest, body[end:]...)
}

// valuesAfter leaves out the changes that edge's purges follow by themselves, or do not go by.
func (t *translator) valuesAfter(s *statement, before map[expr.Var]*expr.Expr) map[expr.Var]*expr.Expr {
	if anywhere(only(s), func(s *statement) bool { return s.kind == exits }) {
		return before
	}
	w := &purgeWalk{values: maps.Clone(before)}
	w.walk(transform(only(s), func(s *statement) []*statement {
		if s.kind != branches && (s.kind != assigns || s.target == expr.Host || s.target == expr.Cookies || s.value.Op == expr.OpFilter) {
			return nil
		}
		return only(s)
	}), expr.True)
	return w.values
}

// otherPurge is for a block that some other method, a URL or a header leads to.
func (t *translator) otherPurge(s *statement, by approach) []*statement {
	cond := by.within
	first := slices.IndexFunc(s.then, func(s *statement) bool { return anywhere(only(s), isPurge) })
	instead := func(kind Kind, why string) []*statement {
		return only(s.with(s.value, transform(s.then, func(inner *statement) []*statement {
			switch {
			case isPurge(inner):
				return only(remarkOn(inner.source(), kind, why))
			case inner.action == toSynth && anywhere(s.then, func(p *statement) bool { return isPurge(p) && p.source() == inner.source() }):
				return nil // the answer of a return (purge)
			}
			return only(inner)
		}), s.otherwise))
	}
	switch refreshes := anywhere(s.then, func(s *statement) bool { return isPurge(s) && s.purge.refreshes }); {
	case cond.Reads(expr.RequestHeader("Cache-Control"), expr.RequestHeader("Pragma")):
		return instead(Differs, "edge refreshes a copy for Cache-Control: no-cache by itself, but only from the addresses in purge_from.")
	case refreshes:
		return instead(Lost, "edge refreshes a copy only for a GET from purge_from that says Cache-Control: no-cache. Have the client send that.")
	case expr.Assume(cond, isRead).Is(expr.False) && !anywhere(s.then, func(s *statement) bool { return isPurge(s) && !s.purge.isOfOwnURL() || s.action == toSynth }):
		return instead(Needless, "edge purges the URL of a write by itself, once the origin has taken it.")
	case !alwaysExits(s.then[first:]) || anywhere(s.then[first:], func(s *statement) bool { return s.kind == exits && s.action != toSynth }):
		return instead(Lost, "A rule cannot both purge and pass a request on. edge purges the URL of a write by itself. For more, have the application answer with Cache-Group-Invalidation.")
	}
	t.cover(s.then...)
	if !t.readPurges(s, by, false) {
		return only(s.with(s.value, only(exit(s.from, toSynth, expr.Int(403)).asGuard()), s.otherwise))
	}
	if w := t.walkPurges(s, by, false); slices.ContainsFunc(w.found, func(f foundPurge) bool { return !forAnySender(f.when, true).Is(forAnySender(cond, true)) }) {
		return only(s.with(s.value, only(exit(s.from, toSynth, expr.Int(400))), s.otherwise))
	}
	return append(only(&statement{kind: remarks, from: s.from}), s.otherwise...)
}

type foundPurge struct {
	*purge
	when *expr.Expr
	from []*syntax.Source
}

// purgeWalk finds the purges of a block, each with the condition under which a request comes to it.
type purgeWalk struct {
	values map[expr.Var]*expr.Expr
	found  []foundPurge
	isSoft bool
}

func (t *translator) walkPurges(s *statement, by approach, isSoft bool) *purgeWalk {
	// edge finds a URL under its rewritten form by itself, but a pattern sees only that form.
	w, rewritten := &purgeWalk{values: maps.Clone(by.values), isSoft: isSoft}, cmp.Or(by.values[expr.URL], text(expr.URL))
	delete(w.values, expr.URL)
	w.walk(s.then, by.within)
	for _, f := range w.found {
		if f.pattern != nil && setsAnywhere(t.stages[inFetch], expr.URL) {
			f.pattern, f.reads, f.isWidened = everything, nil, true
		} else if f.pattern != nil {
			f.pattern = f.pattern.With(expr.URL, rewritten)
		}
	}
	return w
}

// walk takes the condition under which a request comes to the body, and returns what it must meet besides to come to the end.
func (w *purgeWalk) walk(body []*statement, outer *expr.Expr) *expr.Expr {
	cond, through := outer, expr.True
	resolve := func(e *expr.Expr) *expr.Expr {
		if e == nil {
			return nil
		}
		return e.Rewrite(func(part *expr.Expr) *expr.Expr {
			if value := w.values[expr.Var(part.Text)]; part.Op == expr.OpRead && value != nil {
				return expr.Assume(value, cond)
			}
			return nil
		})
	}
	for _, s := range body {
		switch {
		case s.kind == assigns && s.value.Type == expr.TextType:
			w.values[s.target] = expr.Choose(cond, resolve(s.value), resolve(text(s.target)))
		case s.kind == branches:
			test := resolve(s.value)
			then, otherwise := w.walk(s.then, expr.And(cond, test)), w.walk(s.otherwise, expr.And(cond, expr.Not(test)))
			through = expr.And(through, either(test, then, otherwise))
			cond = expr.And(outer, through)
		case s.kind == purges:
			p := *s.purge
			p.url, p.pattern, p.ids = resolve(p.url), resolve(p.pattern), resolve(p.ids)
			w.found = append(w.found, foundPurge{&p, expr.Conjoin(cond), s.from})
		case s.action == toHash: // vcl_hit and vcl_miss do the purging
			w.found = append(w.found, foundPurge{&purge{url: text(expr.URL), isOfHost: true, soft: w.isSoft}, expr.Conjoin(cond), s.from})
			return expr.False
		case s.kind == exits:
			return expr.False
		}
	}
	return through
}

// either is [expr.Choose] for conditions, of which some part may be unknown.
func either(test, then, otherwise *expr.Expr) *expr.Expr {
	if then.IsConstant() || otherwise.IsConstant() {
		return expr.Choose(test, then, otherwise)
	}
	return expr.Or(expr.And(test, then), expr.And(expr.Not(test), otherwise))
}

// readPurges reports whether anyone may make them.
func (t *translator) readPurges(block *statement, by approach, isSoft bool) (isAllowed bool) {
	found := t.walkPurges(block, by, isSoft).found
	if found != nil && setsAnywhere(block.then, expr.Host) {
		t.out.purgesAnyHost = block.source()
	}
	if len(found) == 0 {
		if anywhere(block.then, func(s *statement) bool { return s.action == toPass || s.action == toPipe }) {
			t.remark(Lost, block.source(), "edge answers a PURGE or a BAN itself, and passes none on. Have the application purge the other cache too.")
		}
		return false
	}
	isAllowed, isOpen := t.allowPurgers(block.source(), found, by.past)
	for _, f := range found {
		t.out.bannedBy = appendNew(t.out.bannedBy, f.fields...)
		if f.tagHeader != "" && !surrogate.IsTagHeader(f.tagHeader.Header()) && f.tagHeader.Header() != purgeapi.MagentoPoolHeader && !slices.Contains(t.out.tagHeaders, f.tagHeader) {
			t.out.tagHeaders = append(t.out.tagHeaders, f.tagHeader)
			t.out.fetch = append(t.out.fetch, &rule{when: expr.True, from: f.from, tags: text(f.tagHeader)})
		}
		if f.ids == nil && !f.isOfHost && !f.refreshes && !f.isInOwnHeaders() {
			t.out.purgesAnyHost = f.from[0]
		}
		if isAllowed && !f.isBuiltIn() {
			f.takeOverBuiltIn(found)
			t.addPurgeRule(block, f, forAnySender(f.when, !isOpen))
		}
	}
	return isAllowed
}

// takeOverBuiltIn adds what edge would have purged by itself for the same request, since a rule comes before that.
func (f *foundPurge) takeOverBuiltIn(all []foundPurge) {
	for _, other := range all {
		switch {
		case !other.isBuiltIn() || expr.Conjoin(f.when, other.when).Is(expr.False):
		case other.isOfOwnURL() && f.url == nil:
			f.url, f.soft = other.url, false
		default:
			f.url, f.pattern, f.ids, f.isWidened = nil, everything, nil, true
		}
	}
}

// selectors are the request headers that edge's own purges read.
var selectors = func() (vars []expr.Var) {
	for _, name := range slices.Concat(purgeapi.KeyHeaders(), purgeapi.MagentoHeaders(), purgeapi.BanTagHeaders(), purgeapi.BanConditionHeaders()) {
		vars = append(vars, expr.RequestHeader(name))
	}
	return vars
}()

func (f *foundPurge) headers() []expr.Var {
	return slices.DeleteFunc(append(varsOf([]*expr.Expr{f.url, f.pattern, f.ids}), f.reads...), func(v expr.Var) bool { return !v.IsRequestHeader() || v == expr.Host })
}

func (f *foundPurge) isInOwnHeaders() bool {
	return len(f.headers()) > 0 && !slices.ContainsFunc(f.headers(), func(v expr.Var) bool { return !slices.Contains(selectors, v) })
}

// isBuiltIn reports whether edge does the same for such a request by itself.
func (f *foundPurge) isBuiltIn() bool {
	switch {
	case f.why != "" || f.refreshes || !isForPurges(f.when):
		return false
	case f.isInOwnHeaders():
		isBan := !f.when.With(expr.Method, expr.Text("BAN")).Is(expr.False)
		isSoft := slices.Contains(f.headers(), expr.RequestHeader("Xkey-Softpurge"))
		return (isBan || f.ids != nil) && (!f.soft || isSoft)
	case f.pattern != nil:
		return f.pattern.IsRead(expr.URL) && !f.when.With(purgeMethod, expr.Text("regex")).Is(expr.False) && f.when.With(purgeMethod, expr.Empty).Is(expr.False)
	}
	return f.isOfOwnURL()
}

func (p *purge) isOfOwnURL() bool { return p.url != nil && p.url.IsRead(expr.URL) && !p.soft }

func (t *translator) addPurgeRule(block *statement, f foundPurge, when *expr.Expr) {
	why := f.why + when.WhyUnknown() + t.refusals.reasons[f.from[0]]
	for _, e := range []*expr.Expr{f.url, f.pattern, f.ids} {
		if e != nil && why == "" {
			why = e.WhyUnknown()
		}
	}
	switch {
	case f.refreshes:
		why = "edge refreshes a copy only for a GET that says Cache-Control: no-cache"
		fallthrough
	case why != "":
		t.remark(Lost, f.from[0], sentence(why)+" Have the client purge by URL or by tag, as the guide to purging shows.")
		return
	case f.isWidened:
		t.remark(Differs, f.from[0], "edge has no place for some terms of this ban, so it purges more.")
	case f.tagHeader != "":
		t.remark(Differs, f.from[0], "edge takes the value for a list of whole tags, separated by spaces or commas, and not for a pattern.")
	}
	// A rule that purges ends the phase, so two purges for one request must be one rule.
	if last := len(t.out.request) - 1; last >= 0 && expr.Assume(t.out.request[last].when, when).Is(expr.True) {
		t.out.request[last].purge = &purge{pattern: everything}
		t.out.request[last].from = append(t.out.request[last].from, f.from...)
		t.remark(Differs, f.from[0], "A rule makes one purge, so edge purges the whole site in place of several bans.")
		return
	}
	t.out.request = append(t.out.request, &rule{when: when, tests: block.from, from: f.from, purge: f.purge})
}
