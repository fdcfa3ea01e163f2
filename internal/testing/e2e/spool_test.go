package e2e_test

import (
	"fmt"
	"io"
	"net/http"
	"path/filepath"
	"strings"
	"testing"

	. "github.com/esi-edge/edge/internal/testing/edgetest" //nolint:revive // the tests read as scripts
)

func TestFillsWithoutATemporaryDirectoryAreBoundedAndLogged(t *testing.T) {
	t.Setenv("TMPDIR", filepath.Join(t.TempDir(), "missing"))
	body, gate := prose("large", 1_500_000), NewGate(t)
	e := Start(t, func(w http.ResponseWriter, r *http.Request) {
		if r.URL.Path == "/chunked" {
			Reply(w, body, public)
			return
		}
		Reply(w, body[:len(body)-10], public, fmt.Sprint("Content-Length: ", len(body)))
		if Flush(w); r.URL.Path == "/held" {
			gate.Pass(r)
		}
		_, _ = io.WriteString(w, body[len(body)-10:])
	}, "cache_size: 8MiB")
	warnings := func(text string) int { return strings.Count(e.Log(), text) }
	wantCount(t, "warnings at the start", warnings("no usable temporary directory"), 1)

	held := e.Go("/held")
	Eventually(t, "a warning", func() bool { return warnings("cannot write a temporary file") > 0 })
	e.Get("/known").Is(body)
	e.Get("/chunked").Is(body)
	wantCount(t, "refusals", e.Metric(`edge_not_stored_total{reason="busy"}`), 2)
	wantCount(t, "warnings", warnings("cannot write a temporary file"), 1)

	gate.Open()
	held().Is(body)
	for _, path := range []string{"/held", "/known", "/chunked"} {
		Eventually(t, "a hit", func() bool { return strings.Contains(e.Get(path).Is(body).Header.Get("Cache-Status"), "hit") })
	}
}
