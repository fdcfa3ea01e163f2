package e2e_test

import (
	"flag"
	"testing"

	"github.com/esi-edge/edge/internal/testing/edgetest"
)

func TestTheEdgeIsVisitedWithTheChosenHTTPVersion(t *testing.T) {
	t.Parallel()
	want := []string{"Via: 1.1 edge", "X-Forwarded-Proto: http"}
	if flag.Lookup("http2").Value.String() == "true" {
		want = []string{"Via: 2 edge", "X-Forwarded-Proto: https"}
	}
	e := edgetest.Start(t, numbered())
	e.Get("/").Is("v1")
	edgetest.Sent(t, e.Origin.Last("/")).Has(want...)
	e.Restart()
	e.Get("/").Is("v2")
	edgetest.Sent(t, e.Origin.Last("/")).Has(want...)
}
