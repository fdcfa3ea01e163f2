package server_test

import (
	"encoding/json"
	"maps"
	"net/http"
	"net/url"
	"os"
	"path"
	"path/filepath"
	"reflect"
	"regexp"
	"slices"
	"strings"
	"testing"

	"go.yaml.in/yaml/v3"

	"github.com/esi-edge/edge/internal/explain"
	"github.com/esi-edge/edge/internal/testing/edgetest"
	"github.com/esi-edge/edge/invalidator"
)

// openAPI is as much of a description as it takes to call each operation and check its answer.
type openAPI struct {
	Paths map[string]struct {
		Parameters []parameter
		Get, Post  *operation
	}
	Components struct {
		Parameters map[string]parameter
		Responses  map[string]payload
		Schemas    map[string]*schema
	}
}

type operation struct {
	Security    *[]struct{}
	Parameters  []parameter
	RequestBody payload `yaml:"requestBody"`
	Responses   map[string]payload
}

type parameter struct {
	Ref               string `yaml:"$ref"`
	Name, In, Example string
}

type payload struct {
	Ref     string `yaml:"$ref"`
	Content map[string]struct {
		Schema  *schema
		Example any
	}
}

type schema struct {
	Ref        string `yaml:"$ref"`
	Type       string
	Required   []string
	Properties map[string]*schema
	Items      *schema
}

func readOpenAPI(t *testing.T) (api openAPI) {
	must(t, yaml.Unmarshal([]byte(readFile(t, "../../docs/openapi.yaml")), &api))
	return api
}

// check holds decoded JSON against a schema. A member that the schema lacks is a fault too.
func (api *openAPI) check(t *testing.T, at string, s *schema, value any) {
	t.Helper()
	if s.Ref != "" {
		s = api.Components.Schemas[path.Base(s.Ref)]
	}
	kinds := map[string]string{"object": "map", "array": "slice", "string": "string", "boolean": "bool", "integer": "float64", "number": "float64"}
	if kind := reflect.ValueOf(value).Kind().String(); kind != kinds[s.Type] {
		t.Errorf("%s is a %s, and described as %s", at, kind, s.Type)
		return
	}
	switch value := value.(type) {
	case []any:
		for _, item := range value {
			api.check(t, at+"[]", s.Items, item)
		}
	case map[string]any:
		for _, name := range s.Required {
			if value[name] == nil {
				t.Errorf("%s lacks %s", at, name)
			}
		}
		for name, member := range value {
			if s.Properties[name] != nil {
				api.check(t, at+"."+name, s.Properties[name], member)
			} else if s.Properties != nil {
				t.Errorf("%s.%s is not described", at, name)
			}
		}
	}
}

// example returns the target and the body of an operation's example.
func (api *openAPI) example(t *testing.T, target string, parameters []parameter, op *operation) (_, body string) {
	query := url.Values{}
	for _, p := range slices.Concat(parameters, op.Parameters) {
		if p.Ref != "" {
			p = api.Components.Parameters[path.Base(p.Ref)]
		}
		if target = strings.ReplaceAll(target, "{"+p.Name+"}", p.Example); p.In == "query" && p.Example != "" {
			query.Set(p.Name, p.Example)
		}
	}
	if len(query) > 0 {
		target += "?" + query.Encode()
	}
	for _, content := range op.RequestBody.Content {
		if text, isText := content.Example.(string); isText {
			return target, text
		}
		data, err := json.Marshal(content.Example)
		must(t, err)
		body = string(data)
	}
	return target, body
}

func TestEveryDescribedOperationAnswersAsDescribed(t *testing.T) {
	t.Parallel()
	api, tokenFile := readOpenAPI(t), filepath.Join(t.TempDir(), "token")
	must(t, os.WriteFile(tokenFile, []byte("described"), 0o600))
	e := edgetest.Start(t, func(w http.ResponseWriter, r *http.Request) {
		if r.URL.Path == "/" {
			edgetest.Reply(w, `<esi:choose><esi:when test="1==1"><esi:include src="/cart"/></esi:when></esi:choose>`,
				`Surrogate-Control: max-age=60, content="ESI/1.0", depid="home"`, "Cache-Control: max-age=60, public")
		} else {
			edgetest.Reply(w, "2 items", `Surrogate-Control: max-age=60, cacheid="(,session)"`)
		}
	}, "admin_token_file: "+tokenFile)
	const holder = "Authorization: Bearer described"
	var taken struct{ Fence string }
	must(t, json.Unmarshal([]byte(e.Get(e.AdminURL+"/v1/push", holder).Body), &taken))

	for route, item := range api.Paths {
		for method, op := range map[string]*operation{http.MethodGet: item.Get, http.MethodPost: item.Post} {
			if op == nil {
				continue
			}
			target, body := api.example(t, route, item.Parameters, op)
			body = strings.ReplaceAll(body, "FENCE", taken.Fence)
			if open := e.Do(method, e.AdminURL+target, body).Status != http.StatusUnauthorized; open != (op.Security != nil) {
				t.Errorf("%s %s is open without the token: %t", method, route, open)
			}
			got, want := e.Do(method, e.AdminURL+target, body, holder).HasStatus(http.StatusOK), op.Responses["200"]
			if want.Ref != "" {
				want = api.Components.Responses[path.Base(want.Ref)]
			}
			mediaType, _, _ := strings.Cut(got.Header.Get("Content-Type"), ";")
			if content, described := want.Content[mediaType]; !described {
				t.Errorf("%s %s answers with %s", method, route, mediaType)
			} else if mediaType == "application/json" {
				var answer any
				must(t, json.Unmarshal([]byte(got.Body), &answer))
				api.check(t, method+" "+route+": the answer", content.Schema, answer)
			}
		}
	}
}

func TestEveryRouteAndFieldIsDescribed(t *testing.T) {
	t.Parallel()
	api, e := readOpenAPI(t), edgetest.Start(t, func(http.ResponseWriter, *http.Request) {})
	routes := regexp.MustCompile(`(?m)^(GET|POST) +(/\S+)`).FindAllStringSubmatch(e.Get(e.AdminURL+"/v1").Body, -1)
	if len(routes) == 0 {
		t.Error("no route is listed")
	}
	for _, route := range routes {
		if item := api.Paths[route[2]]; route[1] == http.MethodGet && item.Get == nil || route[1] == http.MethodPost && item.Post == nil {
			t.Errorf("%s is not in docs/openapi.yaml", route[0])
		}
	}
	for _, of := range []reflect.Type{
		reflect.TypeFor[invalidator.Message](), reflect.TypeFor[invalidator.Pattern](), reflect.TypeFor[explain.Report](), reflect.TypeFor[explain.Part](),
	} {
		var names []string
		for _, field := range reflect.VisibleFields(of) {
			if !field.Anonymous {
				names = append(names, strings.TrimSuffix(field.Tag.Get("json"), ",omitempty"))
			}
		}
		if described := slices.Sorted(maps.Keys(api.Components.Schemas[of.Name()].Properties)); !slices.Equal(described, slices.Sorted(slices.Values(names))) {
			t.Errorf("%s has %q, and is described with %q", of, names, described)
		}
	}
}
