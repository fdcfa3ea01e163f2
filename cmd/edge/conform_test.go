package main

import (
	"encoding/json"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/esi-edge/edge/conformance"
	"github.com/esi-edge/edge/internal/testing/loopback"
)

// vacatedAddress is a loopback address that the test has just stopped listening on.
func vacatedAddress(t *testing.T) string {
	l, err := loopback.Listen()
	if err != nil {
		t.Fatal(err)
	}
	defer l.Close()
	return l.Addr().String()
}

func TestConformTestsABuiltInEdge(t *testing.T) {
	t.Parallel()
	var report struct {
		Scores  map[conformance.Kind]conformance.Score
		Results []conformance.Result
	}
	out := expectRun(t, 0, "", "conform", "--json", "--run", "^(include/basic|purge/url)$")
	if err := json.Unmarshal([]byte(out), &report); err != nil {
		t.Fatal(err)
	}
	one := conformance.Score{Passed: 1}
	if report.Scores[conformance.Spec] != one || report.Scores[conformance.Promise] != one || len(report.Results) != 2 || report.Results[0].Source != "ESI 1.0, 3.1" {
		t.Errorf("got %s", out)
	}
}

func TestConformTestsAnotherProxy(t *testing.T) {
	t.Parallel()
	const token = "EDGE_ADMIN_TOKEN=a-token-for-this-test"
	origin := vacatedAddress(t)
	p := startServe(t, token, "serve", "--origin", "http://"+origin)
	args := []string{"conform", p.url, "--origin-listen", origin, "--run", "^purge/url$", "-v"}
	expectRun(t, 0, "skipped  purge/url", args...)
	args = append(args, "--admin", p.admin)
	expectRun(t, 0, "passed   purge/url", append([]string{token}, args...)...)
	expectRun(t, 1, "trying the gateway", args...)
	expectRun(t, 1, "without asking the suite's origin", "conform", p.url, "--origin-listen", "127.0.0.1:0")
}

func TestConformReportsFailures(t *testing.T) {
	t.Parallel()
	folder := t.TempDir()
	expectRun(t, 1, "holds no .case file", "conform", "--cases", folder)
	for want, script := range map[string]string{"line 4: status is 404": "get /page\nexpect 200", "mine.case:3: unknown command": "fetch /page"} {
		if err := os.WriteFile(filepath.Join(folder, "mine.case"), []byte("# Mine.\npromise mine\n"+script), 0o600); err != nil {
			t.Fatal(err)
		}
		expectRun(t, 1, want, "conform", "--cases", folder)
	}
	out := expectRun(t, 1, "cannot reach the proxy", "conform", "http://"+vacatedAddress(t), "--origin-listen", "127.0.0.1:0")
	if strings.Count(out, "\n") != 1 {
		t.Errorf("more than one line: %q", out)
	}
}

func TestConformRefusesWrongUsage(t *testing.T) {
	t.Parallel()
	expectRun(t, 2, "no case matches", "conform", "--run", "no-such-case")
	expectRun(t, 2, "--run:", "conform", "--run", "(")
	expectRun(t, 2, "--timeout", "conform", "--timeout", "0s")
	expectRun(t, 2, "need a proxy's URL", "conform", "--origin-listen", "127.0.0.1:0")
	expectRun(t, 2, "must be http://", "conform", "no-scheme", "--origin-listen", "127.0.0.1:0")
}
