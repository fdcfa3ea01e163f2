package e2e_test

import (
	"testing"

	"github.com/esi-edge/edge/internal/testing/edgetest"
)

func TestTheEdgeIsVisitedWithTheChosenHTTPVersion(t *testing.T) {
	t.Parallel()
	want := map[int][]string{
		1: {"Via: 1.1 edge", "X-Forwarded-Proto: http"},
		2: {"Via: 2 edge", "X-Forwarded-Proto: https"},
		3: {"Via: 3 edge", "X-Forwarded-Proto: https"},
	}[edgetest.HTTPVersion()]
	e := edgetest.Start(t, numbered())
	e.Get("/").Is("v1")
	edgetest.Sent(t, e.Origin.Last("/")).Has(want...)
	e.Restart()
	e.Get("/").Is("v2")
	edgetest.Sent(t, e.Origin.Last("/")).Has(want...)
}
