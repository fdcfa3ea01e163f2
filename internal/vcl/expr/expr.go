// Package expr is the values and conditions of a VCL file, in the terms of edge's rules. An expression is
// simplified as it is built, and prints as CEL.
package expr

import (
	"net/http"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"
)

// Type is what an expression gives.
type Type uint8

// The types. An address and a backend are text.
const (
	TextType Type = iota
	BoolType
	IntType
	DurationType
)

// Var is something that can be read or set. Those below are known to rules, and a translation adds its own.
type Var string

// The variables of edge's rules.
const (
	Method      Var = "req.method"
	Scheme      Var = "req.scheme"
	HostName    Var = "req.host"
	URL         Var = "req.url"
	Address     Var = "req.ip"
	Include     Var = "req.include"
	Passed      Var = "req.pass"
	Status      Var = "resp.status"
	TTL         Var = "resp.ttl"
	CacheStatus Var = "cache.status"
	ServerName  Var = "server.name"

	Host    Var = ofRequest + "Host"
	Cookies Var = ofRequest + "Cookie"
	// RewrittenHost is the Host header once a rule has set it. Host and HostName stay what the visitor sent.
	RewrittenHost Var = ofRequest + "host"

	ofRequest  = "req.http."
	ofResponse = "resp.http."
)

// RequestHeader returns the variable for a name in any case.
func RequestHeader(name string) Var { return Var(ofRequest + http.CanonicalHeaderKey(name)) }

// ResponseHeader returns the variable for a name in any case.
func ResponseHeader(name string) Var { return Var(ofResponse + http.CanonicalHeaderKey(name)) }

// IsRequestHeader reports whether it is one.
func (v Var) IsRequestHeader() bool { return strings.HasPrefix(string(v), ofRequest) }

// IsResponseHeader reports whether it is one.
func (v Var) IsResponseHeader() bool { return strings.HasPrefix(string(v), ofResponse) }

// Header returns the name of a header of either kind, or "".
func (v Var) Header() string {
	if !v.IsRequestHeader() && !v.IsResponseHeader() {
		return ""
	}
	_, name, _ := strings.Cut(string(v), ".http.")
	return name
}

// Op is the kind of a node.
type Op uint8

// The kinds of node. Each is made by the function of a like name.
const (
	OpConstant Op = iota
	OpRead
	OpUnknown
	OpNot
	OpAnd
	OpOr
	OpIn
	OpCompare
	OpMatch
	OpWithin
	OpChoose
	OpConcat
	OpArithmetic
	OpReplace
	OpReplaceAll
	OpCookie
	OpFilter
	OpApply
)

// Expr is a node, which never changes.
type Expr struct {
	Op   Op
	Type Type
	Args []*Expr
	// Text is a constant, a variable, an operator, a pattern, a cookie's name, a filter, or why the value is unknown.
	Text string
	// Number is a constant that is not text.
	Number int64
	// List is networks, a filter's patterns or a replacement.
	List []string

	pattern *regexp.Regexp
	// remake builds the same node over other arguments.
	remake func(args []*Expr) *Expr
	reads  []Var
	cel    string
	binds  precedence
	// unknown is the first unknown node within it.
	unknown *Expr
}

// maxBytes is just under the length that CEL accepts.
const maxBytes = 90_000

// finish derives a node's text and what it reads.
func finish(e *Expr, remake func([]*Expr) *Expr) *Expr {
	size := 0
	for _, arg := range e.Args {
		e.reads, size = append(e.reads, arg.reads...), size+len(arg.cel)
		if e.unknown == nil {
			e.unknown = arg.unknown
		}
	}
	slices.Sort(e.reads)
	e.reads, e.remake = slices.Clip(slices.Compact(e.reads)), remake
	isLogic := e.Op == OpNot || e.Op == OpAnd || e.Op == OpOr
	switch {
	case size > maxBytes:
		return Unknown(e.Type, "its expression grows beyond the 90,000 characters that a rule can have", e.reads...)
	case e.unknown != nil && !isLogic: // only a condition can be known in part
		return Unknown(e.Type, e.unknown.Text, e.reads...)
	}
	e.cel, e.binds = e.print()
	return e
}

// The constants that need no argument.
var (
	True  = finish(&Expr{Type: BoolType, Number: 1}, nil)
	False = finish(&Expr{Type: BoolType}, nil)
	Empty = Text("")
)

// Bool returns True or False.
func Bool(b bool) *Expr {
	if b {
		return True
	}
	return False
}

// Text returns a constant.
func Text(s string) *Expr { return finish(&Expr{Text: s}, nil) }

// Int returns a constant.
func Int(n int64) *Expr { return finish(&Expr{Type: IntType, Number: n}, nil) }

// Duration returns a constant.
func Duration(d time.Duration) *Expr { return finish(&Expr{Type: DurationType, Number: int64(d)}, nil) }

// Read returns a variable's value.
func Read(v Var, t Type) *Expr {
	return finish(&Expr{Op: OpRead, Type: t, Text: string(v), reads: []Var{v}}, nil)
}

// Unknown stands for what a rule cannot compute, from some variables.
func Unknown(t Type, why string, from ...Var) *Expr {
	e := &Expr{Op: OpUnknown, Type: t, Text: why, reads: from, cel: "unknown(" + strconv.Quote(why) + ")"}
	e.unknown = e
	return e
}

// WhyUnknown returns "" if all of the expression is known.
func (e *Expr) WhyUnknown() string {
	if e.unknown == nil {
		return ""
	}
	return e.unknown.Text
}

// String returns the expression in CEL.
func (e *Expr) String() string { return e.cel }

// Is reports whether two expressions surely have the same value.
func (e *Expr) Is(other *Expr) bool { return e.unknown == nil && e.cel == other.cel }

// IsConstant reports whether it is one.
func (e *Expr) IsConstant() bool { return e.Op == OpConstant }

// IsRead reports whether it is nothing but a variable.
func (e *Expr) IsRead(v Var) bool { return e.Op == OpRead && e.Text == string(v) }

// Vars returns the variables that it reads.
func (e *Expr) Vars() []Var { return e.reads }

// Reads reports whether it reads any of some variables.
func (e *Expr) Reads(vars ...Var) bool {
	return slices.ContainsFunc(e.reads, func(v Var) bool { return slices.Contains(vars, v) })
}

// ReadsOnly reports whether it reads no other variables.
func (e *Expr) ReadsOnly(vars ...Var) bool {
	return !slices.ContainsFunc(e.reads, func(v Var) bool { return !slices.Contains(vars, v) })
}

// Nodes returns the expression and all within it.
func (e *Expr) Nodes() []*Expr {
	nodes := []*Expr{e}
	for i := 0; i < len(nodes); i++ {
		nodes = append(nodes, nodes[i].Args...)
	}
	return nodes
}

// Operands returns those of an OpAnd, an OpOr or an OpConcat, or else the expression alone.
func (e *Expr) Operands(op Op) []*Expr {
	if e.Op == op {
		return e.Args
	}
	return []*Expr{e}
}

// Rewrite replaces the outermost nodes for which a function returns another, and simplifies the rest anew.
func (e *Expr) Rewrite(replace func(*Expr) *Expr) *Expr {
	if other := replace(e); other != nil {
		return other
	}
	args, changed := slices.Clone(e.Args), false
	for i, arg := range args {
		args[i] = arg.Rewrite(replace)
		changed = changed || args[i] != arg
	}
	if !changed {
		return e
	}
	return e.remake(args)
}

// With gives a variable a value.
func (e *Expr) With(v Var, value *Expr) *Expr {
	return e.Rewrite(func(part *Expr) *Expr {
		switch {
		case !part.Reads(v):
			return part
		case part.IsRead(v):
			return value
		}
		return nil
	})
}
