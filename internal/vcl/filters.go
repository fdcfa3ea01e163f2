package vcl

import (
	"regexp"
	"slices"
	"strings"

	"github.com/esi-edge/edge/internal/vcl/expr"
	"github.com/esi-edge/edge/internal/vcl/syntax"
)

// People remove cookies and parameters with chains of regsuball, in endless variations. Such a chain is
// recognised by its shape and then by trial: its patterns must hold only names and separators, and it must do to
// sample requests what a filter with those names does.

// subject is what a chain can edit.
type subject struct {
	variable   expr.Var
	drop, keep expr.Filter
	// start and separator make a sample of some items.
	start, separator string
}

var subjects = []subject{
	{expr.Cookies, expr.StripCookies, expr.KeepCookies, "", "; "},
	{expr.URL, expr.DropQuery, expr.KeepQuery, "/page?", "&"},
}

// maxPart is the longest part of a chain that is tried if the whole is no filter.
const maxPart = 8

func recognizeFilters(given []*statement) (result []*statement) {
	var body []*statement
	for _, s := range given {
		if s.kind == branches {
			s = s.with(s.value, recognizeFilters(s.then), recognizeFilters(s.otherwise))
		}
		body = append(body, withoutIdleTest(s)...)
	}
	for len(body) > 0 {
		taken, s := 1, body[0]
		for _, sub := range subjects {
			if filter, length := sub.recognize(body); filter != nil {
				taken, s = length, filter
			}
		}
		result, body = append(result, s), body[taken:]
	}
	return result
}

// withoutIdleTest takes away a test for cookies from statements that would do nothing without any.
func withoutIdleTest(s *statement) []*statement {
	if s.kind != branches || len(s.otherwise) > 0 || !s.value.Is(expr.Truth(text(expr.Cookies))) {
		return only(s)
	}
	if result, ok := try(s.then, expr.Cookies, ""); !ok || result != "" {
		return only(s)
	}
	return append(only(&statement{kind: remarks, from: s.from}), s.then...)
}

// try runs statements on a value. It fails if they need or change anything else.
func try(body []*statement, v expr.Var, value string) (result string, ok bool) {
	for _, s := range body {
		if s.kind == remarks {
			continue
		}
		if s.kind != branches && (s.kind != assigns || s.target != v) {
			return "", false
		}
		computed := s.value.With(v, expr.Text(value))
		ok = computed.IsConstant()
		switch {
		case !ok:
		case s.kind == assigns:
			value = computed.Text
		case computed.Is(expr.True):
			value, ok = try(s.then, v, value)
		default:
			value, ok = try(s.otherwise, v, value)
		}
		if !ok {
			return "", false
		}
	}
	return value, true
}

// shape is what the patterns of some statements hold.
type shape struct {
	names []string
	// isVague is true if a pattern matches text without naming it, which only a chain that keeps some names has cause to.
	isVague bool
}

// recognize returns the filter that the first statements amount to, and how many those are.
func (sub *subject) recognize(body []*statement) (filter *statement, taken int) {
	if body[0].kind == remarks {
		return nil, 0
	}
	var shapes []shape
	for all := (shape{}); len(shapes) < min(len(body), 50*maxPart) && sub.fits(body[len(shapes)], &all); {
		shapes = append(shapes, all)
	}
	for length := len(shapes); length > 0; length = min(length-1, maxPart) {
		if value := sub.filterFor(body[:length], shapes[length-1]); value != nil {
			var from []*syntax.Source
			for s := range every(body[:length]) {
				from = append(from, s.from...)
			}
			return assignment(from, sub.variable, value), length
		}
	}
	return nil, 0
}

// fits adds a statement to a shape, if it is one that a chain can have.
func (sub *subject) fits(s *statement, into *shape) bool {
	return !anywhere(only(s), func(s *statement) bool {
		switch {
		case s.kind == remarks:
			return s.remark.Source != nil
		case s.kind != branches && (s.kind != assigns || s.target != sub.variable), !s.value.ReadsOnly(sub.variable):
			return true
		}
		return slices.ContainsFunc(s.value.Nodes(), func(e *expr.Expr) bool { return !into.add(e) })
	})
}

const separators = ";&?|# "

var (
	groupOrSeparator = regexp.MustCompile(`^(\\\d|[;&?= ])*$`)
	plainName        = regexp.MustCompile(`^[\w.%\[\]*-]+$`)
	wildcards        = regexp.MustCompile("[" + expr.Anything + expr.Something + "]+")
	// A wildcard stands for more than its pattern did, so the name must be telling without it.
	tellingStart = regexp.MustCompile(`^[\w.-]*[a-zA-Z][\w.-]*`)
)

func (h *shape) add(e *expr.Expr) bool {
	switch e.Op {
	case expr.OpConstant:
		return strings.Trim(e.Text, separators) == ""
	case expr.OpFilter:
		h.names = appendNew(h.names, e.List...)
		return e.Text != string(expr.SortQuery)
	case expr.OpMatch, expr.OpReplace, expr.OpReplaceAll:
		spellings := expr.Spellings(e.Pattern())
		return spellings != nil && groupOrSeparator.MatchString(strings.Join(e.List, "")) &&
			!slices.ContainsFunc(spellings, func(spelling string) bool { return !h.addSpelling(spelling) })
	default:
		return slices.Contains([]expr.Op{expr.OpRead, expr.OpConcat, expr.OpIn, expr.OpNot, expr.OpOr}, e.Op)
	}
}

func (h *shape) addSpelling(spelling string) bool {
	core := strings.Trim(spelling, separators+expr.Start+expr.End)
	name, value, isPair := strings.Cut(core, "=")
	isBlank := func(s string) bool { return strings.Trim(s, separators+expr.Anything+expr.Something) == "" }
	if !isPair && isBlank(core) {
		h.isVague = h.isVague || core != "" && !strings.HasPrefix(spelling, "#") // a request has no fragment
		return true
	}
	h.names = appendNew(h.names, wildcardFor(name))
	return isPair && isBlank(value) && !slices.Contains(h.names, "")
}

// wildcardFor returns the pattern of a list for a name's spelling, or "" if that would take in too much.
func wildcardFor(spelling string) string {
	name := wildcards.ReplaceAllString(spelling, "*")
	if !plainName.MatchString(name) || strings.Contains(spelling, "*") || strings.Contains(spelling, expr.Something) && len(tellingStart.FindString(name)) < 3 {
		return ""
	}
	return name
}

// isFamily is a name whose start is a prefix by itself, as in utm_* and __utm*. user* would take user_session for user1.
var isFamily = regexp.MustCompile(`^(__|utm)|[_.-]\*`)

// fillsFor returns texts for a name's wildcard, of which the pattern must match one. To keep too many names is safe.
func fillsFor(name string, keeps bool) []string {
	if keeps || isFamily.MatchString(name) {
		return []string{"a", "1", "A", "_a", "abcdef0123456789abcdef0123456789"}
	}
	return []string{"a_B1"}
}

// filterFor returns nil unless a chain does what a filter does.
func (sub *subject) filterFor(chain []*statement, h shape) *expr.Expr {
	const other, another = "zq=1", "qz=2"
	left, _ := try(chain, sub.variable, sub.start+other)
	keeps := !strings.Contains(left, other)
	value := sub.drop.Of(text(sub.variable), h.names...)
	switch {
	case keeps && h.names == nil && sub.variable == expr.URL:
		value = sub.drop.Of(value, "*")
	case h.names == nil, h.isVague && !keeps:
		return nil
	case keeps:
		value = sub.keep.Of(text(sub.variable), h.names...)
	}
	agrees := func(item string) bool {
		return !slices.ContainsFunc([][]string{{item}, {item, other}, {other, item}, {other, item, another}, {other, another}}, func(items []string) bool {
			sample := sub.start + strings.Join(items, sub.separator)
			got, ok := try(chain, sub.variable, sample)
			return !ok || sub.drop.Tidy(got) != value.With(sub.variable, expr.Text(sample)).Text
		})
	}
	for _, name := range append(slices.Clip(h.names), "zz") {
		if !slices.ContainsFunc(fillsFor(name, keeps), func(fill string) bool { return agrees(strings.ReplaceAll(name, "*", fill) + "=v1") }) {
			return nil
		}
	}
	return value
}
