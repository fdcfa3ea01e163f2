package e2e_test

import (
	"net/http"
	"strings"
	"testing"

	"github.com/esi-edge/edge/internal/testing/edgetest"
)

func TestAPageAndItsIncludesShareOneRequestIDAndTrace(t *testing.T) {
	t.Parallel()
	other := edgetest.NewOrigin(t, func(w http.ResponseWriter, _ *http.Request) { edgetest.Reply(w, "c") })
	e := edgetest.Start(t, explained{
		"/":  {`<esi:include src="/a"/><esi:include src="` + other.URL + `/c"/>`, minuteTemplate},
		"/a": {`<esi:include src="/b"/>`, edgetest.ESI},
		"/b": {"b"},
	}.serve, "include_hosts: "+other.URL, "access_log: stdout", "access_log_format: json")
	shared := func(name string) string {
		t.Helper()
		a, b, c := e.Origin.Last("/a").Header.Values(name), e.Origin.Last("/b").Header.Get(name), other.Last("/c").Header.Get(name)
		if strings.Join(a, ",") != b || b != c {
			t.Errorf("the includes had %s %q, %q and %q", name, a, b, c)
		}
		return b
	}
	e.Get("/").Is("bc")
	first := shared("X-Request-Id")
	if len(first) != 32 || first != e.Origin.Last("/").Header.Get("X-Request-Id") || shared("Traceparent") != "" {
		t.Errorf("the page had another ID than %q, or a trace was made up", first)
	}
	edgetest.Eventually(t, "the ID in the access log", func() bool { return strings.Contains(e.Log(), `"request_id":"`+first+`"`) })

	e.Get("/").Cached("hit")
	if second := shared("X-Request-Id"); len(second) != 32 || second == first {
		t.Errorf("the next visit had the ID %q", second)
	}
	const trace = "00-11111111111111111111111111111111-2222222222222222-01"
	e.Get("/", "X-Request-Id: mine", "Traceparent: "+trace)
	if shared("X-Request-Id") != "mine" || shared("Traceparent") != trace {
		t.Error("the visitor's own ID or trace was not passed on")
	}
}

func TestARequestIDIsNeitherStoredNorKeyed(t *testing.T) {
	t.Parallel()
	e := edgetest.Start(t, func(w http.ResponseWriter, r *http.Request) {
		edgetest.Reply(w, "x", forAMinute, "X-Request-Id: "+r.Header.Get("X-Request-Id"))
	}, "routes: [{path: /without, remove_request_headers: x-request-id}]")
	e.Get("/", "X-Request-Id: mine").Has("X-Request-Id: mine")
	if got := e.Get("/").Cached("hit").Header.Get("X-Request-Id"); got != "" {
		t.Errorf("a hit has another visit's ID, %q", got)
	}
	e.Get("/without")
	if got := e.Origin.Last("/without").Header.Get("X-Request-Id"); got != "" {
		t.Errorf("the route removes the ID, and the origin got %q", got)
	}
}
