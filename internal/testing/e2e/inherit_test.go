package e2e_test

import (
	"net/http"
	"testing"

	"github.com/esi-edge/edge/internal/testing/edgetest"
)

func TestIncludesInheritTheQuery(t *testing.T) {
	t.Parallel()
	echo := func(w http.ResponseWriter, r *http.Request) { edgetest.Reply(w, "["+r.URL.RawQuery+"]", public) }
	foreign := edgetest.NewOrigin(t, echo)
	e := edgetest.Start(t, func(w http.ResponseWriter, r *http.Request) {
		switch r.URL.Path {
		case "/page", "/plain":
			edgetest.Reply(w, include("/outer?a=own")+include(foreign.URL+"/far"), template+`, cacheid="()"`)
		case "/outer":
			edgetest.Reply(w, include("/inner"), template)
		default:
			echo(w, r)
		}
	}, "include_hosts: "+foreign.URL, "routes: [{path: /page, esi_inherit_query: true}]")
	e.Get("/page?%61=1&b=2&b=3").Is("[a=own&b=2&b=3][]")
	e.Get("/plain?b=2").Is("[][]")
	for range 100 { // by when a page that could have a plan has one
		e.Get("/page?b=4").Is("[a=own&b=4][]")
	}
	e.Get("/page?b=5").Is("[a=own&b=5][]").Cached("hit")
}
