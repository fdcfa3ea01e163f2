package vcl

import (
	"math"
	"net/netip"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/esi-edge/edge/internal/vcl/expr"
	"github.com/esi-edge/edge/internal/vcl/pcre"
	"github.com/esi-edge/edge/internal/vcl/syntax"
	"github.com/esi-edge/edge/surrogate"
)

func text(v expr.Var) *expr.Expr { return expr.Read(v, expr.TextType) }

var (
	status   = expr.Read(expr.Status, expr.IntType)
	ttl      = expr.Read(expr.TTL, expr.DurationType)
	isPassed = expr.Read(expr.Passed, expr.BoolType)
	isHit    = expr.IsAny(expr.CacheStatus, "hit", "stale")
	isSecure = expr.IsAny(expr.Scheme, "https")
	hits     = expr.Choose(isHit, expr.Int(1), expr.Int(0))
	isRead   = expr.IsAny(expr.Method, "GET", "HEAD")
)

// anyStage are the variables that mean the same wherever they are read.
var anyStage = map[string]*expr.Expr{
	"req.url":              text(expr.URL),
	"req.method":           text(expr.Method),
	"req.restarts":         expr.Int(0),
	"req.esi_level":        expr.Choose(expr.Read(expr.Include, expr.BoolType), expr.Int(1), expr.Int(0)),
	"req.esi":              expr.True,
	"req.can_gzip":         expr.True,
	"req.backend_hint":     text(chosenOrigin),
	"req.backend":          text(chosenOrigin),
	"resp.backend":         text(chosenOrigin),
	"resp.backend.name":    text(chosenOrigin),
	"req.uncacheable":      isPassed,
	"req.retries":          expr.Read(retries, expr.IntType),
	"req.is_bgfetch":       expr.Read(inBackground, expr.BoolType),
	"req.hash_always_miss": expr.False,
	"client.ip":            text(expr.Address),
	"remote.ip":            text(expr.Address),
	"client.identity":      text(expr.Address),
	"resp.status":          status,
	"obj.status":           status,
	"resp.ttl":             ttl,
	"obj.ttl":              ttl,
	"resp.grace":           expr.Read(grace, expr.DurationType),
	"obj.grace":            expr.Read(grace, expr.DurationType),
	"resp.uncacheable":     expr.Or(isPassed, expr.Read(unstored, expr.BoolType)),
	"obj.uncacheable":      expr.IsAny(expr.CacheStatus, "pass"),
	"obj.age":              duration(expr.Concat(text(expr.ResponseHeader("Age")), expr.Text("s")), expr.Duration(0)),
	"server.hostname":      text(expr.ServerName),
	"server.identity":      text(expr.ServerName),
	"obj.hits":             hits,
	"resp.do_esi":          expr.Read(template, expr.BoolType),
	"resp.http.X-Varnish":  expr.Choose(isHit, expr.Text("1 1"), expr.Text("1")),
	"true.":                expr.True,
	"false.":               expr.False,
}

func (l *lowering) variable(written string) *expr.Expr {
	name := spell(written)
	if l.answers() {
		if value := l.variableOfAnswer(name); value != nil {
			return value
		}
	}
	if header, found := strings.CutPrefix(name, "obj.http."); found {
		name = string(expr.ResponseHeader(header))
	}
	switch v := expr.Var(name); {
	case l.origins[written] == nil && !l.knows(written):
		return expr.Unknown(expr.TextType, string(l.stage)+" does not know "+written, fromModule)
	case strings.HasPrefix(name, "server.") && l.stage == inHash:
		return expr.Empty
	case name == "resp.ttl" && l.stage == inResponse: // Varnish gives the response to a pass none, whatever its headers say
		return expr.Choose(expr.And(isPassed, expr.Read(lacksTTL, expr.BoolType)), expr.Duration(-time.Second), ttl)
	case name == "server.identity" && l.inCondition:
		return expr.Unknown(expr.TextType, "edge does not know the name that varnishd was given, so write the test's result in its place", fromModule)
	case strings.HasPrefix(name, "resp.backend") && len(l.origins) > len(l.program.Backends) && l.inCondition:
		return expr.Unknown(expr.TextType, "a rule cannot tell which of a director's servers has answered", fromModule)
	case name == "resp.backend.name" && len(l.origins) > len(l.program.Backends):
		l.aside("For a director, this is the director's name, since a rule cannot tell which server has answered.")
		fallthrough
	case anyStage[name] != nil:
		return anyStage[name]
	case v.IsResponseHeader() && surrogate.IsTagHeader(v.Header()):
		return expr.Unknown(expr.TextType, "edge takes a response's tags out of it before any rule runs", ownTags)
	case v.Header() != "":
		if isForwarding(v) && l.out.readsForwarding == nil && v.Header() != "X-Forwarded-For" {
			l.out.readsForwarding = l.at
		}
		return text(v)
	case l.origins[written] != nil:
		return expr.Text(written)
	case written == "default" && l.out.defaultOrigin != "":
		return expr.Text(l.out.defaultOrigin)
	case strings.HasPrefix(name, "server."), strings.HasPrefix(name, "local."):
		return expr.Unknown(expr.TextType, "rules do not know "+written+", so write this machine's value in its place", fromModule)
	}
	return expr.Unknown(expr.TextType, "rules have no counterpart of "+written, fromModule)
}

// knows is false of the variables that Varnish has only in other stages.
func (l *lowering) knows(written string) bool {
	switch side, field, _ := strings.Cut(written, "."); {
	case side == "obj":
		return l.stage == inHit || l.stage == inDeliver
	case side == "resp":
		return l.stage == inDeliver || l.stage == inSynth
	case side == "beresp", side == "bereq" && slices.Contains([]string{"retries", "is_bgfetch", "uncacheable"}, field):
		return l.stage == inResponse || l.stage == inError || side == "bereq" && l.stage == inFetch
	}
	return true
}

func (l *lowering) variableOfAnswer(name string) *expr.Expr {
	switch header, isHeader := strings.CutPrefix(name, "resp.http."); {
	case isHeader:
		return text(expr.Var(ofAnswer + header))
	case name == "resp.status":
		return expr.Read(answerStatus, expr.IntType)
	case name == "resp.reason":
		return text(answerReason)
	case name == "resp.body":
		return text(answerBody)
	case name == "req.xid", name == "server.identity", name == "server.hostname":
		l.aside("edge's pages leave out " + name + ".")
		return expr.Empty
	}
	return nil
}

func (l *lowering) value(e syntax.Expr) *expr.Expr {
	switch e := e.(type) {
	case syntax.String:
		return expr.Text(string(e))
	case syntax.Int:
		return expr.Int(int64(e))
	case syntax.Duration:
		return expr.Duration(time.Duration(e))
	case syntax.Bytes:
		return expr.Int(int64(e))
	case syntax.Real:
		if float64(e) == math.Trunc(float64(e)) {
			return expr.Int(int64(e))
		}
		return expr.Unknown(expr.IntType, "the importer does not compute with fractions such as "+strconv.FormatFloat(float64(e), 'g', -1, 64))
	case syntax.Name:
		return l.variable(string(e))
	case *syntax.Not:
		return expr.Not(expr.Truth(l.value(e.X)))
	case *syntax.Call:
		return l.call(e)
	case *syntax.Binary:
		return l.binary(e)
	}
	return expr.Unknown(expr.TextType, "rules have no binary values", fromModule)
}

func (l *lowering) binary(e *syntax.Binary) *expr.Expr {
	switch e.Op {
	case "&&", "||":
		var tests []*expr.Expr
		for _, operand := range operands(e, e.Op) {
			tests = append(tests, expr.Truth(l.value(operand)))
		}
		if e.Op == "&&" {
			return expr.And(tests...)
		}
		return expr.Or(tests...)
	case "~":
		return l.match(e.X, e.Y)
	case "!~":
		return expr.Not(l.match(e.X, e.Y))
	case "+":
		return l.sum(operands(e, e.Op))
	case "-", "*", "/", "%":
		return expr.Arithmetic(e.Op, l.value(e.X), l.value(e.Y))
	}
	return l.comparison(e.Op, l.value(e.X), l.value(e.Y))
}

func (l *lowering) sum(terms []syntax.Expr) *expr.Expr {
	var values []*expr.Expr
	for _, term := range terms {
		values = append(values, l.value(term))
	}
	if slices.ContainsFunc(values, func(v *expr.Expr) bool { return v.Type == expr.TextType }) {
		return expr.Concat(values...)
	}
	total := values[0]
	for _, value := range values[1:] {
		total = expr.Arithmetic("+", total, value)
	}
	return total
}

func (l *lowering) comparison(op string, x, y *expr.Expr) *expr.Expr {
	if x.IsConstant() && (op == "==" || op == "!=") {
		x, y = y, x
	}
	if x.Type == expr.TextType {
		y = expr.AsText(y)
	}
	switch {
	case x.WhyUnknown()+y.WhyUnknown() != "":
	case x.Type != y.Type:
		return expr.Unknown(expr.BoolType, "it compares values of different types", slices.Concat(x.Vars(), y.Vars())...)
	case x.Op == expr.OpChoose && x.Reads(expr.CacheStatus, expr.Include) && x.Type == expr.IntType && !tellsNoneFromSome(op, y):
		return expr.Unknown(expr.BoolType, "edge counts neither hits nor levels of ESI, and knows only whether there are any", x.Vars()...)
	case x.IsRead(expr.Address) && y.IsConstant() && (op == "==" || op == "!="):
		return l.isAddress(op, y.Text)
	case x.Type == expr.TextType && !x.IsConstant() && !y.IsConstant() && op == "==": // in VCL, two absent headers differ
		return expr.And(expr.Truth(x), expr.Compare(op, x, y))
	case x.Type == expr.TextType && !x.IsConstant() && !y.IsConstant() && op == "!=":
		return expr.Not(l.comparison("==", x, y))
	}
	return expr.Compare(op, x, y)
}

// tellsNoneFromSome reports whether comparing a count with a number gives the same for every count above 0.
func tellsNoneFromSome(op string, number *expr.Expr) bool {
	return number.IsConstant() && (number.Number <= 0 || number.Number == 1 && (op == "<" || op == ">="))
}

func (l *lowering) isAddress(op, written string) *expr.Expr {
	address, err := netip.ParseAddr(strings.Replace(written, "localhost", "127.0.0.1", 1))
	test := expr.Within(text(expr.Address), []netip.Prefix{netip.PrefixFrom(address, address.BitLen())})
	if err != nil {
		test = expr.Unknown(expr.BoolType, "a rule looks up no host name, so write the address of "+written, expr.Address)
	}
	if op == "!=" {
		return expr.Not(test)
	}
	return test
}

func (l *lowering) match(subject, pattern syntax.Expr) *expr.Expr {
	x := expr.AsText(l.value(subject))
	if name, isName := pattern.(syntax.Name); isName && l.acls[string(name)] != nil {
		return l.inACL(x, l.acls[string(name)], subject)
	}
	if name, isName := pattern.(syntax.Name); isName && !strings.Contains(string(name), ".") {
		return expr.Unknown(expr.BoolType, "there is no ACL named "+string(name), fromModule)
	}
	source := l.value(pattern)
	if !source.IsConstant() {
		return expr.Unknown(expr.BoolType, "its pattern is neither a constant nor an ACL", fromModule)
	}
	clauses, err := pcre.Condition(source.Text)
	if err != nil {
		unknown := expr.Unknown(expr.BoolType, patternFault(err), x.Vars()...)
		// Where the pattern fails even without its lookarounds, the result is known.
		if wider, err := compile(lookaround.ReplaceAllString(source.Text, "")); err == nil {
			return expr.And(expr.Match(x, wider), unknown)
		}
		return unknown
	}
	var ways []*expr.Expr
	for _, clause := range clauses {
		var tests []*expr.Expr
		for _, wanted := range clause.All {
			tests = append(tests, expr.Match(x, regexp.MustCompile(wanted)))
		}
		for _, unwanted := range clause.None {
			tests = append(tests, expr.Not(expr.Match(x, regexp.MustCompile(unwanted))))
		}
		ways = append(ways, expr.And(tests...))
	}
	return expr.Or(ways...)
}

// lookaround finds those that hold no class, no escaped parenthesis and at most one level of groups.
var lookaround = regexp.MustCompile(`\(\?<?[=!](?:[^()\[\\]|\\[^()]|\((?:[^()\[\\]|\\[^()])*\))*\)`)

func patternFault(err error) string {
	return "edge's patterns have no equivalent of this one (" + err.Error() + "), so split it into simpler tests"
}

func compile(pattern string) (*regexp.Regexp, error) {
	translated, err := pcre.Translate(pattern)
	if err != nil {
		return nil, err
	}
	return regexp.Compile(translated)
}
