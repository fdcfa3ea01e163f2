package vcl

import (
	"cmp"
	"regexp"
	"slices"
	"strings"
	"time"

	"github.com/esi-edge/edge/internal/vcl/expr"
)

// simplify leaves as rules only what needs one.
func (t *translator) simplify() {
	o := &t.out
	for _, rules := range []*[]*rule{&o.request, &o.fetch, &o.deliver} {
		*rules = tidied(*rules)
	}
	o.request = t.withoutNeedlessPasses(withoutNeedlessStops(o.request, passing, passing))
	o.fetch = withoutNeedlessStops(o.fetch, unstored, unstored, expr.TTL, grace)
	o.deliver = withoutNeedlessStops(o.deliver, "")
	for _, rules := range []*[]*rule{&o.fetch, &o.deliver} {
		if slices.ContainsFunc(*rules, func(r *rule) bool { return !r.onlyWrites(unstored, expr.TTL, grace) }) {
			*rules = slices.Concat(o.piped, *rules)
		}
	}
	if !t.refusals.onlyRules {
		t.liftRequestRules()
		t.liftFetchRules()
		t.liftDeliverRules()
	}
	t.setVarnishDefaults()
	for _, rules := range []*[]*rule{&o.request, &o.fetch, &o.deliver} {
		*rules = merged(*rules)
	}
}

// tidied brings each rule into a form that edge takes.
func tidied(given []*rule) (rules []*rule) {
	unsorted := func(e *expr.Expr) *expr.Expr { // only an action can sort
		for slices.ContainsFunc(e.Nodes(), isSort) {
			e = e.Rewrite(func(part *expr.Expr) *expr.Expr {
				if isSort(part) {
					return part.Args[0]
				}
				return nil
			})
		}
		return e
	}
	for _, r := range merged(given) {
		for _, e := range r.expressions() {
			filters, base := filtersOf(*e)
			if w := r.written(expr.URL); w == nil || e != &w.value {
				filters, base = nil, *e
			}
			*e = unsorted(base)
			for _, f := range filters {
				*e = expr.Filter(f.Text).Of(*e, f.List...)
			}
		}
		if w := r.written(expr.TTL); w != nil && w.value.IsConstant() && w.value.Number < int64(time.Millisecond) && r.written(unstored) == nil {
			w.target, w.value = unstored, expr.True
		} else if w != nil && w.value.Op == expr.OpArithmetic {
			w.value = expr.Choose(expr.Truth(w.value), w.value, expr.Duration(0))
		}
		if w := r.written(unstored); w != nil {
			for _, other := range r.writes {
				w.from = appendNew(w.from, other.from...)
			}
			r.unwrite(expr.TTL, grace)
		}
		// A switch is a constant, so a computed one takes a rule of its own.
		if w := r.written(template); w != nil && !w.value.IsConstant() {
			rules = append(rules, &rule{when: expr.Conjoin(r.when, w.value), tests: r.tests, writes: []write{{template, expr.True, w.from}}})
			r.unwrite(template)
		}
		rules = append(rules, r)
	}
	return slices.DeleteFunc(rules, (*rule).isIdle)
}

func isSort(e *expr.Expr) bool { return e.Op == expr.OpFilter && e.Text == string(expr.SortQuery) }

// merged joins neighbours with the same condition, and the built-in VCL's with the same action.
func merged(given []*rule) (rules []*rule) {
	isBuiltIn := func(r *rule) bool {
		return r.onlyWrites(unstored) && len(r.writes) == 1 && !r.stop && slices.Equal(r.sources(), ofBuiltIn)
	}
	for _, r := range given {
		switch last := len(rules) - 1; {
		case r.isIdle():
		case last >= 0 && rules[last].absorb(r):
		case last >= 0 && isBuiltIn(rules[last]) && isBuiltIn(r):
			rules[last].when = expr.Or(rules[last].when, r.when)
		default:
			rules = append(rules, r)
		}
	}
	if at := slices.IndexFunc(rules, func(r *rule) bool { return r.when.Is(expr.True) && r.stop }); at >= 0 {
		return rules[:at+1]
	}
	return rules
}

// withoutNeedlessStops lets a request go on where all later rules are without effect on it: because there
// are none, or because it has a variable set after which some others do not matter.
func withoutNeedlessStops(rules []*rule, settling expr.Var, settled ...expr.Var) []*rule {
	isLast, onlySettled := true, true
	for _, r := range slices.Backward(rules) {
		if isLast || onlySettled && r.written(settling) != nil {
			r.stop = false
		}
		isLast, onlySettled = isLast && r.isIdle(), onlySettled && r.onlyWrites(settled...)
	}
	return slices.DeleteFunc(rules, (*rule).isIdle)
}

// withoutNeedlessPasses drops the rules that pass what edge passes by itself, or what the next rule does.
func (t *translator) withoutNeedlessPasses(rules []*rule) []*rule {
	onlyPasses := func(r *rule) bool { return r.onlyWrites(passing) && len(r.writes) == 1 && r.key == nil }
	isWebSocket := func(way *expr.Expr) bool {
		return way.ReadsOnly(upgrade) && way.With(upgrade, expr.Empty).Is(expr.False) && way.With(upgrade, expr.Text("websocket")).Is(expr.True)
	}
	for i, r := range rules {
		if !onlyPasses(r) {
			continue
		}
		isMethodPass := r.when.ReadsOnly(expr.Method) && expr.Assume(r.when, isRead).Is(expr.False)
		for j := i + 1; isMethodPass && r.stop && j < len(rules) && onlyPasses(rules[j]); j++ {
			if rules[j].stop && rules[j].when.Is(expr.Not(isRead)) {
				r.stop = false
			}
		}
		if r.stop {
			continue
		}
		ways := slices.DeleteFunc(slices.Clone(r.when.Operands(expr.OpOr)), func(way *expr.Expr) bool {
			return isWebSocket(way) || expr.Assume(way, isRead).Is(expr.False)
		})
		if len(ways) == 0 && !isWebSocket(r.when) {
			t.remark(Needless, r.sources()[0], "edge passes every method but GET and HEAD.")
		}
		r.when = expr.Or(ways...)
	}
	return slices.DeleteFunc(rules, (*rule).isIdle)
}

// Settings and routes act after all of on_request. So a rule can become one only if no rule before it stops, and
// none after it reads what it writes or writes what it reads.

func (t *translator) liftRequestRules() {
	rules := t.out.request
	for i, r := range slices.Backward(rules) {
		if r.stop || !r.isPlain() || r.note != "" {
			continue
		}
		stops := slices.DeleteFunc(slices.Clone(rules[:i]), func(r *rule) bool { return !r.stop })
		if r.written(passing) != nil && len(r.writes) == 1 && r.key == nil && !slices.ContainsFunc(stops, func(r *rule) bool { return r.written(passing) == nil }) {
			t.liftPass(r, rules[i+1:])
		} else if len(stops) == 0 && r.when.Is(expr.True) {
			r.writes = slices.DeleteFunc(r.writes, func(w write) bool { return t.liftFilter(w, rules[i+1:]) })
		}
	}
	slices.Reverse(t.out.routes)
	t.liftOrigins()
}

func touches(rules []*rule, v expr.Var) bool {
	return slices.ContainsFunc(rules, func(r *rule) bool { return !r.isIdle() && (r.reads(v) || r.written(v) != nil) })
}

func (t *translator) liftPass(r *rule, later []*rule) {
	from := slices.Concat(r.tests, r.sources())
	var paths []string
	ways := slices.DeleteFunc(slices.Clone(r.when.Operands(expr.OpOr)), func(way *expr.Expr) bool {
		vars := way.Vars()
		if len(vars) > 1 || len(vars) == 1 && slices.ContainsFunc(later, func(r *rule) bool { return r.written(vars[0]) != nil }) {
			return false
		}
		switch patterns := pathsOf(way); {
		case len(vars) == 0:
			return false
		case patterns != nil:
			paths = appendNew(paths, patterns...)
		case way.Is(expr.Truth(text(expr.Cookies))):
			t.out.defaults.add("pass_cookies", from, "*")
		case vars[0].IsRequestHeader() && way.Is(expr.Truth(text(vars[0]))):
			t.out.defaults.add("pass_headers", from, vars[0].Header())
		default:
			return false
		}
		return true
	})
	if paths != nil {
		t.out.routes = append(t.out.routes, item{mapping{{key: "path", value: list(paths)}, {key: "pass", value: yes}}, from, ""})
	}
	r.when = expr.Or(ways...)
}

// liftFilter reports whether the defaults now do what a write does.
func (t *translator) liftFilter(w write, later []*rule) bool {
	filters, base := filtersOf(w.value)
	if w.target == expr.Cookies && w.value.Is(expr.Empty) {
		filters, base = []*expr.Expr{{Text: string(expr.StripCookies), List: []string{"*"}}}, text(expr.Cookies)
	}
	defaults := &t.out.defaults
	if filters == nil || !base.IsRead(w.target) || touches(later, w.target) ||
		slices.ContainsFunc(filters, func(f *expr.Expr) bool { return strings.HasPrefix(f.Text, "keep") && defaults.has(f.Text) }) {
		return false
	}
	// pass_cookies and key_cookies see the cookies as they were before the defaults' filters.
	if w.target == expr.Cookies && defaults.has("pass_cookies") {
		if len(filters) > 1 || filters[0].Text != string(expr.KeepCookies) || defaults.has(string(expr.KeepCookies)) {
			return false
		}
		defaults.set("pass_cookies", list(filters[0].List))
	}
	for _, f := range filters {
		if isSort(f) {
			defaults.set(f.Text, yes, w.from...)
		} else {
			defaults.add(f.Text, w.from, f.List...)
		}
	}
	return true
}

var plainPath = regexp.MustCompile(`^/[\w./~-]*$`)

// pathsOf returns the patterns of a route that matches the requests that a condition does, or nil.
func pathsOf(cond *expr.Expr) (patterns []string) {
	for _, way := range cond.Operands(expr.OpOr) {
		if way.Op != expr.OpMatch || !way.Args[0].IsRead(expr.URL) {
			return nil
		}
		spellings := expr.Spellings(way.Pattern())
		for i, spelling := range spellings {
			spellings[i] = strings.TrimSuffix(strings.TrimSuffix(spelling, expr.Anything+expr.End), expr.Anything)
		}
		for _, spelling := range spellings {
			path, atStart := strings.CutPrefix(spelling, expr.Start)
			// A whole path must match both with a query and without.
			whole := strings.TrimRight(path, "?"+expr.End)
			isWhole := slices.Contains(spellings, expr.Start+whole+"?") && slices.Contains(spellings, expr.Start+whole+expr.End)
			switch {
			case !atStart || !plainPath.MatchString(whole) || whole != path && !isWhole:
				return nil
			case whole != path:
				patterns = appendNew(patterns, whole)
			default:
				patterns = appendNew(patterns, path+"*")
			}
		}
		if spellings == nil {
			return nil
		}
	}
	return patterns
}

var plainHost = regexp.MustCompile(`^(\*\.)?[a-z0-9]([a-z0-9.-]*[a-z0-9])?$`)

// hostsOf is [pathsOf] for a site.
func hostsOf(cond *expr.Expr) (hosts []string) {
	for _, way := range cond.Operands(expr.OpOr) {
		var spellings []string
		switch {
		case way.Op != expr.OpIn && way.Op != expr.OpMatch || !way.Args[0].IsRead(expr.HostName):
		case way.Op == expr.OpMatch:
			spellings = expr.Spellings(way.Pattern())
		default:
			for _, host := range way.Args[1:] {
				spellings = append(spellings, expr.Start+host.Text+expr.End)
			}
		}
		for _, spelling := range spellings {
			host, atEnd := strings.CutSuffix(spelling, expr.End)
			host, atStart := strings.CutPrefix(host, expr.Start)
			if !atStart {
				host = "*" + host
			}
			hosts = appendNew(hosts, host)
			if !atEnd || !plainHost.MatchString(host) {
				return nil
			}
		}
		if spellings == nil {
			return nil
		}
	}
	return hosts
}

// liftOrigins chooses origins by site or by route, if all the choices can be made so.
func (t *translator) liftOrigins() {
	o := &t.out
	var choices []*rule
	stopped := false
	for _, r := range o.request {
		if w := r.written(chosenOrigin); w != nil {
			if stopped || !w.value.IsConstant() || r.note != "" {
				return
			}
			choices = append(choices, r)
		}
		stopped = stopped || r.stop
	}
	asDefault := func(r *rule) {
		o.defaultOrigin, o.defaultFrom = r.written(chosenOrigin).value.Text, r.written(chosenOrigin).from
		r.unwrite(chosenOrigin)
	}
	for len(choices) > 0 && choices[0].when.Is(expr.True) {
		asDefault(choices[0])
		choices = choices[1:]
	}
	if len(choices) == 0 || slices.ContainsFunc(o.request, func(r *rule) bool { return r.written(expr.URL) != nil }) && choices[0].reads(expr.URL) {
		return
	}
	var others []*expr.Expr
	for _, r := range choices[:len(choices)-1] {
		others = append(others, r.when)
	}
	if last := choices[len(choices)-1]; last.when.Is(expr.Not(expr.Or(others...))) { // an else
		asDefault(last)
		choices = choices[:len(choices)-1]
	}
	if sites := itemsFor(choices, "hosts", hostsOf); sites != nil {
		o.sites = sites
	} else if len(o.routes) == 0 {
		o.routes = itemsFor(choices, "path", pathsOf)
	}
}

// itemsFor takes the choices from their rules, if each has patterns and no two of those overlap.
func itemsFor(choices []*rule, key string, patternsOf func(*expr.Expr) []string) (items []item) {
	var taken []string
	for _, r := range choices {
		w, patterns := r.written(chosenOrigin), patternsOf(r.when)
		if patterns == nil || slices.ContainsFunc(patterns, func(p string) bool {
			return slices.ContainsFunc(taken, func(other string) bool { return overlap(p, other) || overlap(other, p) })
		}) {
			return nil
		}
		taken = append(taken, patterns...)
		items = append(items, item{mapping{{key: key, value: list(patterns)}, {key: "origin", value: scalar(w.value.Text)}}, slices.Concat(r.tests, w.from), ""})
	}
	for _, r := range choices {
		r.unwrite(chosenOrigin)
	}
	return items
}

func overlap(pattern, other string) bool {
	start, end, hasWildcard := strings.Cut(pattern, "*")
	return pattern == other || hasWildcard && strings.HasPrefix(other, start) && strings.HasSuffix(other, end)
}

// liftFetchRules makes defaults of what holds for every response that is stored. Later rules still override those.
func (t *translator) liftFetchRules() {
	rules := t.out.fetch
	for i, r := range rules {
		before := rules[:i]
		if slices.ContainsFunc(before, func(r *rule) bool { return r.stop && r.written(unstored) == nil && !slices.Contains(t.out.piped, r) }) {
			return
		}
		r.writes = slices.DeleteFunc(r.writes, func(w write) bool {
			switch isAlways := r.when.Is(expr.True) && w.value.IsConstant(); {
			case touches(before, w.target):
				return false
			case w.target == expr.TTL && isAlways && !r.reads(expr.TTL):
				t.out.defaults.set("force_ttl", scalar(w.value.Template()), w.from...)
			case w.target == grace && isAlways:
				t.out.grace = &write{grace, w.value, w.from}
			case w.target == template && w.value.Is(expr.True) && typesOf(r.when) != nil && !slices.ContainsFunc(before, func(r *rule) bool { return r.stop }):
				t.out.defaults.add("esi_types", slices.Concat(r.tests, w.from), typesOf(r.when)...)
			default:
				return false
			}
			return true
		})
	}
}

// typesOf returns the patterns of esi_types for a condition, or nil.
func typesOf(cond *expr.Expr) (patterns []string) {
	if cond.Op != expr.OpMatch || !cond.Args[0].IsRead(contentType) {
		return nil
	}
	for _, spelling := range expr.Spellings(cond.Pattern()) {
		pattern := map[string]string{"text": "text/*", "text/": "text/*", "html": "*html*", "xml": "*xml*", "text/html": "text/html", "text/xml": "text/xml"}[strings.TrimPrefix(spelling, expr.Start)]
		if pattern == "" {
			return nil
		}
		patterns = appendNew(patterns, pattern)
	}
	return patterns
}

// liftDeliverRules makes defaults of the plain edits, which come before on_deliver.
func (t *translator) liftDeliverRules() {
	rules := t.out.deliver
	for i, r := range rules {
		if r.when.Is(expr.True) {
			others := *r
			others.writes = slices.Clone(r.writes)
			r.writes = slices.DeleteFunc(r.writes, func(w write) bool {
				// edge adds some headers itself, after a route's edits.
				isOwn := slices.Contains([]string{"", "Set-Cookie", "Via", "Age", "Date", "Vary", "Cache-Status"}, w.target.Header())
				if isOwn || !w.value.IsConstant() || touches(rules[:i], w.target) || others.reads(w.target) || t.out.defaults.editsHeader("response", w.target.Header()) {
					return false
				}
				t.out.defaults.addHeaderEdit("response", w)
				return true
			})
		}
		if r.stop {
			return
		}
	}
}

// varnishGrace and the TTL below are the defaults of its parameters default_grace and default_ttl.
const varnishGrace = 10 * time.Second

// setVarnishDefaults adds what Varnish does unless it is told otherwise.
func (t *translator) setVarnishDefaults() {
	o := &t.out
	if !o.defaults.has("force_ttl") {
		o.defaults.setWithNote("ttl", scalar("2m"), "Varnish's default. If you start varnishd with -t, put that here.")
	}
	given, longest := cmp.Or(o.grace, &write{value: expr.Duration(varnishGrace), from: ofBuiltIn}), o.longestGrace()
	usual, most, from := time.Duration(given.value.Number), longest, given.from
	if limit := o.staleLimit; limit != nil && limit.most < longest {
		most, from = limit.most, append(slices.Clip(from), limit.source)
		o.defaults.set("error_grace", scalar(expr.FormatDuration(longest, true)), given.from...)
	}
	if min(usual, most) > 0 {
		o.defaults.set("grace", scalar(expr.FormatDuration(min(usual, most), true)), from...)
	}
	for _, r := range o.fetch {
		if w := r.written(grace); w != nil && w.value.IsConstant() { // a rule's grace cannot be 0
			w.value = expr.Duration(max(min(time.Duration(w.value.Number), most), time.Millisecond))
		}
	}
	if source := o.sharesWithCookies; source != nil {
		o.defaults.set("share_with_cookies", yes, source)
		t.remarkOnce(Differs, source, keepsPrivate)
	}
	if source := o.assembles; source != nil {
		o.defaults.set("esi_holes", yes, source)
		t.remark(Differs, source, "An include that fails leaves a hole, where Varnish shows its error. An assembled page's cache headers are the strictest of its parts'.")
	}
	if at := slices.IndexFunc(o.request, func(r *rule) bool { w := r.written(expr.Host); return w != nil && !w.value.IsRead(expr.HostName) }); at >= 0 && o.top.has("purge_from") {
		o.purgesAnyHost = o.request[at].written(expr.Host).from[0] // edge keeps a copy for each host that visitors name
	}
}
