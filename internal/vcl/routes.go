package vcl

import (
	"regexp"
	"slices"
	"strings"

	"github.com/esi-edge/edge/internal/vcl/expr"
)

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
