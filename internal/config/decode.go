package config

import (
	"cmp"
	"encoding"
	"fmt"
	"maps"
	"path/filepath"
	"reflect"
	"slices"
	"strings"

	"go.yaml.in/yaml/v3"
)

// decoder fills the configuration's types from YAML nodes. Unlike the library's own it
// reports every fault with its line, suggests keys, and takes one value for a list of one.
type decoder struct {
	file   string
	places map[any]Position
	faults []error
	visits int
	// skipsTests leaves the key tests unread.
	skipsTests bool
	// source is the file, for the columns of expressions.
	source     string
	lineStarts []int
}

const (
	maxFaults = 20
	// maxVisits stops aliases that refer to themselves, or multiply.
	maxVisits = 1_000_000
	// mergeCost is how many visits a << merge counts as, which bounds how deep merges nest.
	mergeCost = 100
)

func (d *decoder) position(n *yaml.Node) Position { return Position{d.file, n.Line} }

func (d *decoder) fault(n *yaml.Node, message string) {
	fault := d.position(n).fault(message)
	// Skip duplicates: an anchor's lines are decoded once for each alias.
	if len(d.faults) < maxFaults && !slices.ContainsFunc(d.faults, func(e error) bool { return e.Error() == fault.Error() }) {
		d.faults = append(d.faults, fault)
	}
}

func isNull(n *yaml.Node) bool { return n.Kind == yaml.ScalarNode && n.Tag == "!!null" }

// resolve follows an alias. It returns nil once maxVisits is exceeded.
func (d *decoder) resolve(n *yaml.Node) *yaml.Node {
	d.visits++
	if d.visits > maxVisits {
		d.faults = []error{d.position(n).fault("YAML aliases expand without end: one may refer to itself")}
		return nil
	}
	if n.Kind == yaml.AliasNode {
		return n.Alias
	}
	return n
}

// value decodes the node of the given key into v.
func (d *decoder) value(n *yaml.Node, v reflect.Value, key string) {
	n = d.resolve(n)
	if n == nil {
		return
	}
	if isNull(n) {
		// Silently ignoring "path:" would widen a route to the whole site.
		d.fault(n, key+" has no value")
		return
	}
	if v.Kind() == reflect.Pointer {
		v.Set(reflect.New(v.Type().Elem()))
		v = v.Elem()
	}
	if placed, ok := v.Addr().Interface().(interface{ setPosition(Position) }); ok {
		placed.setPosition(d.position(n))
	}
	switch target := v.Addr().Interface().(type) {
	case *Origin:
		d.origin(n, target, key)
	case *Text:
		d.ruleText(n, target, key)
	case *TestRequest:
		d.testRequest(n, target, key)
	case *ErrorPage:
		d.errorPage(n, target, key)
	case *UserContext:
		d.userContext(n, target, key)
	case *AdaptiveTTL:
		d.adaptiveTTL(n, target, key)
	case *Networks, *Purgers, *BrokerURLs:
		for _, item := range items(n) {
			d.text(item, target.(encoding.TextUnmarshaler), key)
		}
	case *Path:
		d.text(n, target, key)
		*target = Path(d.resolvePath(string(*target)))
	case *LogPath:
		d.text(n, target, key)
		if *target != standardOutput {
			*target = LogPath(d.resolvePath(string(*target)))
		}
	case *Condition:
		d.text(pairAsText(n), target, key)
	case encoding.TextUnmarshaler:
		d.text(n, target, key)
	case *string:
		d.text(n, (*Path)(target), key)
	case *bool:
		d.text(n, (*boolean)(target), key)
	default:
		d.collection(n, v, key)
	}
}

// resolvePath resolves a relative path against the configuration file's folder.
func (d *decoder) resolvePath(path string) string {
	if path == "" || filepath.IsAbs(path) {
		return path
	}
	return filepath.Join(filepath.Dir(d.file), path)
}

// pairAsText turns an unquoted "X-Beta: on", which YAML reads as a mapping, into "X-Beta=on".
func pairAsText(n *yaml.Node) *yaml.Node {
	if n.Kind != yaml.MappingNode || len(n.Content) != 2 || n.Content[1].Kind != yaml.ScalarNode || isNull(n.Content[1]) {
		return n
	}
	return &yaml.Node{Kind: yaml.ScalarNode, Line: n.Line, Value: n.Content[0].Value + "=" + n.Content[1].Value}
}

func (d *decoder) collection(n *yaml.Node, v reflect.Value, key string) {
	switch v.Kind() {
	case reflect.Slice:
		list := items(n)
		v.Set(reflect.MakeSlice(v.Type(), len(list), len(list)))
		for i, item := range list {
			d.value(item, v.Index(i), "an item of "+key)
		}
	case reflect.Map:
		v.Set(reflect.MakeMap(v.Type()))
		d.pairs(n, key, func(name, value *yaml.Node) {
			mapKey, mapValue := reflect.New(v.Type().Key()).Elem(), reflect.New(v.Type().Elem()).Elem()
			d.value(name, mapKey, key)
			if !mapKey.IsZero() && v.MapIndex(mapKey).IsValid() {
				d.fault(name, fmt.Sprintf("%q is already given, in another spelling", name.Value))
			}
			d.value(value, mapValue, name.Value)
			v.SetMapIndex(mapKey, mapValue)
		})
	default:
		d.structure(n, v, key)
	}
}

func items(n *yaml.Node) []*yaml.Node {
	if n.Kind == yaml.SequenceNode {
		return n.Content
	}
	return []*yaml.Node{n}
}

func (d *decoder) text(n *yaml.Node, into encoding.TextUnmarshaler, key string) {
	n = d.resolve(n)
	if n == nil {
		return
	}
	key = strings.TrimPrefix(key, "an item of ")
	if n.Kind != yaml.ScalarNode {
		d.fault(n, key+" takes a plain value here, not a list or a mapping")
	} else if stray := strayCharacter(n); stray != "" {
		d.fault(n, fmt.Sprintf("%s: %+q %s", key, n.Value, stray))
	} else if err := into.UnmarshalText([]byte(strings.TrimSpace(n.Value))); err != nil {
		d.fault(n, key+": "+err.Error())
	}
}

// strayCharacter reports invisible characters and typographic quotes, which come from pasting
// from a web page. A value that holds them would silently match nothing.
func strayCharacter(n *yaml.Node) string {
	switch {
	case strings.ContainsAny(n.Value, "\u200b\u2060\ufeff"):
		return "holds an invisible character"
	case n.Style == 0 && strings.IndexAny(n.Value, "“”„‘’") == 0:
		return `is in typographic quotes: use "`
	}
	return ""
}

// origin takes a name, a URL, a list of URLs or a mapping.
func (d *decoder) origin(n *yaml.Node, o *Origin, key string) {
	switch {
	case n.Kind == yaml.MappingNode:
		d.structure(n, reflect.ValueOf(o).Elem(), key)
	case n.Kind == yaml.ScalarNode && !strings.ContainsAny(n.Value, ":/"):
		o.reference = strings.TrimSpace(n.Value)
	default:
		d.collection(n, reflect.ValueOf(&o.URL).Elem(), key)
	}
}

// errorPage takes a file's path or a mapping.
func (d *decoder) errorPage(n *yaml.Node, p *ErrorPage, key string) {
	if n.Kind == yaml.ScalarNode {
		d.value(n, reflect.ValueOf(&p.File).Elem(), key)
	} else {
		d.structure(n, reflect.ValueOf(p).Elem(), key)
	}
}

// userContext takes a mapping, or "off" to cancel an inherited one.
func (d *decoder) userContext(n *yaml.Node, u *UserContext, key string) {
	if n.Kind != yaml.ScalarNode {
		d.structure(n, reflect.ValueOf(u).Elem(), key)
		return
	}
	var on boolean
	err := on.UnmarshalText([]byte(n.Value))
	u.off = err == nil && !bool(on)
	if !u.off {
		d.fault(n, key+" takes a path and a header, or off")
	}
}

func (d *decoder) structure(n *yaml.Node, v reflect.Value, key string) {
	fields := fieldsOf(v.Type())
	d.pairs(n, key, func(name, value *yaml.Node) {
		index, known := fields[name.Value]
		switch {
		case !known && v.Type() == reflect.TypeFor[Config]() && strings.HasPrefix(name.Value, "x-"):
			// A place for anchors, as in Compose files.
		case !known:
			d.fault(name, unknownKey(name.Value, slices.Sorted(maps.Keys(fields))))
		case name.Value == "tests" && (d.skipsTests || isNull(value)):
		case isNull(value) && slices.Contains([]string{"routes", "sites", "defaults", "limits", "origins", "on_request", "on_fetch", "on_deliver", "error_pages"}, name.Value):
			// A section whose lines are all commented out.
		default:
			field := v.FieldByIndex(index)
			d.places[field.Addr().Interface()] = d.position(name)
			d.value(value, field, name.Value)
		}
	})
}

// pairs visits each key of a mapping once. The mapping's own keys override those merged in with <<.
func (d *decoder) pairs(n *yaml.Node, key string, visit func(name, value *yaml.Node)) {
	n = d.resolve(n)
	if n == nil {
		return
	}
	if n.Kind != yaml.MappingNode {
		d.fault(n, key+" must be lines of key: value, "+cmp.Or(examples[key], "with a space after each colon"))
		return
	}
	seen := map[string]int{}
	var merged []*yaml.Node
	for pair := range slices.Chunk(n.Content, 2) {
		name := pair[0]
		if line, repeated := seen[name.Value]; repeated {
			d.fault(name, fmt.Sprintf("%q is already given on line %d", name.Value, line))
		} else if name.Tag == "!!merge" {
			merged = append(merged, items(pair[1])...)
		} else {
			seen[name.Value] = name.Line
			visit(name, pair[1])
		}
	}
	for _, other := range merged {
		d.visits += mergeCost
		d.pairs(other, key, func(name, value *yaml.Node) {
			if seen[name.Value] == 0 {
				seen[name.Value] = name.Line
				visit(name, value)
			}
		})
	}
}

// fieldsOf maps a struct's keys to its fields, embedded ones included.
func fieldsOf(t reflect.Type) map[string][]int {
	fields := map[string][]int{}
	for _, field := range reflect.VisibleFields(t) {
		if key := field.Tag.Get("yaml"); key != "" && key != "-" && !field.Anonymous {
			fields[key] = field.Index
		}
	}
	return fields
}

type boolean bool

func (t *boolean) UnmarshalText(text []byte) error {
	switch strings.ToLower(string(text)) {
	case "true", "yes", "on":
		*t = true
	case "false", "no", "off":
		*t = false
	default:
		return fmt.Errorf("%q is not true or false", text)
	}
	return nil
}
