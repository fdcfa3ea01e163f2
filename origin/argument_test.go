package origin

import (
	"reflect"
	"testing"
	"time"
)

type embedded struct{ Inner string }

type ticker string

type order struct {
	embedded
	UserID   string
	Symbol   ticker
	Quantity int8
	Serial   uint64
	Open     bool
	Price    float64
	Wait     time.Duration
	Shadowed string
	hidden   string
}

func (*order) GetShadowed() string { return "the method" }

// Keys outlive the process on a disk, so the short way must make the same ones as the long.
func TestPlainFieldsReadAsReflectionDoes(t *testing.T) {
	t.Parallel()
	full := order{embedded{"in"}, "ann", "s:1", -3, 1 << 63, true, 1e21, time.Second, "the field", "x"}
	for step, wantPlain := range map[Step]bool{
		{Field: "UserID"}: true, {Field: "userId"}: true, {Method: "getUserId"}: true, {Field: "Symbol"}: true,
		{Field: "Quantity"}: true, {Field: "Serial"}: true, {Method: "isOpen"}: true, {Field: "Shadowed"}: true,
		{Field: "Inner"}: false, {Field: "Price"}: false, {Field: "Wait"}: false, {Method: "getShadowed"}: false,
		{Field: "hidden"}: false, {Field: "Missing"}: false,
	} {
		p := &policy{Policy: Policy{Rules: []Rule{{Key: Key(Component{Source: FromArgument, Select: []Step{step}})}}}}
		for _, argument := range []reflect.Value{reflect.ValueOf(full), reflect.ValueOf(order{}), reflect.ValueOf(&full), reflect.ValueOf((*order)(nil))} {
			fields, isPlain := p.plainFields(argument.Type())
			short := &Call{Argument: argument.Interface(), callState: callState{argument: argument, fields: fields}}
			_, got := p.match(short, nil)
			_, want := p.match(&Call{Argument: argument.Interface()}, nil)
			if isPlain != wantPlain || string(got) != string(want) {
				t.Errorf("%+v of %v: plain is %v, and the key %q, want %v and %q", step, argument, isPlain, got, wantPlain, want)
			}
		}
	}
}
