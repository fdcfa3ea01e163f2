package vcl

import (
	"cmp"
	"slices"
	"strings"
	"time"

	"github.com/esi-edge/edge/internal/vcl/expr"
)

// Settings and routes act after all of on_request. So a rule can become one only if no rule before it stops, and
// none after it reads what it writes or writes what it reads. on_deliver does not see their changes either.

func passesEveryWrite(cond *expr.Expr) bool {
	return !slices.ContainsFunc([]string{"POST", "PUT", "DELETE", "PATCH", "OPTIONS"}, func(method string) bool {
		return !cond.With(expr.Method, expr.Text(method)).Is(expr.True)
	})
}

// liftIgnoredCookies is the exception: ignore_cookies spares the requests that rules have passed. It takes the place
// of a last removal of cookies that comes after the passes.
func (t *translator) liftIgnoredCookies() {
	rules := t.out.request
	at := len(rules) - 1
	for at >= 0 && !touches(rules[at:at+1], expr.Cookies) {
		at--
	}
	if at < 0 || !rules[at].when.Is(expr.True) || rules[at].written(expr.Cookies) == nil {
		return
	}
	r, w, names := rules[at], rules[at].written(expr.Cookies), []string{"*"}
	if w.value.Op == expr.OpFilter && w.value.Text == string(expr.StripCookies) && w.value.Args[0].IsRead(expr.Cookies) {
		names = w.value.List
	} else if !w.value.Is(expr.Empty) {
		return
	}
	passesLater := func(r *rule) bool { return r.written(passing) != nil && !r.when.Is(expr.Truth(text(authorization))) }
	passesWrites := func(r *rule) bool { return r.stop && passesEveryWrite(r.when) }
	if !slices.ContainsFunc(rules[:at], passesWrites) || slices.ContainsFunc(rules[at:], passesLater) || t.out.defaults.has("key_cookies") || touches(t.out.deliver, expr.Cookies) ||
		slices.ContainsFunc(rules[:at], func(r *rule) bool { return r.stop && r.written(passing) == nil }) {
		return
	}
	if slices.ContainsFunc(rules[at:], func(r *rule) bool { return r.written(passing) != nil }) {
		t.remark(Differs, w.from[0], "A request that is passed for its Authorization keeps its cookies.")
	}
	t.out.defaults.add("ignore_cookies", w.from, names...)
	r.unwrite(expr.Cookies)
	t.out.request = t.withoutNeedlessPasses(withoutNeedlessStops(rules, passing, passing))
}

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
			r.writes = slices.DeleteFunc(r.writes, func(w write) bool { return t.liftFilter(w, slices.Concat(rules[i+1:], t.out.deliver)) })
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

// typesOf returns esi_types for a condition that asks for some markup and nothing else, or nil.
func typesOf(cond *expr.Expr) (types []string) {
	isHTML := cond.Op == expr.OpMatch && strings.TrimPrefix(cond.Text, "^") == "text/html"
	if !cond.ReadsOnly(contentType) || !isHTML && !slices.ContainsFunc(cond.Operands(expr.OpAnd), isMarkup.Is) {
		return nil
	}
	if cond.Is(isMarkup) {
		return []string{"text/html", "*xml"}
	}
	for _, name := range []string{"text/html", "text/xml", "application/xml", "application/xhtml+xml", "application/rss+xml", "application/atom+xml"} {
		if cond.With(contentType, expr.Text(name)).Is(expr.True) {
			types = append(types, name)
		}
	}
	return types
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
		o.defaults.setWithNote("ttl", scalar("2m"), "As Varnish does by default. If you start varnishd with -t, put that here.")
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
		t.noteOnce(source, keepsPrivate)
	}
	if source := o.assembles; source != nil {
		o.defaults.set("esi_holes", yes, source)
		t.remark(Differs, source, "An include that fails leaves a hole, where Varnish shows its error. An assembled page's cache headers are the strictest of its parts'.")
	}
	t.notePrivacy()
	for _, r := range o.request {
		if w := r.written(expr.Host); w != nil && !w.value.IsRead(expr.HostName) {
			t.noteOnce(w.from[0], "edge keeps a copy for each host that visitors name, even if the origin gets one Host for them all.")
			if o.top.has("purge_from") {
				o.purgesAnyHost = w.from[0]
			}
		}
	}
}

// notePrivacy names the first line for which pages that all visitors share will leave as private.
func (t *translator) notePrivacy() {
	const message = "Since this goes by a cookie, a password or the address, the responses that it could change leave as private. " +
		"edge and browsers still cache them, but a CDN in front of edge does not."
	if at := t.out.defaults.index("key_cookies"); at >= 0 {
		t.noteOnce(t.out.defaults[at].from[0], message)
	}
	for _, r := range slices.Concat(t.out.request, t.out.deliver) {
		onlyTidies := r.onlyWrites(expr.Cookies) && r.key == nil && !r.stop
		copiesAddress := r.when.Is(expr.True) && r.key == nil && !r.reads(expr.Cookies, authorization)
		if r.reads(expr.Cookies, authorization, expr.Address) && r.written(passing) == nil && r.limit == nil && r.purge == nil && !onlyTidies && !copiesAddress && !r.isIdle() {
			t.noteOnce(slices.Concat(r.tests, r.sources())[0], message)
		}
	}
}
