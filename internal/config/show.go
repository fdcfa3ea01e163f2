package config

import (
	"cmp"
	"fmt"
	"reflect"
	"slices"
	"strings"

	"go.yaml.in/yaml/v3"
)

const hidden = "***"

// Show writes a configuration as YAML, with its defaults and without what may be a secret: a
// broker's credentials, the values of conditions and of headers that go to an origin, and the texts of rules.
func (c *Config) Show() string {
	var text strings.Builder
	encoder := yaml.NewEncoder(&text)
	encoder.SetIndent(2)
	if err := encoder.Encode(shown(reflect.ValueOf(c))); err != nil {
		return err.Error()
	}
	return text.String()
}

func scalar(value any) *yaml.Node { return &yaml.Node{Kind: yaml.ScalarNode, Value: fmt.Sprint(value)} }

func shown(v reflect.Value) *yaml.Node {
	if text, isScalar := scalarText(v.Interface()); isScalar {
		return scalar(text)
	}
	node := &yaml.Node{Kind: yaml.MappingNode}
	switch v.Kind() {
	case reflect.Pointer:
		return shown(v.Elem())
	case reflect.Slice:
		node.Kind, node.Style = yaml.SequenceNode, yaml.FlowStyle
		for _, item := range v.Seq2() {
			node.Content = append(node.Content, shown(item))
			if node.Content[0].Kind != yaml.ScalarNode {
				node.Style = 0
			}
		}
	case reflect.Map:
		for _, key := range slices.SortedFunc(v.Seq(), func(a, b reflect.Value) int { return cmp.Compare(a.String(), b.String()) }) {
			node.Content = append(node.Content, scalar(key), shown(v.MapIndex(key)))
		}
	case reflect.Struct:
		node.Content = shownFields(v)
	default:
		return scalar(v)
	}
	return node
}

func shownFields(v reflect.Value) (pairs []*yaml.Node) {
	for field, value := range v.Fields() {
		switch name := field.Tag.Get("yaml"); {
		case name == "" || name == "-" || value.IsZero():
		case name == ",inline":
			pairs = append(pairs, shownFields(value)...)
		default:
			node := shown(value)
			if name == "set_request_headers" {
				for i := 1; i < len(node.Content); i += 2 {
					node.Content[i] = scalar(hidden)
				}
			}
			pairs = append(pairs, scalar(name), node)
		}
	}
	return pairs
}

// scalarText formats the types whose YAML form differs from their Go value.
func scalarText(value any) (_ string, isScalar bool) {
	switch value := value.(type) {
	case BrokerURLs:
		return value.withoutCredentials(), true
	case Condition:
		if value.Value == "*" {
			return value.Name, true
		}
		return value.Name + "=" + hidden, true
	case Text:
		return hidden, true
	case IncludeHost:
		return value.Scheme + "://" + value.Host, true
	case Status:
		return strings.Replace(string(value), "*", "xx", 1), true
	case Origin:
		return value.reference, value.reference != ""
	case UserContext:
		return "off", value.off
	case AdaptiveTTL:
		return map[bool]string{true: "off", false: "on"}[value.off], value.Min == nil && value.Max == nil
	case fmt.Stringer:
		return value.String(), true
	}
	return "", false
}

// withoutCredentials drops all before the last "@", since a password may hold anything.
func (u BrokerURLs) withoutCredentials() string {
	urls := strings.Split(string(u), ",")
	for i, url := range urls {
		if at := strings.LastIndexByte(url, '@'); at >= 0 {
			urls[i] = hidden + url[at:]
		} else if slices.ContainsFunc(urls[i:], func(later string) bool { return strings.Contains(later, "@") }) {
			urls[i] = hidden
		}
	}
	return strings.Join(urls, ",")
}
