package esihttp_test

import (
	"fmt"
	"maps"
	"net/http"
	"net/http/httptest"
	"slices"
	"testing"

	"github.com/esi-edge/edge/esi/esihttp"
)

func TestAnIncludeGetsNothingThatIsAboutThePagesRequest(t *testing.T) {
	handler := esihttp.Middleware(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if r.URL.Path == "/part" {
			fmt.Fprint(w, slices.Sorted(maps.Keys(r.Header)))
			return
		}
		w.Header().Set("Surrogate-Control", `content="ESI/1.0"`)
		fmt.Fprint(w, `<esi:include src="/part"/>`)
	}))
	r, w := httptest.NewRequest(http.MethodPost, "/page", nil), httptest.NewRecorder()
	for _, name := range []string{"X-Kept", "If-Match", "Range", "Content-Type", "Digest", "X-HTTP-Method-Override", "X-Original-URL"} {
		r.Header.Set(name, "x")
	}
	handler.ServeHTTP(w, r)
	if got := w.Body.String(); got != "[Surrogate-Capability X-Kept]" {
		t.Errorf("the fragment got %s", got)
	}
}
