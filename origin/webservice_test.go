package origin_test

import (
	"fmt"
	"io"
	"net/http"
	"strings"
	"testing"

	"github.com/esi-edge/edge/origin"
)

func envelope(prefix, body string) string {
	return fmt.Sprintf(`<%s:Envelope xmlns:%[1]s="http://schemas.xmlsoap.org/soap/envelope/"><%[1]s:Body>%s</%[1]s:Body></%[1]s:Envelope>`, prefix, body)
}

func operation(name, parameters string) string {
	return envelope("s", "<"+name+` xmlns="urn:q">`+parameters+"</"+name+">")
}

// The same policies give the same answers in a server's middleware and in a client's transport.
func TestServiceCallsAreKeyedByTheirBodies(t *testing.T) {
	t.Parallel()
	from := func(source origin.Source, name string, values ...string) origin.Component {
		return origin.Component{Source: source, Name: name, Values: values}
	}
	symbol := from(origin.FromSOAPParameter, "symbol")
	opts := with(
		origin.Policy{
			Names:       []string{"/soap"},
			Rules:       []origin.Rule{keyed(from(origin.FromSOAPOperation, "", "getQuote"), symbol)},
			DependsOn:   []origin.ID{origin.IDOf("quote", symbol)},
			Invalidates: []origin.ID{origin.IDOf("quote", origin.Component{Source: origin.FromSOAPOperation, Values: []string{"urn:q:setQuote"}, IgnoreValue: true}, symbol)},
		},
		policy("/hash", keyed(from(origin.FromSOAPAction, "", "urn:read"), from(origin.FromBody, ""))),
		policy("/json", keyed(from(origin.FromJSON, "/params/0/symbol"))),
	)
	calls := []struct {
		path, body string
		want       int
	}{
		{"/soap", operation("getQuote", "<symbol>a</symbol>"), 1},
		{"/soap", envelope("other", `<q:getQuote xmlns:q="urn:q"><q:trace>7</q:trace><q:symbol>a</q:symbol></q:getQuote>`), 1},
		{"/soap", operation("getQuote", "<symbol><x>a</x></symbol>"), 2},
		{"/soap", operation("getQuote", "<symbol>a</symbol><symbol>b</symbol>"), 3},
		{"/soap", operation("getQuote", "<symbol>fault</symbol>"), 4},
		{"/soap", operation("getQuote", "<symbol>fault</symbol>"), 5},
		{"/soap", operation("setQuote", "<symbol>a</symbol>"), 6},
		{"/soap", operation("getQuote", "<symbol>a</symbol>"), 7},
		{"/soap", "<broken", 8},
		{"/hash", "one", 1}, {"/hash", "two", 2}, {"/hash", "one", 1},
		{"/json", `{"id": 1, "params": [{"symbol": "1"}]}`, 1},
		{"/json", `{"params":[{"symbol":"1"}],"id":2}`, 1},
		{"/json", `{"params": [{"symbol": 1}]}`, 2},
		{"/json", `{"params": [{"symbol": "1", "SYMBOL": "2"}]}`, 3},
		{"/json", `{"params": [{"symbol": "fault"}]}`, 4},
		{"/json", `{"params": [{"symbol": "fault"}]}`, 5},
	}
	service := func(a *app, w http.ResponseWriter, r *http.Request) {
		body, _ := io.ReadAll(r.Body)
		w.Header().Set("X-Run", fmt.Sprint(a.ran(r.URL.Path)))
		switch {
		case !strings.Contains(string(body), "fault"):
			fmt.Fprint(w, len(body) > 0)
		case r.URL.Path == "/json":
			fmt.Fprint(w, `{"error": {"code": 1}}`)
		default:
			fmt.Fprint(w, envelope("s", "<s:Fault/>"))
		}
	}
	server, remote := startApp(t, opts, service), startApp(t, origin.Options{}, service)
	remote.Client = &http.Client{Transport: newCache(t, opts).Transport(remote.Client.Transport)}
	for _, a := range []*app{server, remote} {
		for _, c := range calls {
			got := a.Do(http.MethodPost, c.path, c.body, `SOAPAction: "urn:read"`).Has(fmt.Sprint("X-Run: ", c.want))
			expect(t, "the handler's body was gone", got.Body == "false", false)
		}
	}
	remote.Do(http.MethodPost, "/hash", "one", `SOAPAction: "urn:read"`, "Authorization: Bearer a").Has("X-Run: 3")
	remote.Do(http.MethodPost, "/hash", "one", `SOAPAction: "urn:read"`, "Authorization: Bearer b").Has("X-Run: 4")
	remote.Do(http.MethodPost, "/hash", "one", `SOAPAction: "urn:read"`, "Authorization: Bearer a").Has("X-Run: 3")
}
