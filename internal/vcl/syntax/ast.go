// Package syntax parses VCL 4.0 and 4.1, the language of Varnish. It knows the grammar, and no variable or module.
package syntax

import (
	"fmt"
	"time"
)

// Pos is a place in a file. Lines and columns start at 1, and columns count characters.
type Pos struct {
	File         string
	Line, Column int
}

// Error is a mistake in a file.
type Error struct {
	Pos
	Message string
}

func (e *Error) Error() string {
	return fmt.Sprintf("%s:%d:%d: %s", e.File, e.Line, e.Column, e.Message)
}

// Source is where a declaration or a statement stands.
type Source struct {
	Pos
	// Text is as it was written, with LF for line ends. For a construct with a block, it is only what stands before the brace.
	Text string
	// Comment is the comment lines that stand directly above it, without their markers.
	Comment []string
}

// Where lets every statement give its source.
func (s *Source) Where() *Source { return s }

// Program is a file with all that it includes. Each list is in the order of the text.
type Program struct {
	// Version is "4.0" or "4.1", or empty for a part that does not say.
	Version  string
	Imports  []*Import
	Probes   []*Probe
	Backends []*Backend
	ACLs     []*ACL
	// Subs may have several of one built-in name, which run one after the other.
	Subs    []*Sub
	InlineC []*InlineC
}

// Import makes a module's functions known as Name.function. Name differs from Module after "as".
type Import struct {
	Source
	Module, Name string
}

// Field is ".name = value;". Strings that follow each other, as in a probe's request, are several values.
type Field struct {
	Source
	Name   string
	Values []Expr
}

// Probe is a health check. One that is written within a backend has no name.
type Probe struct {
	Source
	Name   string
	Fields []*Field
}

// Backend is an origin's server. A probe that it only names is among the Fields, as a [Name].
type Backend struct {
	Source
	Name string
	// None is true of "backend name none;".
	None   bool
	Fields []*Field
	Probe  *Probe
}

// ACL is a list of addresses.
type ACL struct {
	Source
	Name    string
	Entries []*ACLEntry
}

// ACLEntry is an address or a host name. Bits is -1 without a mask, which may stand within the quotes or after them.
type ACLEntry struct {
	Source
	Host              string
	Bits              int
	Negated, Optional bool
}

// Sub is a subroutine.
type Sub struct {
	Source
	Name string
	Body []Stmt
}

// Stmt is one of [Set], [Unset], [If], [CallSub], [Return], [New], [Do] and [InlineC].
// The statements of a bare block stand in its place.
type Stmt interface{ Where() *Source }

type (
	// Set assigns to a variable. Op is "=", "+=", "-=", "*=" or "/=".
	Set struct {
		Source
		Target, Op string
		Value      Expr
	}
	// Unset removes a header or a body.
	Unset struct {
		Source
		Target string
	}
	// If has an "elsif", in any of its spellings, as an If that is alone in Else.
	If struct {
		Source
		Cond       Expr
		Then, Else []Stmt
	}
	// CallSub is "call name;".
	CallSub struct {
		Source
		Name string
	}
	// Return is "return (action(args));". Action is empty for the bare "return;" of a user's subroutine.
	Return struct {
		Source
		Action string
		Args   []Expr
	}
	// New makes an object, such as a director.
	New struct {
		Source
		Name        string
		Constructor *Call
	}
	// Do calls a function for its effect, such as hash_data, ban, synthetic or one of a module.
	Do struct {
		Source
		Call *Call
	}
	// InlineC is the code between C{ and }C.
	InlineC struct {
		Source
		Code string
	}
)

// Expr is one of the types below. Parentheses leave no node.
type Expr interface{ isExpr() }

type (
	// String is a short or a long string, without its quotes.
	String string
	// Int is a whole number.
	Int int64
	// Real is a number with a fraction or an exponent.
	Real float64
	// Duration is a number with a unit of time.
	Duration time.Duration
	// Bytes is a number with a unit of size.
	Bytes int64
	// Blob is the Base64 between two colons.
	Blob string
	// Name is a variable, a backend, an ACL, an enumerated value, true or false, as it was written.
	// A header's name in quotes, as in req.http."a.b", loses them.
	Name string
	// Call has the whole dotted name, such as "std.tolower" or "pool.backend". A method of a value,
	// as in f(x).upper(), has that value as its Receiver, and only its own name.
	Call struct {
		Receiver Expr
		Func     string
		Args     []Arg
	}
	// Not is "!". As in Varnish, it covers a whole comparison: !a ~ b is !(a ~ b).
	Not struct{ X Expr }
	// Binary has one of || && == != < <= > >= ~ !~ + - * / % as its Op. A minus before a number is part of the number.
	Binary struct {
		Op   string
		X, Y Expr
	}
)

// Arg is an argument. Name is empty unless it is given as name = value.
type Arg struct {
	Name  string
	Value Expr
}

func (String) isExpr()   {}
func (Int) isExpr()      {}
func (Real) isExpr()     {}
func (Duration) isExpr() {}
func (Bytes) isExpr()    {}
func (Blob) isExpr()     {}
func (Name) isExpr()     {}
func (*Call) isExpr()    {}
func (*Not) isExpr()     {}
func (*Binary) isExpr()  {}
