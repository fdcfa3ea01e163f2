package rules

import (
	"net/http"
	"sync"

	"cel.dev/cel-go/cel"
	"cel.dev/cel-go/common/types"
	"cel.dev/cel-go/common/types/ref"
	"cel.dev/cel-go/ext"
	"cel.dev/cel-go/interpreter"
)

// phase is one of the three lists, by its key.
type phase string

const (
	onRequest phase = "on_request"
	onFetch   phase = "on_fetch"
	onDeliver phase = "on_deliver"
)

// inputs is a set of the things that an expression can read.
type inputs uint16

const (
	ofMethod inputs = 1 << iota // and whether it is an include, or passed
	ofScheme
	ofHost
	ofPath
	ofQuery
	ofURL
	ofParam
	ofIP
	ofHeader
	ofCookie
	ofStatus
	ofResponse
	ofTTL
	ofSetCookie

	ofTarget  = ofPath | ofQuery | ofURL | ofParam
	ofVisitor = ofIP | ofHeader | ofCookie
)

type variable struct {
	kind  *cel.Type
	input inputs
	// phases is nil if it is known in all.
	phases []phase
}

var withResponse = []phase{onFetch, onDeliver}

var variables = map[string]variable{
	"req.method":    {cel.StringType, ofMethod, nil},
	"req.scheme":    {cel.StringType, ofScheme, nil},
	"req.host":      {cel.StringType, ofHost, nil},
	"req.authority": {cel.StringType, ofHost, nil},
	"req.path":      {cel.StringType, ofPath, nil},
	"req.query":     {cel.StringType, ofQuery, nil},
	"req.url":       {cel.StringType, ofURL, nil},
	"req.ip":        {cel.StringType, ofIP, nil},
	"req.include":   {cel.BoolType, ofMethod, nil},
	"req.pass":      {cel.BoolType, ofMethod, withResponse},
	"resp.status":   {cel.IntType, ofStatus, withResponse},
	"resp.ttl":      {cel.DurationType, ofTTL, withResponse},
	"server.name":   {cel.StringType, 0, nil},
	"cache.status":  {cel.StringType, ofResponse, []phase{onDeliver}},
}

// A getter is a function that returns the value for a name, which must be a constant.
type getter struct {
	variable
	get func(v *values, name string) string
	// spell brings the name into the form in which it is compared.
	spell func(string) string
}

func asWritten(name string) string { return name }

var getters = map[string]getter{
	"req.header":  {variable{cel.StringType, ofHeader, nil}, (*values).requestHeader, http.CanonicalHeaderKey},
	"req.cookie":  {variable{cel.StringType, ofCookie, nil}, (*values).cookie, asWritten},
	"req.param":   {variable{cel.StringType, ofParam, nil}, (*values).param, asWritten},
	"resp.header": {variable{cel.StringType, ofResponse, withResponse}, (*values).responseHeader, http.CanonicalHeaderKey},
}

// language is made only by a process that has rules. It declares the names of all phases, so that
// using one in the wrong phase gets a message of its own.
var language = sync.OnceValues(func() (*cel.Env, error) {
	options := []cel.EnvOption{
		cel.OptionalTypes(), ext.Strings(), ext.Regex(), ext.Network(),
		cel.ASTValidators(cel.ValidateDurationLiterals(), cel.ValidateRegexLiterals()),
	}
	for name, v := range variables {
		options = append(options, cel.Variable(name, v.kind))
	}
	for name := range getters {
		options = append(options, cel.Function(name, cel.Overload(name, []*cel.Type{cel.StringType}, cel.StringType)))
	}
	return cel.NewEnv(options...)
})

// plan replaces the calls that need the request, or that have work which can be done once.
func plan(step interpreter.InterpretableV2) (interpreter.InterpretableV2, error) {
	call, isCall := step.(interpreter.InterpretableCall)
	if !isCall {
		return step, nil
	}
	function, args := call.Function(), call.Args()
	if g, isGetter := getters[function]; isGetter {
		name, _ := constantText(args[0]) // the compiler has checked that it is one
		return &lookup{id: call.ID(), getter: g, name: g.spell(name)}, nil
	}
	if len(args) == 1 && (function == "cidr" || function == "ip") {
		if _, isConstant := constantText(args[0]); isConstant {
			return interpreter.NewConstValue(call.ID(), call.Eval(interpreter.EmptyActivation())), nil
		}
	}
	if bounded := growingFunctions[function]; bounded != nil {
		return interpreter.NewCall(call.ID(), function, call.OverloadID(), args, bounded), nil
	}
	return planRegex(call)
}

func constantText(step interpreter.InterpretableV2) (text string, ok bool) {
	constant, ok := step.(interpreter.InterpretableConst)
	if !ok {
		return "", false
	}
	value, ok := constant.Value().(types.String)
	return string(value), ok
}

// lookup is the call of a getter.
type lookup struct {
	getter
	id   int64
	name string
}

func (l *lookup) ID() int64 { return l.id }

func (l *lookup) Exec(frame *interpreter.ExecutionFrame) ref.Val { return l.Eval(frame) }

func (l *lookup) Eval(activation interpreter.Activation) ref.Val {
	found, _ := activation.ResolveName(self)
	v := found.(*values)
	if v.unknown&l.input != 0 {
		return errUnknown()
	}
	return types.String(l.get(v, l.name))
}
