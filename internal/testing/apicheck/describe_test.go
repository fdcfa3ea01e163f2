package apicheck

import (
	"fmt"
	"go/constant"
	"go/types"
	"slices"
	"strings"
)

const module = "github.com/esi-edge/edge/"

// describer writes a package's exports in the manner of the api folder of Go itself. It leaves
// out what a caller cannot depend on, such as the names of parameters.
type describer struct {
	pkg   *types.Package
	lines []string
	// aliases holds the exported name of each internal type that has one. Such a type reads as if
	// it were declared here, so moving a type behind an alias changes no line.
	aliases map[*types.TypeName]string
	// described holds the types that are listed already.
	described map[*types.TypeName]bool
}

func describe(pkg *types.Package) []string {
	d := &describer{pkg: pkg, aliases: map[*types.TypeName]string{}, described: map[*types.TypeName]bool{}}
	var exports []types.Object
	for _, name := range pkg.Scope().Names() {
		object := pkg.Scope().Lookup(name)
		if !object.Exported() {
			continue
		}
		exports = append(exports, object)
		named, isNamed := types.Unalias(object.Type()).(*types.Named)
		_, isType := object.(*types.TypeName)
		if isType && isNamed && isHidden(named.Obj()) {
			d.aliases[named.Obj()] = name
		}
	}
	for _, object := range exports {
		d.object(object)
	}
	return d.lines
}

// isHidden reports whether another module is unable to write the type's name.
func isHidden(name *types.TypeName) bool {
	return name.Pkg() != nil && (!name.Exported() || strings.Contains(name.Pkg().Path(), "/internal/"))
}

func (d *describer) add(format string, args ...any) {
	d.lines = append(d.lines, "pkg "+strings.TrimPrefix(d.pkg.Path(), module)+", "+fmt.Sprintf(format, args...))
}

func (d *describer) object(object types.Object) {
	switch object := object.(type) {
	case *types.Const:
		value := object.Val().ExactString()
		if object.Val().Kind() == constant.Float {
			value = object.Val().String()
		}
		d.add("const %s %s = %s", object.Name(), d.text(object.Type()), value)
	case *types.Var:
		d.add("var %s %s", object.Name(), d.text(object.Type()))
	case *types.Func:
		d.add("func %s%s", object.Name(), d.signature(object.Signature()))
	case *types.TypeName:
		named, isNamed := types.Unalias(object.Type()).(*types.Named)
		if isNamed && d.name(named.Obj()) == object.Name() {
			d.declaration(named)
		} else {
			d.add("type %s = %s", object.Name(), d.text(object.Type()))
		}
	}
}

func (d *describer) declaration(named *types.Named) {
	if d.described[named.Obj()] {
		return
	}
	d.described[named.Obj()] = true
	name := d.name(named.Obj())
	head := "type " + name + d.typeParameters(named.TypeParams())
	switch underlying := named.Underlying().(type) {
	case *types.Interface:
		d.interfaceType(head, underlying)
		return
	case *types.Struct:
		d.structType(head, named)
	default:
		d.add("%s %s", head, d.text(underlying))
	}
	ofValue := types.NewMethodSet(named)
	for method := range types.NewMethodSet(types.NewPointer(named)).Methods() {
		if !method.Obj().Exported() {
			continue
		}
		receiver := name
		if ofValue.Lookup(nil, method.Obj().Name()) == nil {
			receiver = "*" + name
		}
		d.add("method (%s) %s%s", receiver, method.Obj().Name(), d.signature(method.Type().(*types.Signature)))
	}
}

// interfaceType names all the methods in one line if other modules can implement the interface,
// so that a further method changes a released line.
func (d *describer) interfaceType(head string, iface *types.Interface) {
	if !iface.IsMethodSet() {
		d.add("%s %s", head, iface)
		return
	}
	var names []string
	for method := range iface.Methods() {
		if method.Exported() {
			names = append(names, method.Name())
			d.add("%s interface, %s%s", head, method.Name(), d.signature(method.Signature()))
		}
	}
	if len(names) < iface.NumMethods() {
		d.add("%s interface, unexported methods", head)
		return
	}
	slices.Sort(names)
	d.add("%s interface { %s }", head, strings.Join(names, ", "))
}

func (d *describer) structType(head string, named *types.Named) {
	d.add("%s struct", head)
	before := len(d.lines)
	d.fields(head+" struct, ", named.Underlying().(*types.Struct), map[types.Type]bool{named: true})
	// A struct without exported fields is a handle, which callers compare by its address.
	if len(d.lines) > before && types.Comparable(named) {
		d.add("%s struct, comparable", head)
	}
}

// fields marks promoted fields as such, because a literal cannot name them.
func (d *describer) fields(prefix string, structure *types.Struct, visited map[types.Type]bool) {
	for i := range structure.NumFields() {
		field := structure.Field(i)
		if field.Exported() {
			d.add("%s%s", prefix, d.field(field, structure.Tag(i)))
		}
		inner := field.Type()
		if pointer, ok := inner.(*types.Pointer); ok {
			inner = pointer.Elem()
		}
		embedded, isStruct := inner.Underlying().(*types.Struct)
		if field.Embedded() && isStruct && !visited[inner] {
			visited[inner] = true
			d.fields(strings.TrimSuffix(prefix, "promoted ")+"promoted ", embedded, visited)
		}
	}
}

func (d *describer) field(field *types.Var, tag string) string {
	text := field.Name() + " " + d.text(field.Type())
	if field.Embedded() {
		text = "embedded " + text
	}
	if tag != "" {
		text += " `" + tag + "`"
	}
	return text
}

func (d *describer) name(name *types.TypeName) string {
	switch {
	case d.aliases[name] != "":
		return d.aliases[name]
	case name.Pkg() == nil || name.Pkg() == d.pkg:
		return name.Name()
	}
	return strings.TrimPrefix(name.Pkg().Path(), module) + "." + name.Name()
}

// text writes a type as it is used. A hidden type that callers can get hold of is listed too.
func (d *describer) text(t types.Type) string {
	switch t := types.Unalias(t).(type) {
	case *types.Named:
		if isHidden(t.Obj()) {
			d.declaration(t.Origin())
		}
		var arguments []string
		for argument := range t.TypeArgs().Types() {
			arguments = append(arguments, d.text(argument))
		}
		return d.name(t.Obj()) + bracketed(arguments)
	case *types.TypeParam:
		return fmt.Sprint("$", t.Index())
	case *types.Pointer:
		return "*" + d.text(t.Elem())
	case *types.Slice:
		return "[]" + d.text(t.Elem())
	case *types.Array:
		return fmt.Sprintf("[%d]%s", t.Len(), d.text(t.Elem()))
	case *types.Map:
		return fmt.Sprintf("map[%s]%s", d.text(t.Key()), d.text(t.Elem()))
	case *types.Chan:
		return map[types.ChanDir]string{types.SendRecv: "chan ", types.SendOnly: "chan<- ", types.RecvOnly: "<-chan "}[t.Dir()] + d.text(t.Elem())
	case *types.Signature:
		return "func" + d.signature(t)
	case *types.Basic:
		// This reads byte as uint8, and rune as int32.
		return types.Typ[t.Kind()].Name()
	case *types.Interface:
		if t.Empty() {
			return "any"
		}
	}
	return types.TypeString(types.Unalias(t), (*types.Package).Name)
}

func (d *describer) signature(s *types.Signature) string {
	parameters, results := d.tuple(s.Params()), d.tuple(s.Results())
	if s.Variadic() {
		last := &parameters[len(parameters)-1]
		*last = "..." + strings.TrimPrefix(*last, "[]")
	}
	text := d.typeParameters(s.TypeParams()) + "(" + strings.Join(parameters, ", ") + ")"
	switch len(results) {
	case 0:
		return text
	case 1:
		return text + " " + results[0]
	}
	return text + " (" + strings.Join(results, ", ") + ")"
}

func (d *describer) tuple(tuple *types.Tuple) (texts []string) {
	for variable := range tuple.Variables() {
		texts = append(texts, d.text(variable.Type()))
	}
	return texts
}

func (d *describer) typeParameters(list *types.TypeParamList) string {
	var texts []string
	for parameter := range list.TypeParams() {
		texts = append(texts, d.text(parameter)+" "+d.text(parameter.Constraint()))
	}
	return bracketed(texts)
}

func bracketed(texts []string) string {
	if len(texts) == 0 {
		return ""
	}
	return "[" + strings.Join(texts, ", ") + "]"
}
