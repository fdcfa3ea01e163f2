package origin_test

import (
	"context"
	"fmt"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/esi-edge/edge/origin"
	"github.com/esi-edge/edge/surrogate"
)

func TestAPagesLastSecondIsNotSentToAnEdge(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		cache, err := origin.New(origin.Options{Policies: []origin.Policy{{Names: []string{"/"}, Rules: []origin.Rule{{Edge: true}}}}})
		if err != nil {
			t.Fatal(err)
		}
		defer cache.Close()
		runs := 0
		count := origin.Command(cache, "count", origin.CommandOptions[int]{Key: func(int) (string, bool) { return "", true }, TTL: 5 * time.Second},
			func(context.Context, int) (int, error) {
				runs++
				return runs, nil
			})
		site := cache.Handler(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			n, _ := count(r.Context(), 0)
			fmt.Fprint(w, n)
		}))
		for _, step := range []struct {
			after                     time.Duration
			capability, body, control string
		}{
			{0, `edge="ESI/1.0 ESI/1.0+"`, "1", "max-age=5"},
			{3500 * time.Millisecond, `edge="ESI/1.0 ESI/1.0+"`, "1", "max-age=1"},
			{time.Second, "", "1", ""},
			{0, `edge="ESI/1.0 ESI/1.0+"`, "2", "max-age=5"},
		} {
			time.Sleep(step.after)
			request, answer := httptest.NewRequest(http.MethodGet, "/", nil), httptest.NewRecorder()
			request.Header.Set(surrogate.CapabilityHeader, step.capability)
			site.ServeHTTP(answer, request)
			if control := answer.Header().Get(surrogate.ControlHeader); answer.Body.String() != step.body || !strings.Contains(control, step.control) {
				t.Errorf("%+v: got %q with %q", step, answer.Body, control)
			}
		}
	})
}
