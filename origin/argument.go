package origin

import (
	"reflect"
	"slices"
	"strings"

	"github.com/esi-edge/edge/internal/cachekey"
)

// plainField is a component that selects a string, an integer or a bool right in a command's argument.
// Nearly all do, so the field is found once, and not by its name on every call.
type plainField struct {
	component *Component
	index     int
	typeName  string
}

// plainFields returns those components of a policy that are plain fields of this type, and whether
// they are all that the policy reads of a call.
func (p *policy) plainFields(argument reflect.Type) (fields []plainField, all bool) {
	all = true
	take := func(components []Component, hasCode bool) {
		for i := range components {
			f, isPlain := plainFieldOf(&components[i], argument)
			if isPlain {
				fields = append(fields, f)
			}
			all = all && isPlain
		}
		all = all && !hasCode
	}
	for _, rule := range p.Rules {
		take(rule.Key, rule.Generator != nil || rule.Metadata != nil)
	}
	for _, id := range slices.Concat(p.DependsOn, p.Invalidates) {
		take(id.Parts, id.Generator != nil)
	}
	return fields, all
}

// plainFieldOf looks for a field as [Step.take] does.
func plainFieldOf(k *Component, t reflect.Type) (_ plainField, isPlain bool) {
	if t.Kind() == reflect.Pointer {
		t = t.Elem()
	}
	if t.Kind() != reflect.Struct || len(k.Select) != 1 || k.Select[0].Index != nil {
		return plainField{}, false
	}
	step := &k.Select[0]
	for _, name := range step.names() {
		if _, isMethod := reflect.PointerTo(t).MethodByName(name); isMethod && step.Field == "" {
			break
		}
		if f, found := fieldNamed(t, name); found {
			// A type with methods may have its own way to be written.
			kind := f.Type.Kind()
			isScalar := (kind <= reflect.Uint64 || kind == reflect.String) && f.Type.NumMethod() == 0
			return plainField{k, f.Index[0], f.Type.String()}, isScalar && len(f.Index) == 1
		}
	}
	return plainField{}, false
}

// names are those under which a step is looked for: getSymbol finds the method or field Symbol.
func (s *Step) names() []string {
	if s.Field != "" {
		return []string{exported(s.Field)}
	}
	name := exported(s.Method)
	return []string{name, strings.TrimPrefix(name, "Get"), strings.TrimPrefix(name, "Is")}
}

// readArgument gives a plain field the very reading that [Call.reflected] would.
func (c *Call) readArgument(k *Component) reading {
	for i := range c.fields {
		f := &c.fields[i]
		if f.component != k {
			continue
		}
		argument := indirect(c.argument)
		if !argument.IsValid() {
			return reading{}
		}
		if v := argument.Field(f.index); v.Kind() == reflect.String {
			c.text[0] = v.String()
		} else {
			c.text[0] = scalarText(v)
		}
		c.exact = cachekey.AppendPart(cachekey.AppendPart(c.exact[:0], f.typeName), c.text[0])
		return reading{texts: c.text[:], exact: c.exact}
	}
	return c.reflected(c.Argument, k.Select)
}
