package reference_test

import (
	"cmp"
	"encoding"
	"fmt"
	"maps"
	"reflect"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/esi-edge/edge/internal/config"
	"github.com/esi-edge/edge/internal/config/build"
	"github.com/esi-edge/edge/internal/testing/reference"
	"github.com/esi-edge/edge/internal/upstream"
)

const (
	root        = "../../../"
	pageFile    = "docs/reference/configuration.md"
	flagMark    = "⚑"
	restartMark = "↻"
)

// place is where a key is described: under which heading, and by which name.
type place struct{ heading, name string }

func (p place) String() string { return fmt.Sprintf("`%s` under %q", p.name, p.heading) }

// child returns the place of a key within this one's mapping, such as health.path.
func (p place) child(name string) place {
	return place{p.heading, strings.TrimPrefix(p.name+"."+name, ".")}
}

// headings has the types whose keys have a section of the page. Those of other types stand
// beside the key that holds them.
var headings = map[reflect.Type]string{
	reflect.TypeFor[config.Config]():   "Top level",
	reflect.TypeFor[config.Origin]():   "Origins",
	reflect.TypeFor[config.Site]():     "Sites",
	reflect.TypeFor[config.Route]():    "Routes",
	reflect.TypeFor[config.Settings](): "Settings",
	reflect.TypeFor[config.Limits]():   "Limits",
	reflect.TypeFor[config.Test]():     "Tests",
	// The phases share a section, so that a key which several of them have is described once.
	reflect.TypeFor[config.Rules]():       "Rules",
	reflect.TypeFor[config.Rule]():        "Rules",
	reflect.TypeFor[config.RequestRule](): "Rules",
	reflect.TypeFor[config.FetchRule]():   "Rules",
}

// key is what the code says of a key.
type key struct {
	place
	field   string // the key without its parents
	typ     reflect.Type
	initial reflect.Value // the default, or a zero if there is none
	flag    string
	restart bool
}

// laterDefaults has those that config.Default leaves out, since they apply when a pool or a route is built.
func laterDefaults() map[place]any {
	shortest, longest := new(config.AdaptiveTTL).Bounds()
	return map[place]any{
		{"Origins", "max_connections"}:   config.Count(upstream.DefaultMaxConnections),
		{"Origins", "max_queue"}:         config.Count(upstream.DefaultMaxQueue),
		{"Origins", "connect_timeout"}:   config.Duration(build.DefaultConnectTimeout),
		{"Origins", "resolve_interval"}:  config.Duration(build.DefaultResolveInterval),
		{"Origins", "health.interval"}:   config.Duration(upstream.DefaultCheckInterval),
		{"Origins", "health.timeout"}:    config.Duration(upstream.DefaultCheckTimeout),
		{"Settings", "adaptive_ttl.min"}: config.Duration(shortest),
		{"Settings", "adaptive_ttl.max"}: config.Duration(longest),
		{"Settings", "compress"}:         true,
		{"Top level", "preset"}:          config.Preset("none"),
	}
}

// keysOf lists the keys of a mapping, which is described at parent unless it has a heading.
func keysOf(t reflect.Type, parent place) []key {
	if heading := headings[t]; heading != "" {
		parent = place{heading: heading}
	}
	defaults := reflect.Zero(t)
	for _, section := range []any{*config.Default(), config.Default().Limits} {
		if reflect.TypeOf(section) == t {
			defaults = reflect.ValueOf(section)
		}
	}
	return keysIn(defaults, parent, false)
}

func keysIn(defaults reflect.Value, parent place, restart bool) (keys []key) {
	for field, initial := range defaults.Fields() {
		name, restart := field.Tag.Get("yaml"), restart || field.Tag.Get("restart") == "yes"
		switch name {
		case "", "-":
		case ",inline":
			keys = append(keys, keysIn(initial, place{heading: cmp.Or(headings[field.Type], parent.heading)}, restart)...)
		default:
			k := key{place: parent.child(name), field: name, typ: field.Type, initial: initial, restart: restart}
			if k.typ.Kind() == reflect.Pointer {
				k.typ = k.typ.Elem()
			}
			if later, ok := laterDefaults()[k.place]; ok {
				k.initial = reflect.ValueOf(later)
			}
			for _, option := range config.Options() {
				if k.place == (place{"Top level", strings.ReplaceAll(option.Flag, "-", "_")}) {
					k.flag = option.Flag
				}
			}
			keys = append(keys, k)
		}
	}
	return keys
}

// allKeys adds the keys of a type, and of all that it holds.
func allKeys(t reflect.Type, parent place, into map[place]key) {
	switch t.Kind() {
	case reflect.Pointer, reflect.Slice, reflect.Map:
		allKeys(t.Elem(), parent, into)
	case reflect.Struct:
		for _, k := range keysOf(t, parent) {
			into[k.place] = k
			allKeys(k.typ, k.place, into)
		}
	}
}

// row is what the page says of a key.
type row struct{ marks, kind, initial, meaning string }

func readRows(t *testing.T) map[place]row {
	rows, heading := map[place]row{}, ""
	for line := range strings.Lines(reference.Read(t, root+pageFile)) {
		if title, ok := strings.CutPrefix(line, "## "); ok {
			heading = strings.TrimSpace(title)
		}
		cells := reference.Cells(line)
		if cells == nil {
			continue
		}
		if len(cells) != 4 {
			t.Fatalf("%s: give this row a key, a value, a default and a meaning: %s", pageFile, line)
		}
		marks := strings.TrimSpace(cells[0][strings.LastIndexByte(cells[0], '`')+1:])
		for _, name := range reference.Code(cells[0]) {
			at := place{heading, name}
			if _, repeated := rows[at]; repeated {
				t.Errorf("%s: remove one of the two rows for %v", pageFile, at)
			}
			rows[at] = row{marks, cells[1], cells[2], cells[3]}
		}
	}
	return rows
}

func TestThePageAgreesWithTheCode(t *testing.T) {
	t.Parallel()
	rows, keys := readRows(t), map[place]key{}
	allKeys(reflect.TypeFor[config.Config](), place{}, keys)
	for at := range rows {
		if _, exists := keys[at]; !exists {
			t.Errorf("%s: remove the row for %v: the code has no such key", pageFile, at)
		}
	}
	for _, at := range slices.SortedFunc(maps.Keys(keys), func(a, b place) int { return cmp.Compare(a.name, b.name) }) {
		k := keys[at]
		r, described := rows[at]
		if !described {
			t.Errorf("%s: add a row for %v", pageFile, at)
			continue
		}
		if r.marks != k.marks() {
			t.Errorf("%s: change the marks of %v from %q to %q", pageFile, at, r.marks, k.marks())
		}
		if r.kind != kindOf(k.typ) {
			t.Errorf("%s: change the value of %v from %q to %q", pageFile, at, r.kind, kindOf(k.typ))
		}
		if !k.hasDefault(r.initial) {
			t.Errorf("%s: correct the default of %v: it says %q, and the code has %v", pageFile, at, r.initial, k.initial)
		}
		if !strings.HasSuffix(r.meaning, ".") {
			t.Errorf("%s: give the meaning of %v as a sentence", pageFile, at)
		}
	}
}

func (k key) marks() (marks string) {
	if k.flag != "" {
		marks = flagMark
	}
	if k.restart {
		marks += restartMark
	}
	return marks
}

// literal returns the value in a cell that holds nothing but one. Other cells are words, such as "all".
func literal(cell string) (value string, ok bool) {
	value = strings.Trim(cell, "`")
	return value, cell == "`"+value+"`"
}

// hasDefault reports whether a cell gives the key's default. Words may stand only for a zero.
func (k key) hasDefault(cell string) bool {
	text, isLiteral := literal(cell)
	if !isLiteral {
		return k.initial.IsZero() || headings[k.typ] != "" // a section's keys have their own rows
	}
	if value, err := parse(k.typ, text); value.IsValid() {
		return err == nil && reflect.DeepEqual(value.Interface(), k.initial.Interface())
	}
	if text == "true" {
		return k.initial.Kind() == reflect.Bool && k.initial.Bool()
	}
	return k.initial.IsZero() && (text == "false" || text == "off")
}

// parse reads text as the loader does. The value is invalid if the type does not read text by itself.
func parse(t reflect.Type, text string) (reflect.Value, error) {
	value := reflect.New(t)
	into, ok := value.Interface().(encoding.TextUnmarshaler)
	if !ok {
		return reflect.Value{}, nil
	}
	return value.Elem(), into.UnmarshalText([]byte(text))
}

// choices returns the words that a type allows, or nil if it is no enumeration. The code lists
// them only in its refusal of another word, so they are those of the refusal that it accepts.
func choices(t reflect.Type) (words []string) {
	_, refusal := parse(t, "unlisted")
	if t.Kind() != reflect.String || refusal == nil {
		return nil
	}
	for _, word := range regexp.MustCompile(`\b[a-z]+\b`).FindAllString(refusal.Error(), -1) {
		if _, err := parse(t, word); err == nil && !slices.Contains(words, word) {
			words = append(words, word)
		}
	}
	return words
}

// kindOf returns the page's word for a type's values.
func kindOf(t reflect.Type) string {
	switch reflect.Zero(t).Interface().(type) {
	case config.Size:
		return "size"
	case config.Duration:
		return "time"
	case config.Count:
		return "number"
	case bool, config.AdaptiveTTL:
		return "switch"
	case config.Path, config.LogPath:
		return "path"
	case config.Text:
		return "text"
	case config.Address, config.PeerAddress:
		return "address"
	case config.Origin:
		return "[origin](#origins)"
	case config.Preset, config.ClusterName, config.HeaderName, config.RuleName:
		return "name"
	case config.BrokerURLs:
		return "list"
	case []config.Condition:
		return "conditions"
	case []config.Name, []config.PathGlob, []config.Host, []config.MediaType:
		return "patterns"
	case []config.ExactName, []config.HeaderName, []config.EditableHeader, []config.Method:
		return "names"
	}
	if words := choices(t); words != nil {
		return "`" + strings.Join(words, "`, `") + "`"
	}
	return map[reflect.Kind]string{reflect.String: "text", reflect.Slice: "list", reflect.Map: "mapping", reflect.Struct: "mapping"}[t.Kind()]
}
