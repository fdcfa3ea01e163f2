package monitor_test

import (
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"path"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/esi-edge/edge/internal/monitor"
)

func serve(t *testing.T, handler http.Handler) *httptest.Server {
	server := httptest.NewServer(handler)
	t.Cleanup(server.Close)
	return server
}

// ask sends a request with header names and values in turn, and follows redirects.
func ask(t *testing.T, method, url, body string, header ...string) (*http.Response, string) {
	t.Helper()
	request, err := http.NewRequestWithContext(t.Context(), method, url, strings.NewReader(body))
	if err != nil {
		t.Fatal(err)
	}
	for field := range slices.Chunk(header, 2) {
		request.Header.Set(field[0], field[1])
	}
	response, err := http.DefaultClient.Do(request)
	if err != nil {
		t.Fatal(err)
	}
	defer response.Body.Close()
	text, err := io.ReadAll(response.Body)
	if err != nil {
		t.Fatal(err)
	}
	return response, string(text)
}

func TestAnswers(t *testing.T) {
	for _, c := range []struct {
		name, request, body string
		err                 error
		status              int
		says                string
	}{
		{"views", "GET about", "", nil, 200, `"views":["overview","entries","purge"]`},
		{"a view that the source lacks", "GET misses", "", nil, 404, "no such route"},
		{"HEAD", "HEAD snapshot", "", nil, 200, ""},
		{"a purge by GET", "GET purge", "", nil, 405, "use POST"},
		{"limit too small", "GET entries?limit=0", "", nil, 400, "from 1 to 200"},
		{"limit too large", "GET entries?limit=201", "", nil, 400, "from 1 to 200"},
		{"limit no number", "GET entries?limit=all", "", nil, 400, "from 1 to 200"},
		{"both selectors", "GET entries?url=/a&id=b", "", nil, 400, "not by both"},
		{"unknown parameter", "GET entries?tag=b", "", nil, 400, `unknown parameter \"tag\"`},
		{"bad escape", "GET entries?url=%zz", "", nil, 400, "invalid URL escape"},
		{"the source's refusal", "GET entries", "", fmt.Errorf("%w: no cursor", monitor.ErrBadQuery), 400, `"error":"no cursor"`},
		{"a blank ID", "POST matches", `{"ids":[""]}`, nil, 400, `"error":"the ID is empty"`},
		{"a bad URL", "POST matches", `{"urls":["news"]}`, nil, 400, `"error":"the URL \"news\" is neither a path`},
		{"a bad prefix", "POST purge", `{"prefixes":["http:///"]}`, nil, 400, `"error":"the prefix \"http:///\" has no host"`},
		{"the source's failure", "POST purge", `{"all":true}`, errors.New("no broker"), 503, "no broker"},
		{"count", "POST matches", `{"ids":["a"]}`, nil, 200, `"count":2`},
		{"purge", "POST purge", `{"ids":["a"]}`, nil, 200, `{"invalidated":5,"nodes":3}`},
		{"no selector", "POST purge", `{"soft":true}`, nil, 400, "no selector"},
		{"unknown field", "POST purge", `{"all":true,"sofft":true}`, nil, 400, "sofft"},
		{"two messages", "POST purge", `{"all":true}{"all":true}`, nil, 400, "more after its end"},
		{"too large", "POST purge", `{"ids":["` + strings.Repeat("a", 1<<20) + `"]}`, nil, 413, "1 MiB"},
	} {
		t.Run(c.name, func(t *testing.T) {
			source := &recorder{err: c.err}
			method, target, _ := strings.Cut(c.request, " ")
			response, body := ask(t, method, serve(t, monitor.New(source)).URL+"/v1/monitor/"+target, c.body)
			if response.StatusCode != c.status || !strings.Contains(body, c.says) {
				t.Errorf("got %d %s, want %d with %s", response.StatusCode, body, c.status, c.says)
			}
			if purged, want := len(source.Purges()) > 0, target == "purge" && c.status/100 != 4; purged != want {
				t.Errorf("purged: %v, want %v", purged, want)
			}
		})
	}
}

func TestSourceGetsWhatWasAsked(t *testing.T) {
	source := new(recorder)
	api := serve(t, monitor.New(source)).URL + "/v1/monitor/"
	ask(t, "GET", api+"entries?url=%2Fa%3Fx%3D1", "")
	ask(t, "GET", api+"entries?id=b&after=c&limit=200", "")
	if want := []monitor.Query{{URL: "/a?x=1", Limit: 50}, {ID: "b", After: "c", Limit: 200}}; !slices.Equal(source.queries, want) {
		t.Errorf("queries = %+v, want %+v", source.queries, want)
	}
	ask(t, "POST", api+"purge", `{"prefixes":["/news/"],"soft":true}`)
	if got := source.Purges(); len(got) != 1 || got[0].Sender != "127.0.0.1" || !got[0].Soft || got[0].Selectors[0].Value != "/news/" {
		t.Errorf("purges = %+v", got)
	}
}

func TestAnotherSiteCannotPurge(t *testing.T) {
	source := new(recorder)
	server := serve(t, monitor.New(source))
	for _, header := range [][]string{{"Sec-Fetch-Site", "cross-site"}, {"Sec-Fetch-Site", "same-site"}, {"Origin", "https://other.example"}, {"Origin", "null"}} {
		for _, route := range []string{"purge", "matches"} {
			if response, _ := ask(t, "POST", server.URL+"/v1/monitor/"+route, `{"all":true}`, header...); response.StatusCode != http.StatusForbidden {
				t.Errorf("%s with %v: %d, want 403", route, header, response.StatusCode)
			}
		}
	}
	if n := len(source.Purges()) + len(source.counted); n > 0 {
		t.Errorf("%d requests reached the source", n)
	}
	if response, _ := ask(t, "POST", server.URL+"/v1/monitor/purge", `{"all":true}`, "Origin", server.URL); response.StatusCode != http.StatusOK {
		t.Errorf("its own page got %d", response.StatusCode)
	}
}

func TestMountsUnderAnyPath(t *testing.T) {
	for _, prefix := range []string{"/debug/cache", "/debug/cache/"} {
		server := serve(t, http.StripPrefix(prefix, monitor.New(new(bare))))
		response, body := ask(t, "GET", server.URL+prefix, "")
		if response.Request.URL.Path != "/debug/cache/" || !strings.Contains(body, "<title>") {
			t.Errorf("%s led to %s: %.80s", prefix, response.Request.URL, body)
		}
		if _, body := ask(t, "GET", server.URL+"/debug/cache/v1/monitor/about", ""); !strings.Contains(body, `"name":"bare"`) {
			t.Errorf("under %s: %s", prefix, body)
		}
	}
}

// TestFilesAreWhole follows every link and import from the page, as a browser would.
func TestFilesAreWhole(t *testing.T) {
	handler := monitor.New(new(bare))
	server := serve(t, handler)
	links := regexp.MustCompile(`(?:href="|src="|from ')([^"']+)`)
	reached := []string{"/"}
	for i := 0; i < len(reached); i++ {
		response, body := ask(t, "GET", server.URL+reached[i], "")
		policy := response.Header.Get("Content-Security-Policy")
		if response.StatusCode != http.StatusOK || response.Header.Get("Content-Type") == "" {
			t.Errorf("%s: %d, Content-Type %q", reached[i], response.StatusCode, response.Header.Get("Content-Type"))
		}
		if !strings.Contains(policy, "default-src 'none'") || !strings.Contains(policy, "trusted-types 'none'") || strings.Contains(policy, "unsafe") {
			t.Errorf("%s has the policy %q", reached[i], policy)
		}
		for _, link := range links.FindAllStringSubmatch(body, -1) {
			if strings.HasPrefix(link[1], "/") || strings.Contains(link[1], ":") {
				t.Errorf("%s links to %s, which is not relative", reached[i], link[1])
			} else if target := path.Join(path.Dir(reached[i]), link[1]); !slices.Contains(reached, target) {
				reached = append(reached, target)
			}
		}
	}
	for _, route := range handler.Routes() {
		if route.About == "" && !slices.Contains(reached, route.Path) {
			t.Errorf("nothing uses %s", route.Path)
		}
	}
}
