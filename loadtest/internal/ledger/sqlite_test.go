//go:build !postgres

package ledger

import (
	"path/filepath"
	"testing"
)

func newDatabase(t *testing.T) string { return filepath.Join(t.TempDir(), "odd #1 100%.db") }
