package main

import (
	"encoding/json"
	"encoding/pem"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"syscall"
	"testing"

	"github.com/esi-edge/edge/internal/testing/edgetest"
	"github.com/esi-edge/edge/loadtest"
)

func loadtestFile(t *testing.T, content string) string {
	path := filepath.Join(t.TempDir(), "list.txt")
	if err := os.WriteFile(path, []byte(content), 0o600); err != nil {
		t.Fatal(err)
	}
	return path
}

func TestLoadtestCountsTheHitsOfAnEdge(t *testing.T) {
	t.Parallel()
	e := edgetest.Start(t, func(w http.ResponseWriter, _ *http.Request) {
		edgetest.Reply(w, "mine", `Surrogate-Control: max-age=600, cacheid="(,session)"`)
	})
	page := filepath.Join(t.TempDir(), "report.html")
	output := expectRun(t, 0, "", "loadtest", loadtestFile(t, "\ufeff/a\r\n/b\r\n"), "--base", e.URL, "-c", "1", "-n", "40",
		"--users", "5", "--user-cookie", "session", "-H", "X-Test: 1", "--host", "shop.test", "--json", "--html", page)
	var r loadtest.Report
	if err := json.Unmarshal([]byte(output), &r); err != nil { // progress would spoil it
		t.Fatal(err, output)
	}
	if r.Responses != 40 || r.Cache.Hits != 30 || e.Origin.Count("/a") != 5 {
		t.Errorf("the origin made /a %d times: %s", e.Origin.Count("/a"), output)
	}
	if last := e.Origin.Last("/b"); last.Host != "shop.test" || last.Header.Get("X-Test") != "1" {
		t.Errorf("the origin got %+v", last)
	}
	if html, err := os.ReadFile(page); !strings.Contains(string(html), "75.0% (30 of 40)") {
		t.Errorf("the page: %s, %v", html, err)
	}
}

func TestLoadtestPurgesWithTheToken(t *testing.T) {
	t.Parallel()
	origin := edgetest.NewOrigin(t, func(w http.ResponseWriter, _ *http.Request) {
		edgetest.Reply(w, "page", `Surrogate-Control: max-age=600, depid="p"`)
	})
	const token = "EDGE_ADMIN_TOKEN=a-token-that-is-long-enough"
	p := startServe(t, token, "serve", "--origin", origin.URL)
	args := []string{"loadtest", p.url, "-c", "1", "-n", "1", "--admin", p.admin, "--purge-id", "p"}
	expectRun(t, 1, "the token is missing or wrong", args...)
	for range 2 {
		expectRun(t, 0, " sent, 0 failed", append([]string{token}, args...)...)
	}
	if got := origin.Count("/"); got < 2 {
		t.Errorf("the origin made the page %d times, want it anew for each run", got)
	}
}

func TestLoadtestTLS(t *testing.T) {
	t.Parallel()
	server := httptest.NewTLSServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if r.Header.Get("Authorization") != "Bearer a" {
			w.WriteHeader(http.StatusForbidden)
		}
	}))
	defer server.Close()
	ca := loadtestFile(t, string(pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: server.Certificate().Raw})))
	expectRun(t, 1, "certificate", "loadtest", server.URL, "-n", "2")
	expectRun(t, 1, "no request succeeded", "loadtest", server.URL, "-n", "2", "--insecure")
	expectRun(t, 0, "200: 2", "loadtest", server.URL, "-n", "2", "--ca-file", ca,
		"--user-header", "Authorization", "--users-file", loadtestFile(t, "# tokens\r\n Bearer a \r\n"))
}

func TestLoadtestReportsAfterCtrlC(t *testing.T) {
	t.Parallel()
	if runtime.GOOS == "windows" {
		t.Skip("a process cannot be sent an interrupt")
	}
	origin := edgetest.NewOrigin(t, func(http.ResponseWriter, *http.Request) {})
	p := start(t, "loadtest", origin.URL, "-c", "1", "-r", "100", "-d", "1m")
	edgetest.Eventually(t, "a second request", func() bool { return origin.Count("/") >= 2 })
	p.signal(syscall.SIGINT)
	p.await(`(?s)interrupted.*n/a.*200: .*p99`)
	if err := p.Wait(); err != nil {
		t.Error(err)
	}
}

func TestLoadtestFailures(t *testing.T) {
	t.Parallel()
	origin := edgetest.NewOrigin(t, func(http.ResponseWriter, *http.Request) { t.Error("a request was sent") })
	for want, args := range map[string][]string{
		"neither a file nor a URL":    {"shop.test"},
		"must start with http":        {"ftp://shop.test"},
		"--duration must be more":     {"-d", "0"},
		"connections must be from":    {"-c", "20000"},
		"--user-cookie or":            {"--users", "5"},
		"need --users":                {"--user-cookie", "a"},
		"--purge-rate needs":          {"--purge-rate", "5"},
		"must be written as 'Name: v": {"-H", "a"},
	} {
		expectRun(t, 2, want, append([]string{"loadtest", origin.URL}, args...)...)
	}
	expectRun(t, 2, "give a URL", "loadtest")
	expectRun(t, 1, "list.txt:2: ", "loadtest", loadtestFile(t, origin.URL+"\nnonsense\n"))
	expectRun(t, 1, "--html", "loadtest", origin.URL, "--html", filepath.Join(t.TempDir(), "missing", "report.html"))

	origin.Stop()
	earlier := loadtestFile(t, "an earlier report")
	expectRun(t, 1, "cannot reach", "loadtest", origin.URL, "-d", "1h", "--html", earlier)
	if text, err := os.ReadFile(earlier); string(text) != "an earlier report" {
		t.Errorf("a run that never began left %q, %v", text, err)
	}
}
