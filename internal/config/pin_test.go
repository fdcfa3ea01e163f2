package config

import (
	"os"
	"path/filepath"
	"strings"
	"testing"
)

func TestPinSettingsThatCannotWorkAreFaults(t *testing.T) {
	t.Parallel()
	for setting, want := range map[string]string{
		"pinned_size: 129MiB":               "more than half of the cache size, 256MiB",
		"pinned_size: 64":                   "give a unit",
		"defaults: {pin: true, pass: true}": "pin beside it has no effect",
	} {
		file := filepath.Join(t.TempDir(), "edge.yaml")
		if err := os.WriteFile(file, []byte("origin: http://127.0.0.1:3000\n"+setting), 0o600); err != nil {
			t.Fatal(err)
		}
		if _, err := Load(&Sources{File: file}); err == nil || !strings.Contains(err.Error(), ":2: ") || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %v, want %q on line 2", setting, err, want)
		}
	}
}
