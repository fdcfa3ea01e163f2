package server_test

import (
	"testing"

	"github.com/esi-edge/edge/internal/testing/pace"
)

func TestMain(m *testing.M) {
	pace.Overlap()
	m.Run()
}
