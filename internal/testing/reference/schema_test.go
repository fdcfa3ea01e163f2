package reference_test

import (
	"encoding/json"
	"reflect"
	"regexp"
	"slices"
	"strings"
	"testing"

	"go.yaml.in/yaml/v3"

	"github.com/esi-edge/edge/internal/config"
	"github.com/esi-edge/edge/internal/testing/reference"
)

const schemaFile = root + "docs/edge.schema.json"

// schema is the part of JSON Schema that is needed. It is draft 7, which every release of
// yaml-language-server reads.
type schema struct {
	Dialect     string `json:"$schema,omitempty"`
	Comment     string `json:"$comment,omitempty"`
	Title       string `json:"title,omitempty"`
	Description string `json:"description,omitempty"`
	Default     any    `json:"default,omitempty"`

	Ref     string    `json:"$ref,omitempty"`
	AllOf   []*schema `json:"allOf,omitempty"`
	AnyOf   []*schema `json:"anyOf,omitempty"`
	Type    []string  `json:"type,omitempty"`
	Enum    []any     `json:"enum,omitempty"`
	Minimum *int      `json:"minimum,omitempty"`
	Pattern string    `json:"pattern,omitempty"`
	// Advice is what an editor shows in place of the pattern.
	Advice string  `json:"patternErrorMessage,omitempty"`
	Items  *schema `json:"items,omitempty"`

	Properties        map[string]*schema `json:"properties,omitempty"`
	PatternProperties map[string]*schema `json:"patternProperties,omitempty"`
	// Others is false or a *schema.
	Others        any `json:"additionalProperties,omitempty"`
	MinProperties int `json:"minProperties,omitempty"`
	MaxProperties int `json:"maxProperties,omitempty"`

	Definitions map[string]*schema `json:"definitions,omitempty"`
}

func ofType(types ...string) *schema        { return &schema{Type: types} }
func ref(name string) *schema               { return &schema{Ref: "#/definitions/" + name} }
func anyOf(alternatives ...*schema) *schema { return &schema{AnyOf: alternatives} }

func oneOrList(item *schema) *schema {
	return anyOf(item, &schema{Type: []string{"array"}, Items: item})
}

// mapping allows a << merge, for validators that see it before it is resolved.
func mapping(others any) *schema {
	return &schema{Type: []string{"object"}, Others: others, PatternProperties: map[string]*schema{"^<<$": ofType("object", "array")}}
}

// plainValues defines the kinds of the page's "Values". The loader reads every scalar as text, so
// a number is as good as a string. Units are left to edge check.
func plainValues() map[string]*schema {
	return map[string]*schema{
		"text": ofType("string", "number", "boolean"),
		"size": {
			Type: []string{"string", "number"}, Minimum: new(1),
			Pattern: `^[0-9.]+ *([BKMGTbkmgt][A-Za-z]*)?$`, Advice: "Write a size such as 512MB or 1.5GiB.",
		},
		"time": {
			Type: []string{"string", "number"}, Minimum: new(0),
			Pattern: `^([0-9.]+|([0-9.]+ *[A-Za-z]+ *)+)$`, Advice: "Write a time such as 90s, 1h30m or 2d.",
		},
		"number": {
			Type: []string{"string", "integer"}, Minimum: new(1),
			Pattern: `^[1-9][0-9,_ ]*$`, Advice: "Write a whole number above zero.",
		},
		"switch":    {Enum: []any{true, false, "yes", "no", "on", "off"}},
		"condition": anyOf(ref("text"), &schema{Type: []string{"object"}, Others: ref("text"), MinProperties: 1, MaxProperties: 1}),
	}
}

// generator takes the shape of each key from the code, and its words from the page.
type generator struct {
	rows        map[place]row
	definitions map[string]*schema
}

func generateSchema(t *testing.T) *schema {
	g := generator{readRows(t), plainValues()}
	top := g.object(reflect.TypeFor[config.Config](), place{})
	top.Dialect, top.Title = "http://json-schema.org/draft-07/schema#", "edge configuration"
	top.Comment = "Generated from internal/config and " + pageFile + " by: go test ./internal/testing/reference -update"
	top.Type = append(top.Type, "null")
	top.PatternProperties["^x-"] = &schema{Description: "edge ignores this key, so it can hold YAML anchors."}
	top.Definitions = g.definitions
	return top
}

// value follows the forms that the loader's decoder.value takes.
func (g *generator) value(t reflect.Type, at place) *schema {
	switch reflect.Zero(t).Interface().(type) {
	case config.Size, config.Duration, config.Count, config.Text, bool:
		return ref(kindOf(t))
	case config.Condition:
		return ref("condition")
	case config.Networks, config.Purgers, config.BrokerURLs:
		return oneOrList(ofType("string"))
	case config.OriginURL, config.IncludeHost, config.PathGlob:
		return ofType("string")
	case config.Origin:
		// An editor reports the mistakes of the first alternative, and a mapping's say the most.
		return anyOf(g.defined(t, at), oneOrList(ofType("string")))
	case config.TestRequest, config.ErrorPage:
		return anyOf(g.object(t, at), ofType("string"))
	case config.AdaptiveTTL:
		return anyOf(g.object(t, at), ref("switch"))
	case config.UserContext:
		return anyOf(g.object(t, at), &schema{Enum: []any{"off", "no", false}})
	}
	switch t.Kind() {
	case reflect.Pointer:
		return g.value(t.Elem(), at)
	case reflect.Slice:
		return oneOrList(g.value(t.Elem(), at))
	case reflect.Map:
		return mapping(g.value(t.Elem(), at))
	case reflect.Struct:
		return g.defined(t, at)
	}
	var enumeration schema
	for _, word := range choices(t) {
		enumeration.Enum = append(enumeration.Enum, word)
	}
	if enumeration.Enum == nil {
		return ref("text")
	}
	return &enumeration
}

func (g *generator) defined(t reflect.Type, at place) *schema {
	if g.definitions[t.Name()] == nil {
		g.definitions[t.Name()] = g.object(t, at)
	}
	return ref(t.Name())
}

func (g *generator) object(t reflect.Type, at place) *schema {
	object := mapping(false)
	object.Properties = map[string]*schema{}
	for _, k := range keysOf(t, at) {
		if t == reflect.TypeFor[config.Route]() && k.heading == "Settings" {
			object.Properties[k.field] = ref("Settings/properties/" + k.field)
		} else {
			object.Properties[k.field] = g.property(k)
		}
	}
	return object
}

var link = regexp.MustCompile(`\[([^]]*)\]\([^)]*\)`)

func (g *generator) property(k key) *schema {
	s, r := g.value(k.typ, k.place), g.rows[k.place]
	if slices.Contains([]string{"routes", "sites", "defaults", "limits", "origins", "on_request", "on_fetch", "on_deliver", "error_pages", "tests"}, k.field) {
		s = anyOf(s, ofType("null")) // a section whose lines are all commented out
	}
	if s.Ref != "" { // draft 7 ignores whatever stands beside a $ref
		s = &schema{AllOf: []*schema{s}}
	}
	s.Description = link.ReplaceAllString(r.meaning, "$1")
	if r.initial != "" {
		s.Description += " Default: " + r.initial + "."
	}
	if text, ok := literal(r.initial); ok && yaml.Unmarshal([]byte(text), &s.Default) != nil {
		s.Default = text
	}
	if k.flag != "" {
		s.Description += " --" + k.flag + " and " + config.Variable(k.flag) + " override it."
	}
	if k.restart {
		s.Description += " A change needs a restart."
	}
	s.Description = strings.ReplaceAll(s.Description, "`", "") // editors show it as plain text
	return s
}

func TestTheSchemaIsCurrent(t *testing.T) { // not parallel: with -update it writes what other tests read
	var text strings.Builder
	encoder := json.NewEncoder(&text)
	encoder.SetEscapeHTML(false)
	encoder.SetIndent("", "  ")
	if err := encoder.Encode(generateSchema(t)); err != nil {
		t.Fatal(err)
	}
	reference.Generated(t, schemaFile, text.String(), "./internal/testing/reference")
}
