//go:build cachetests

package cachetests

import (
	"bufio"
	"encoding/json"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/esi-edge/edge/internal/config"
	"github.com/esi-edge/edge/internal/server"
)

const manual = "../../../docs/internals/http-cache-tests.md"

type result struct {
	ID, Kind, Why string
	Needs         []string
	Passed        bool
}

func TestSuiteMissesOnlyWhatTheManualLists(t *testing.T) {
	text, err := os.ReadFile(manual)
	if err != nil {
		t.Fatal(err)
	}
	var excused []string // patterns, from the first column of the table of misses
	for _, row := range regexp.MustCompile("(?m)^\\| (`[^|]+)").FindAllStringSubmatch(string(text), -1) {
		excused = append(excused, strings.Fields(strings.NewReplacer("`", "", ",", "").Replace(row[1]))...)
	}

	results := run(t, startEdge(t, startOrigin(t)))
	passed, total := map[string]int{}, map[string]int{}
	for _, r := range results {
		if r.Kind == "check" {
			continue
		}
		listed := slices.ContainsFunc(excused, func(pattern string) bool {
			matches, _ := path.Match(pattern, r.ID)
			return matches
		})
		total[r.Kind]++
		ok := counts(results, r.ID)
		if ok {
			passed[r.Kind]++
		}
		if ok == listed {
			t.Errorf("%s (%s): counts as passed: %t, listed as a miss: %t; result %s, needs %v", r.ID, r.Kind, ok, listed, r.Why, r.Needs)
		}
	}
	score := fmt.Sprintf("%d of %d required and %d of %d optimal", passed["required"], total["required"], passed["optimal"], total["optimal"])
	if t.Log(score); !strings.Contains(string(text), score) {
		t.Errorf("%s does not give the score: %s", manual, score)
	}
}

// counts reports whether a test passed, and all those that it depends on.
func counts(results []result, id string) bool {
	i := slices.IndexFunc(results, func(r result) bool { return r.ID == id })
	return i >= 0 && results[i].Passed && !slices.ContainsFunc(results[i].Needs, func(need string) bool { return !counts(results, need) })
}

func startOrigin(t *testing.T) (url string) {
	cmd := exec.CommandContext(t.Context(), "node", "serve.mjs")
	cmd.Env = append(os.Environ(), "npm_config_protocol=http", "npm_config_port=0", "npm_config_pidfile="+filepath.Join(t.TempDir(), "pid"))
	cmd.Stderr = os.Stderr
	out, err := cmd.StdoutPipe()
	if err == nil {
		err = cmd.Start()
	}
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = cmd.Wait() }) // the test's context has killed it
	for lines := bufio.NewScanner(out); lines.Scan(); {
		if url, ok := strings.CutPrefix(lines.Text(), "origin "); ok {
			go func() { _, _ = io.Copy(io.Discard, out) }()
			return url
		}
	}
	t.Fatal("the suite's origin did not start; see this package's comment for how to install it")
	return ""
}

// startEdge uses the defaults for all but the addresses.
func startEdge(t *testing.T, origin string) (url string) {
	c, err := config.Load(&config.Sources{Flags: map[string][]string{"origin": {origin}, "listen": {"127.0.0.1:0"}, "admin": {"127.0.0.1:0"}}})
	if err != nil {
		t.Fatal(err)
	}
	s, err := server.Start(c, server.Options{Log: io.Discard})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { s.Shutdown(t.Context()) })
	return "http://" + s.Addr().String()
}

func run(t *testing.T, proxy string) (results []result) {
	cmd := exec.CommandContext(t.Context(), "node", "--no-warnings", "run.mjs", proxy)
	cmd.Stderr = os.Stderr
	out, err := cmd.Output()
	if err == nil {
		err = json.Unmarshal(out, &results)
	}
	if err != nil {
		t.Fatalf("running the suite: %v; it printed %.500s", err, out)
	}
	return results
}
