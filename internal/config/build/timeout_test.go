package build_test

import (
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/esi-edge/edge/internal/config"
	"github.com/esi-edge/edge/internal/config/build"
	"github.com/esi-edge/edge/internal/httpmsg"
)

func TestAPresetsOriginTimeoutYieldsToTheUsers(t *testing.T) {
	t.Parallel()
	for _, c := range []struct {
		file, variable string
		flag           []string
		want           time.Duration
	}{
		{want: 10 * time.Minute},
		{file: "origin_timeout: 30s", want: 30 * time.Second},
		{file: "defaults: {origin_timeout: 1m}", want: time.Minute},
		{variable: "2m", want: 2 * time.Minute},
		{flag: []string{"3m"}, want: 3 * time.Minute},
	} {
		file := filepath.Join(t.TempDir(), "edge.yaml")
		if err := os.WriteFile(file, []byte("origin: http://app\npreset: magento\n"+c.file), 0o600); err != nil {
			t.Fatal(err)
		}
		variables := map[string]string{"EDGE_ORIGIN_TIMEOUT": c.variable}
		loaded, err := config.Load(&config.Sources{
			File: file, Flags: map[string][]string{"origin-timeout": c.flag}, Getenv: func(name string) string { return variables[name] },
		})
		if err != nil {
			t.Fatal(err)
		}
		table, _, err := build.Table(loaded)
		if err != nil {
			t.Fatal(err)
		}
		var arena httpmsg.Arena
		for _, path := range []string{"/", "/checkout/"} {
			if got := table.Site(&arena, "shop").Route(&arena, "GET", path, nil).OriginTimeout; got != c.want {
				t.Errorf("%+v: %s waits %v", c, path, got)
			}
		}
	}
}
