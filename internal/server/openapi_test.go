package server_test

import (
	"encoding/json"
	"fmt"
	"maps"
	"net/http"
	"net/url"
	"path"
	"reflect"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"

	"go.yaml.in/yaml/v3"

	"github.com/esi-edge/edge/internal/explain"
	"github.com/esi-edge/edge/internal/testing/brokertest"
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
	Headers map[string]struct{ Example string }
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

// checkResponse holds a real response against the one that an operation describes for its status.
func (api *openAPI) checkResponse(t *testing.T, name string, op *operation, got *edgetest.Response) {
	t.Helper()
	name = fmt.Sprint(name, ": the ", got.Status)
	want, described := op.Responses[strconv.Itoa(got.Status)]
	if !described {
		t.Errorf("%s is not described: %s", name, got.Body)
		return
	}
	if want.Ref != "" {
		want = api.Components.Responses[path.Base(want.Ref)]
	}
	for header, about := range want.Headers {
		if !slices.Contains(got.Header.Values(header), about.Example) {
			t.Errorf("%s lacks %s: %s", name, header, about.Example)
		}
	}
	mediaType, _, _ := strings.Cut(got.Header.Get("Content-Type"), ";")
	if content, described := want.Content[mediaType]; !described {
		t.Errorf("%s is %s", name, mediaType)
	} else if mediaType == "application/json" {
		var answer any
		must(t, json.Unmarshal([]byte(got.Body), &answer))
		api.check(t, name, content.Schema, answer)
	}
}

// Each operation is sent in every way that can change its answer. Every answer must be described,
// and every described one must have come.
func TestEveryOperationAnswersAsDescribed(t *testing.T) {
	t.Parallel()
	api, settings := readOpenAPI(t), withToken(t)+"\nlimits: {gateway_request: 1KiB}"
	site := func(w http.ResponseWriter, r *http.Request) {
		if r.URL.Path == "/" {
			edgetest.Reply(w, `<esi:choose><esi:when test="1==1"><esi:include src="/cart"/></esi:when></esi:choose>`,
				`Surrogate-Control: max-age=60, content="ESI/1.0", depid="home"`, "Cache-Control: max-age=60, public")
		} else {
			edgetest.Reply(w, "2 items", `Surrogate-Control: max-age=60, cacheid="(,session)"`)
		}
	}
	e := edgetest.Start(t, site, settings)
	cutOff := edgetest.Start(t, site, settings, "cluster: "+brokertest.NewRelay(t, "").URL())
	const bearer = "Authorization: Bearer " + token
	var taken struct{ Fence string }
	must(t, json.Unmarshal([]byte(e.Get(e.AdminURL+"/v1/push", bearer).Body), &taken))

	for route, item := range api.Paths {
		for method, op := range map[string]*operation{http.MethodGet: item.Get, http.MethodPost: item.Post} {
			if op == nil {
				continue
			}
			target, body := api.example(t, route, item.Parameters, op)
			body = strings.ReplaceAll(body, "FENCE", taken.Fence)
			anonymous := e.Do(method, e.AdminURL+target, body)
			if open := anonymous.Status != http.StatusUnauthorized; open != (op.Security != nil) {
				t.Errorf("%s %s is open without the token: %t", method, route, open)
			}
			answers := []*edgetest.Response{
				anonymous,
				e.Do(method, e.AdminURL+target, body, bearer).HasStatus(http.StatusOK),
				e.Do(method, e.AdminURL+target, body, bearer+"x"),
				e.Do(method, e.AdminURL+target, body, bearer, "Origin: https://other.example"),
				e.Do(method, e.AdminURL+pathParameter.ReplaceAllString(route, "%00"), "malformed", bearer),
				e.Do(method, e.AdminURL+target, strings.Repeat(" ", 2<<10), bearer),
				cutOff.Do(method, cutOff.AdminURL+target, body, bearer),
			}
			unseen := maps.Clone(op.Responses)
			for _, got := range answers {
				api.checkResponse(t, method+" "+route, op, got)
				delete(unseen, strconv.Itoa(got.Status))
			}
			for status := range unseen {
				t.Errorf("%s %s is described with a %s, which never came", method, route, status)
			}
		}
	}
}

var pathParameter = regexp.MustCompile(`\{\w+\}`)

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
