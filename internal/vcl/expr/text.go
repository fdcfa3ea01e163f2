package expr

import (
	"fmt"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"
)

// Concat joins values as text.
func Concat(parts ...*Expr) *Expr {
	var args []*Expr
	for _, outer := range parts {
		for _, part := range AsText(outer).Operands(OpConcat) {
			switch last := len(args) - 1; {
			case part.Is(Empty):
			case part.IsConstant() && last >= 0 && args[last].IsConstant() && len(args[last].Text) < maxConstant:
				args[last] = Text(args[last].Text + part.Text)
			default:
				args = append(args, part)
			}
		}
	}
	switch len(args) {
	case 0:
		return Empty
	case 1:
		return args[0]
	}
	return finish(&Expr{Op: OpConcat, Args: args}, func(a []*Expr) *Expr { return Concat(a...) })
}

// maxConstant keeps a text that is joined to itself again and again from filling the memory.
const maxConstant = 1 << 20

// AsText returns a value as VCL writes it.
func AsText(x *Expr) *Expr {
	switch {
	case x.Type == TextType:
		return x
	case x.Op == OpChoose:
		return Choose(x.Args[0], AsText(x.Args[1]), AsText(x.Args[2]))
	case x.Type == BoolType:
		return Choose(x, Text("true"), Text("false"))
	case x.Type == IntType:
		return Apply(TextType, "string(%s)", x, func(c *Expr) *Expr { return Text(strconv.FormatInt(c.Number, 10)) })
	}
	seconds := Apply(TextType, "string(%s.getSeconds())", x, func(c *Expr) *Expr {
		return Text(fmt.Sprintf("%.3f", time.Duration(c.Number).Seconds()))
	})
	if seconds.IsConstant() {
		return seconds
	}
	return Concat(seconds, Text(".000"))
}

// Apply is a function of one argument: its form in CEL, with %s for the argument, and its result for a constant.
func Apply(t Type, form string, x *Expr, fold func(constant *Expr) *Expr) *Expr {
	if x.IsConstant() {
		return fold(x)
	}
	return finish(&Expr{Op: OpApply, Type: t, Text: form, Args: []*Expr{x}}, func(a []*Expr) *Expr { return Apply(t, form, a[0], fold) })
}

// Lower returns text in lower case.
func Lower(x *Expr) *Expr {
	if x.IsRead(HostName) {
		return x
	}
	return Apply(TextType, "%s.lowerAscii()", x, func(c *Expr) *Expr { return Text(strings.ToLower(c.Text)) })
}

// Upper returns text in upper case.
func Upper(x *Expr) *Expr {
	return Apply(TextType, "%s.upperAscii()", x, func(c *Expr) *Expr { return Text(strings.ToUpper(c.Text)) })
}

// Arithmetic takes one of + - * / %, and numbers or durations.
func Arithmetic(op string, x, y *Expr) *Expr {
	t := max(x.Type, y.Type)
	switch {
	case min(x.Type, y.Type) < IntType, x.Type != y.Type && (op == "+" || op == "-"), y.Type == DurationType && (op == "/" || op == "%"),
		(op == "/" || op == "%") && (!y.IsConstant() || y.Number == 0), op == "*" && x.Type == DurationType && y.Type == DurationType:
		return Unknown(t, "a rule cannot do this arithmetic", slices.Concat(x.reads, y.reads)...)
	case x.IsConstant() && y.IsConstant():
		return finish(&Expr{Type: t, Number: calculate(op, x.Number, y.Number)}, nil)
	case x.Type == DurationType && y.Type == IntType && y.IsConstant(): // CEL can do this only to a number
		return Apply(t, `duration(string(%s.getSeconds() `+op+" "+y.cel+`) + "s")`, x, func(c *Expr) *Expr { return Arithmetic(op, c, y) })
	case x.Type != y.Type:
		return Unknown(t, "a rule can multiply a duration only by a constant", slices.Concat(x.reads, y.reads)...)
	}
	return finish(&Expr{Op: OpArithmetic, Type: t, Text: op, Args: []*Expr{x, y}}, func(a []*Expr) *Expr { return Arithmetic(op, a[0], a[1]) })
}

func calculate(op string, x, y int64) int64 {
	switch op {
	case "+":
		return x + y
	case "-":
		return x - y
	case "*":
		return x * y
	case "/":
		return x / y
	}
	return x % y
}

// Replace is regsub, or with all set regsuball. The replacement is in VCL's form.
func Replace(x *Expr, pattern *regexp.Regexp, with string, all bool) *Expr {
	with = escapeInReplacement.ReplaceAllStringFunc(with, func(escape string) string {
		switch c := escape[len(escape)-1]; {
		case c == '\\':
			return `\\`
		case c < '0' || c > '9':
			return escape[1:]
		case int(c-'0') > pattern.NumSubexp():
			return ""
		}
		return escape
	})
	switch {
	case x.IsConstant():
		return replaceIn(x.Text, pattern, with, all)
	case x.IsRead(URL) && !strings.HasPrefix(prefixOf(pattern.String())+"/", "/"): // edge has taken off any scheme and host
		return x
	case !mentionsPort(pattern):
	case x.ReadsOnly(Host, HostName) && (x.Op == OpRead || x.Is(Lower(Read(Host, TextType)))) && cutsOnlyPort(pattern, with, all):
		return Read(HostName, TextType)
	}
	e := &Expr{Op: OpReplace, Text: pattern.String(), pattern: pattern, List: []string{with}, Args: []*Expr{x}}
	if all {
		e.Op = OpReplaceAll
	}
	return finish(e, func(a []*Expr) *Expr { return Replace(a[0], pattern, with, all) })
}

var escapeInReplacement = regexp.MustCompile(`(?s)\\.?`)

func cutsOnlyPort(pattern *regexp.Regexp, with string, all bool) bool {
	for _, host := range []string{"www.shop-1.example", "a"} {
		for _, port := range []string{"", ":80", ":443", ":61729"} {
			if replaceIn(host+port, pattern, with, all).Text != host {
				return false
			}
		}
	}
	// A pattern that names a host does more to that one.
	return !strings.ContainsFunc(literalsOf(pattern.String()), func(r rune) bool { return r != ':' })
}

func replaceIn(text string, pattern *regexp.Regexp, with string, all bool) *Expr {
	most := 1
	if all {
		most = -1
	}
	template := escapeInReplacement.ReplaceAllStringFunc(strings.ReplaceAll(with, "$", "$$"), func(escape string) string {
		if escape == `\\` {
			return `\`
		}
		return "${" + escape[1:] + "}"
	})
	var result []byte
	end := 0
	for _, match := range pattern.FindAllStringSubmatchIndex(text, most) {
		if len(result)+len(template)*(match[1]-match[0]+1) > 16*maxConstant {
			return Unknown(TextType, "its result is longer than a rule's value can be")
		}
		result, end = pattern.ExpandString(append(result, text[end:match[0]]...), template, text, match), match[1]
	}
	return Text(string(result) + text[end:])
}

// Cookie returns a cookie's value from a Cookie header.
func Cookie(header *Expr, name string) *Expr {
	switch {
	case header.Op == OpFilter && Filter(header.Text).passes(header.List, name):
		return Cookie(header.Args[0], name)
	case header.Op == OpFilter:
		return Empty
	case header.Op == OpChoose:
		return Choose(header.Args[0], Cookie(header.Args[1], name), Cookie(header.Args[2], name))
	case header.IsConstant():
		for _, cookie := range splitCookies(header.Text) {
			if value, found := strings.CutPrefix(cookie, name+"="); found {
				return Text(value)
			}
		}
		return Empty
	}
	return finish(&Expr{Op: OpCookie, Text: name, Args: []*Expr{header}}, func(a []*Expr) *Expr { return Cookie(a[0], name) })
}
