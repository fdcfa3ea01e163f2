package main

import (
	"bytes"
	"context"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/http/cookiejar"
	"net/url"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/esi-edge/edge/internal/testing/edgetest"

	"github.com/esi-edge/edge/internal/testing/pace"
)

// asCommand makes the test binary act as edge itself.
const asCommand = "RUN_AS_EDGE"

func TestMain(m *testing.M) {
	if os.Getenv(asCommand) != "" {
		main()
	}
	pace.Overlap()
	os.Exit(m.Run())
}

// commandLifetime ends a process that its test has lost.
var commandLifetime = 5 * time.Minute

// command prepares edge with these arguments. Leading NAME=value ones go to its environment.
func command(t testing.TB, args ...string) *exec.Cmd {
	env := []string{asCommand + "=1", "GORACE=atexit_sleep_ms=0"}
	for len(args) > 0 && strings.HasPrefix(args[0], "EDGE_") {
		env, args = append(env, args[0]), args[1:]
	}
	ctx, cancel := context.WithTimeout(t.Context(), commandLifetime)
	t.Cleanup(cancel)
	cmd := exec.CommandContext(ctx, os.Args[0], args...)
	cmd.Env = env
	return cmd
}

func expectRun(t *testing.T, code int, output string, args ...string) string {
	t.Helper()
	cmd := command(t, args...)
	got, _ := cmd.CombinedOutput()
	if cmd.ProcessState.ExitCode() != code || !bytes.Contains(got, []byte(output)) {
		t.Errorf("edge %q: exit %d with %q; want exit %d with %q", args, cmd.ProcessState.ExitCode(), got, code, output)
	}
	return string(got)
}

// process is a running edge whose output goes to a file.
type process struct {
	*exec.Cmd
	t          testing.TB
	output     string
	url, admin string
}

func start(t testing.TB, args ...string) *process { return launch(t, command(t, args...)) }

func launch(t testing.TB, cmd *exec.Cmd) *process {
	p := &process{Cmd: cmd, t: t, output: filepath.Join(t.TempDir(), "output")}
	file, err := os.Create(p.output)
	if err != nil {
		t.Fatal(err)
	}
	defer file.Close()
	p.Stdout, p.Stderr = file, file
	if err := p.Start(); err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = p.Wait() }) // the test's context has killed it
	return p
}

func startServe(t testing.TB, args ...string) *process {
	return start(t, append(args, "--listen", "127.0.0.1:0", "--admin", "127.0.0.1:0")...).serving()
}

// serving waits until the process has said where it listens.
func (p *process) serving() *process {
	match := p.await(`listen=(\S+) .*?admin=(\S+)`)
	p.url, p.admin = "http://"+match[1], "http://"+match[2]
	return p
}

func (p *process) await(pattern string) (match []string) {
	p.t.Helper()
	edgetest.Eventually(p.t, "output like "+pattern, func() bool {
		text, _ := os.ReadFile(p.output)
		match = regexp.MustCompile(pattern).FindStringSubmatch(string(text))
		return match != nil
	})
	return match
}

func (p *process) signal(s syscall.Signal) {
	if err := p.Process.Signal(s); err != nil {
		p.t.Fatal(err)
	}
}

// result turns a response into "status body", or an error into its text.
func result(resp *http.Response, err error) string {
	if err != nil {
		return err.Error()
	}
	defer resp.Body.Close()
	body, err := io.ReadAll(resp.Body)
	if err != nil {
		return err.Error()
	}
	return fmt.Sprint(resp.StatusCode, " ", string(body))
}

func expectGet(t *testing.T, url, want string) {
	t.Helper()
	if got := result(http.Get(url)); !strings.Contains(got, want) {
		t.Errorf("GET %s: %.300q lacks %q", url, got, want)
	}
}

func writeFile(t testing.TB, path, text string) string {
	if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
		t.Fatal(err)
	}
	return path
}

func TestMistakesGetOneClearLine(t *testing.T) {
	t.Parallel()
	taken, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	defer taken.Close()
	address := taken.Addr().String()
	serve := "serve --origin http://" + address + " --listen 127.0.0.1:0 --admin 127.0.0.1:0 "
	for _, c := range []struct {
		args, output string
		code         int
	}{
		{"serv", "Did you mean this? serve (see", 2},
		{"chekc", "Did you mean this? check (see", 2},
		{"dump", `unknown command "dump" for "edge" (see`, 2},
		{"serve", "no origin", 2},
		{"serve --origin", "needs an argument", 2},
		{"serve --origin ftp://a", `--origin: origin "ftp://a" is not http://`, 2},
		{serve + "--colour", "unknown flag: --colour", 2},
		{serve + "--cache-size lots", `--cache-size: "lots" is not a size`, 2},
		{"EDGE_ORIGIN_TIMEOUT=soon " + serve, `EDGE_ORIGIN_TIMEOUT: "soon" is not a duration`, 2},
		{serve + "--tls-cert a.pem", "needs both", 2},
		{serve + "--listen " + address, address + " is already in use", 1},
		{serve + "--admin " + address, "another address with --admin", 1},
		{serve + "--admin :0", "EDGE_ADMIN_TOKEN", 1},
		{serve + "--config missing.yaml", "missing.yaml: no such file", 1},
		{"purge", "--id, --url, --prefix, --regex or --all", 2},
		{"purge /news", "--id, --url, --prefix, --regex or --all", 2},
		{"check", "give a file, such as edge.yaml", 2},
		{"serve edge.yaml", "a file with --config", 2},
		{"purge --regex (", "missing closing )", 2},
		{"purge --url news", "news", 2},
	} {
		if got := expectRun(t, c.code, c.output, strings.Fields(c.args)...); strings.Count(got, "\n") != 1 {
			t.Errorf("edge %s: not one line: %q", c.args, got)
		}
	}
}

func TestHelpAndVersion(t *testing.T) {
	t.Parallel()
	expectRun(t, 0, "edge serve --origin http://", "--help")
	expectRun(t, 0, "(default 256MiB)", "serve", "--help")
	expectRun(t, 0, "go1.", "version")
}

func TestServeAndPurgeWithAToken(t *testing.T) {
	t.Parallel()
	origin := edgetest.NewOrigin(t, func(w http.ResponseWriter, _ *http.Request) {
		edgetest.Reply(w, "hello", `Surrogate-Control: max-age=60, depid="a,b c"`)
	})
	p := startServe(t, "EDGE_ADMIN_TOKEN=secret", "EDGE_ORIGIN="+origin.URL, "serve")
	expectGet(t, p.url, "200 hello")
	expectRun(t, 1, "token", "purge", "--admin", p.admin, "--all")
	tokenFile := writeFile(t, filepath.Join(t.TempDir(), "token"), "\ufeffsecret \r\n")
	expectRun(t, 0, "invalidated 0", "purge", "--admin", p.admin, "--admin-token-file", tokenFile, "--id", "a")
	expectRun(t, 0, "invalidated 1", "EDGE_ADMIN_TOKEN=secret", "EDGE_ADMIN="+p.admin, "purge", "--id", "a,b c")
	expectGet(t, p.url, "200 hello")
	expectRun(t, 0, "invalidated 1", "EDGE_ADMIN_TOKEN=secret", "EDGE_ADMIN="+p.admin, "purge", "--regex", `\.css$`, "--regex", "^/$")
	expectGet(t, p.admin+"/healthz", "200")
	expectGet(t, p.admin+"/readyz", "200")
	for line := range strings.Lines(strings.TrimPrefix(result(http.Get(p.admin+"/metrics")), "200 ")) {
		if !strings.HasPrefix(line, "#") && !strings.HasPrefix(line, "edge_") {
			t.Errorf("a metric's name does not start with edge_: %s", line)
		}
	}
	expectGet(t, p.admin+"/metrics", `edge_requests_total{result="miss"} 2`)
}

func TestDemoShowsAPriceChangeAtOnce(t *testing.T) {
	t.Parallel()
	// Whoever holds the usual port, this test or another program, the demo must avoid it.
	if taken, err := net.Listen("tcp", "127.0.0.1:8080"); err == nil {
		defer taken.Close()
	}
	p := start(t, "demo")
	shop := p.await(`(?s)through edge: +(\S+).*curl .*Ctrl-C`)[1]
	if strings.HasSuffix(shop, ":8080") {
		t.Fatalf("the demo claims to be on %s", shop)
	}
	jar, _ := cookiejar.New(nil)
	browser := &http.Client{Jar: jar}
	if page := result(browser.Get(shop)); !strings.HasPrefix(page, "200") || strings.Contains(page, "<esi:include") || strings.Contains(page, "73.21") {
		t.Fatalf("the first page is %.300q", page)
	}
	if page := result(browser.PostForm(shop+"/price", url.Values{"product": {"mug"}, "price": {"73.21"}})); !strings.Contains(page, "73.21") {
		t.Errorf("the page after the change lacks the new price: %.300q", page)
	}
	monitor := p.await(`monitor: +(\S+)`)[1]
	edgetest.Eventually(t, "a shopper's cart in the monitor", func() bool {
		return strings.Contains(result(http.Get(monitor+"/v1/monitor/purges")), `"value":"cart:`)
	})
	p.signal(syscall.SIGINT)
	if err := p.Wait(); err != nil {
		t.Error(err)
	}
}
