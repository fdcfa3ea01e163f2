//go:build postgres

package ledger

import (
	"strings"
	"testing"

	"github.com/esi-edge/edge/loadtest/internal/postgres"
)

func newDatabase(t *testing.T) string {
	server := must(postgres.Start(t.Context()))
	t.Cleanup(server.Stop)
	return must(server.NewDatabase(t.Context()))
}

func TestAnErrorShowsNoPassword(t *testing.T) {
	url := strings.Replace(newDatabase(t), "trade:", "trade:wrong-secret", 1)
	if _, err := Open(t.Context(), url, Options{Symbols: 1}); err == nil || strings.Contains(err.Error(), "wrong-secret") || !strings.Contains(err.Error(), "password") {
		t.Errorf("got %v", err)
	}
}
