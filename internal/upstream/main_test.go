package upstream_test

import (
	"testing"

	"github.com/esi-edge/edge/internal/testing/pace"
)

// Some tests wait for lookups, and for idle connections to close.
func TestMain(m *testing.M) {
	pace.Overlap()
	m.Run()
}
