package origin_test

import (
	"fmt"
	"net/http"
	"testing"

	"github.com/esi-edge/edge/origin"
)

func TestFragmentGetsTheSameHeaderWithAndWithoutAnEdge(t *testing.T) {
	t.Parallel()
	names := []string{"Content-Currency", "If-Range", "Content-Language", "Digest", "X-HTTP-Method-Override", "X-Original-URL"}
	a := startApp(t, with(policy("/page", origin.Rule{Edge: true})), func(a *app, w http.ResponseWriter, r *http.Request) {
		if r.URL.Path == "/page" {
			fmt.Fprint(w, a.cache.Include("/part"))
			return
		}
		for _, name := range names {
			fmt.Fprint(w, r.Header.Get(name))
		}
	})
	var lines []string
	for _, name := range names {
		lines = append(lines, name+": /"+name)
	}
	for _, base := range []string{a.direct, a.URL} {
		expect(t, base, a.Get(base+"/page", lines...).HasStatus(http.StatusOK).Body, "/Content-Currency")
	}
}
