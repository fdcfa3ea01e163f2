package vcl

import (
	"slices"
	"strconv"

	"github.com/esi-edge/edge/internal/vcl/expr"
	"github.com/esi-edge/edge/internal/vcl/syntax"
)

// node is a value of the configuration: a [scalar], a [bare] word, a [list], a [mapping] or [items].
type node interface{ isNode() }

type (
	// scalar is text, which is quoted if it must be.
	scalar string
	// bare is a number or a switch.
	bare    string
	list    []string
	mapping []entry
	items   []item
)

func (scalar) isNode()  {}
func (bare) isNode()    {}
func (list) isNode()    {}
func (mapping) isNode() {}
func (items) isNode()   {}

const yes bare = "true"

func number(n int64) bare { return bare(strconv.FormatInt(n, 10)) }

// entry is a key with its value, and with what a comment above it says.
type entry struct {
	key   string
	value node
	from  []*syntax.Source
	note  string
	// suspects are the statements to blame, in this order, if edge refuses the entry.
	suspects []*syntax.Source
}

// item is a site, a route or a rule.
type item struct {
	mapping
	from []*syntax.Source
	note string
}

func (m mapping) index(key string) int {
	return slices.IndexFunc(m, func(e entry) bool { return e.key == key })
}

func (m mapping) has(key string) bool { return m.index(key) >= 0 }

func (m mapping) get(key string) node {
	if at := m.index(key); at >= 0 {
		return m[at].value
	}
	return nil
}

// set adds to the sources of a key that is there already.
func (m *mapping) set(key string, value node, from ...*syntax.Source) {
	if !m.has(key) {
		*m = append(*m, entry{key: key})
	}
	e := &(*m)[m.index(key)]
	e.value, e.from = value, appendNew(e.from, from...)
}

func (m *mapping) setWithNote(key string, value node, note string) {
	*m = append(*m, entry{key: key, value: value, note: note})
}

// add extends a list.
func (m *mapping) add(key string, from []*syntax.Source, values ...string) {
	before, _ := m.get(key).(list)
	m.set(key, appendNew(before, values...), from...)
}

// addHeaderEdit takes "request" or "response" as the side.
func (m *mapping) addHeaderEdit(side string, w write) {
	if w.value.Is(expr.Empty) {
		m.add("remove_"+side+"_headers", w.from, w.target.Header())
		return
	}
	headers, _ := m.get("set_" + side + "_headers").(mapping)
	headers.set(w.target.Header(), scalar(w.value.Text))
	m.set("set_"+side+"_headers", headers, w.from...)
}

func (m mapping) editsHeader(side, name string) bool {
	set, _ := m.get("set_" + side + "_headers").(mapping)
	removed, _ := m.get("remove_" + side + "_headers").(list)
	return set.has(name) || slices.Contains(removed, name)
}

// text is for comparing.
func (m mapping) text() string {
	var p page
	p.entries(m, "", "")
	return string(p.text)
}

// item returns the rule as the configuration has it.
func (r *rule) item() item {
	var m mapping
	if !r.when.Is(expr.True) {
		suspects := slices.Clone(r.tests)
		slices.Reverse(suspects)
		m = mapping{{key: "when", value: scalar(r.when.String()), suspects: slices.Concat(suspects, r.sources())}}
	}
	for _, w := range r.writes {
		m.addWrite(w)
	}
	if r.key != nil {
		m.set("key", scalar(r.key.Template()))
	}
	if r.tags != nil {
		m.set("tags", scalar(r.tags.Template()))
	}
	m.addOwnAnswer(r)
	if r.retry > 0 {
		m.set("retry", number(r.retry))
	}
	if r.useStale {
		m.set("use_stale", yes)
	}
	if r.stop {
		m.set("stop", yes)
	}
	for i := range m {
		m[i].suspects = slices.Concat(m[i].suspects, r.sources(), r.tests)
	}
	return item{m, slices.Concat(r.tests, r.sources()), r.note}
}

func (m *mapping) addWrite(w write) {
	filters, base := filtersOf(w.value)
	if w.target != expr.URL && w.target != expr.Cookies {
		filters, base = nil, w.value
	}
	name, put := w.target.Header(), func(key string, value node) {
		m.set(key, value)
		e := &(*m)[m.index(key)]
		e.suspects = append(e.suspects, w.from...)
	}
	if w.target == addedCookie {
		name = setCookie.Header()
	}
	switch {
	case base.IsRead(w.target) && filters != nil:
	case name != "":
		removed, _ := m.get("remove_headers").(list)
		headers, _ := m.get("set_headers").(mapping)
		if base.Is(expr.Empty) || w.target == setCookie { // a rule sets a cookie beside the others
			put("remove_headers", appendNew(removed, name))
		}
		if !base.Is(expr.Empty) {
			put("set_headers", append(headers, entry{key: name, value: scalar(base.Template()), suspects: w.from}))
		}
	case w.target == expr.URL:
		put("rewrite", scalar(base.Template()))
	case w.target == unstored:
		put("store", bare("false"))
	case w.target == expr.TTL:
		put("ttl", scalar(base.Template()))
	case base.Type == expr.BoolType:
		put(string(w.target), bare(base.String()))
	default:
		put(string(w.target), scalar(base.Template()))
	}
	for _, f := range filters {
		if isSort(f) {
			put(f.Text, yes)
		} else {
			put(f.Text, list(f.List))
		}
	}
}

func (m *mapping) addOwnAnswer(r *rule) {
	var inner mapping
	switch a, p := r.answer, r.purge; {
	case r.limit != nil:
		inner.set("requests", number(r.limit[1].Number))
		inner.set("per", scalar(r.limit[2].Template()))
		// Each rule has its own counts, so a constant beside the address tells nothing apart.
		if key := r.limit[0]; !key.Reads(expr.Address) || slices.ContainsFunc(key.Operands(expr.OpConcat), func(e *expr.Expr) bool { return !e.IsConstant() && !e.IsRead(expr.Address) }) {
			inner.set("by", scalar(key.Template()))
		}
		m.set("rate_limit", inner)
	case p != nil:
		for i, value := range []*expr.Expr{p.url, p.pattern, p.ids} {
			if value != nil {
				inner.set([]string{"urls", "pattern", "ids"}[i], scalar(purgeText(value, i == 1)))
			}
		}
		if p.soft {
			inner.set("soft", yes)
		}
		m.set("purge", inner)
	case a != nil && a.isRedirect() && r.written(unstored) == nil:
		inner.set("to", scalar(a.header("Location").Template()))
		inner.set("status", number(a.status))
		m.set("redirect", inner)
	case a != nil:
		m.set("respond", a.mapping())
	}
}

// purgeText makes a pattern one value, since edge takes a value within a pattern literally.
func purgeText(value *expr.Expr, isPattern bool) string {
	if isPattern && !value.IsConstant() {
		return "${" + value.String() + "}"
	}
	return value.Template()
}

func (a *answer) isRedirect() bool {
	return slices.Contains([]int64{301, 302, 303, 307, 308}, a.status) && len(a.headers) == 1 && a.header("Location") != nil && a.body.Is(expr.Empty)
}

func (a *answer) mapping() (m mapping) {
	m.set("status", number(a.status))
	var headers mapping
	for _, h := range a.headers {
		headers.set(string(h.target), scalar(h.value.Template()))
	}
	if headers != nil {
		m.set("headers", headers)
	}
	if !a.body.Is(expr.Empty) {
		m.set("body", scalar(a.body.Template()))
	}
	return m
}
