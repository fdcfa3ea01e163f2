package origin

import (
	"fmt"
	"reflect"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/esi-edge/edge/internal/cachekey"
)

// reflected reads a Go value. A step that the value's type does not have makes the call
// unreadable: taken for an absent value, a misspelt name would widen the key.
func (c *Call) reflected(value any, steps []Step) (r reading) {
	v := reflect.ValueOf(value)
	for _, step := range steps {
		if !indirect(v).IsValid() {
			return r
		}
		var ok bool
		v, ok = step.take(v)
		if !ok {
			c.unreadable = true
			return r
		}
	}
	if !indirect(v).IsValid() {
		return r
	}
	var ok bool
	r.exact, ok = appendExact(nil, v, 0)
	if !ok {
		c.unreadable = true
		return reading{}
	}
	list := indirect(v)
	if _, says := v.Interface().(fmt.Stringer); says || list.Kind() != reflect.Slice && list.Kind() != reflect.Array {
		r.texts = []string{textOf(v)}
		return r
	}
	r.isList = true
	for i := range list.Len() {
		if member := list.Index(i); indirect(member).IsValid() {
			r.texts = append(r.texts, textOf(member))
		}
	}
	return r
}

// indirect follows pointers and interfaces. The result is not valid if one of them is nil.
func indirect(v reflect.Value) reflect.Value {
	for v.Kind() == reflect.Pointer || v.Kind() == reflect.Interface {
		v = v.Elem()
	}
	return v
}

func textOf(v reflect.Value) string {
	if says, ok := v.Interface().(fmt.Stringer); ok {
		return says.String()
	}
	if v.Type() == reflect.TypeFor[string]() {
		return v.String()
	}
	return fmt.Sprint(indirect(v).Interface())
}

// take also tries Go's spelling of a Java name.
func (s *Step) take(v reflect.Value) (_ reflect.Value, ok bool) {
	plain := indirect(v)
	switch {
	case s.Index != nil:
		if plain.Kind() != reflect.Slice && plain.Kind() != reflect.Array {
			return v, false
		}
		if *s.Index < 0 || *s.Index >= plain.Len() {
			return v, true // the whole list, which is no less exact
		}
		return plain.Index(*s.Index), true
	case s.Field != "" && plain.Kind() == reflect.Map && plain.Type().Key().Kind() == reflect.String:
		return plain.MapIndex(reflect.ValueOf(s.Field).Convert(plain.Type().Key())), true
	case s.Field != "":
		return field(plain, exported(s.Field))
	}
	for _, candidate := range s.names() {
		if result, ok := callMethod(v, candidate); ok {
			return result, true
		}
		if result, ok := field(plain, candidate); ok {
			return result, true
		}
	}
	return v, false
}

func exported(name string) string {
	first := min(len(name), 1)
	return strings.ToUpper(name[:first]) + name[first:]
}

// fieldNamed also finds UserID for UserId.
func fieldNamed(t reflect.Type, name string) (reflect.StructField, bool) {
	f, found := t.FieldByName(name)
	if !found {
		f, found = t.FieldByNameFunc(func(own string) bool { return strings.EqualFold(own, name) })
	}
	return f, found && f.IsExported()
}

func field(v reflect.Value, name string) (reflect.Value, bool) {
	if v.Kind() != reflect.Struct {
		return v, false
	}
	f, found := fieldNamed(v.Type(), name)
	if !found {
		return v, false
	}
	result, _ := v.FieldByIndexErr(f.Index) // not valid behind a nil pointer
	return result, true
}

func callMethod(v reflect.Value, name string) (reflect.Value, bool) {
	for v.Kind() == reflect.Interface {
		v = v.Elem()
	}
	if v.Kind() != reflect.Pointer { // so that methods of the pointer count too
		pointer := reflect.New(v.Type())
		pointer.Elem().Set(v)
		v = pointer
	}
	method := v.MethodByName(name)
	if !method.IsValid() {
		return v, false
	}
	switch t := method.Type(); {
	case t.NumIn() > 0:
	case t.NumOut() == 1:
		return method.Call(nil)[0], true
	case t.NumOut() == 2 && t.Out(1) == reflect.TypeFor[error]():
		results := method.Call(nil)
		return results[0], results[1].IsNil()
	}
	return v, false
}

// maxValueDepth ends a value that points to itself.
const maxValueDepth = 16

// appendExact encodes a value so that only equal ones look alike, which String and JSON do
// not promise. It reports false for what has no such form.
func appendExact(dst []byte, v reflect.Value, depth int) (_ []byte, ok bool) {
	v = indirect(v)
	if !v.IsValid() {
		return cachekey.AppendPart(dst, ""), true
	}
	dst = cachekey.AppendPart(dst, v.Type().String())
	if t, isTime := timeOf(v); isTime {
		return cachekey.AppendPart(dst, t.Format(time.RFC3339Nano)+t.Location().String()), true
	}
	var members []reflect.Value
	switch kind := v.Kind(); {
	case depth > maxValueDepth, len(dst) > maxKeyBytes:
		return dst, false
	case kind == reflect.String:
		return cachekey.AppendPart(dst, v.String()), true
	case kind <= reflect.Complex128:
		return cachekey.AppendPart(dst, scalarText(v)), true
	case kind == reflect.Map:
		return appendExactMap(dst, v, depth)
	case kind == reflect.Struct:
		for i := range v.NumField() {
			members = append(members, v.Field(i))
		}
	case kind == reflect.Slice, kind == reflect.Array:
		for i := range v.Len() {
			members = append(members, v.Index(i))
		}
	default:
		return dst, false
	}
	dst = cachekey.AppendPart(dst, strconv.Itoa(len(members)))
	for _, member := range members {
		dst, ok = appendExact(dst, member, depth+1)
		if !ok {
			return dst, false
		}
	}
	return dst, true
}

// maxKeyBytes bounds the encoding of one value.
const maxKeyBytes = 1 << 20

func timeOf(v reflect.Value) (time.Time, bool) {
	if v.Type() != reflect.TypeFor[time.Time]() || !v.CanInterface() {
		return time.Time{}, false
	}
	return v.Interface().(time.Time), true
}

// scalarText does not ask the value, whose String may say the same of different ones.
func scalarText(v reflect.Value) string {
	switch {
	case v.CanInt():
		return strconv.FormatInt(v.Int(), 10)
	case v.CanUint():
		return strconv.FormatUint(v.Uint(), 10)
	case v.CanFloat():
		return strconv.FormatFloat(v.Float(), 'g', -1, 64)
	case v.CanComplex():
		return strconv.FormatComplex(v.Complex(), 'g', -1, 128)
	}
	return strconv.FormatBool(v.Bool())
}

func appendExactMap(dst []byte, v reflect.Value, depth int) (_ []byte, ok bool) {
	var pairs []string
	for all := v.MapRange(); all.Next(); {
		pair, keyOK := appendExact(nil, all.Key(), depth+1)
		pair, ok = appendExact(pair, all.Value(), depth+1)
		if !ok || !keyOK {
			return dst, false
		}
		pairs = append(pairs, string(pair))
	}
	slices.Sort(pairs)
	return append(cachekey.AppendPart(dst, strconv.Itoa(len(pairs))), strings.Join(pairs, "")...), true
}
