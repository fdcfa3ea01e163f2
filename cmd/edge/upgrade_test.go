//go:build unix

package main

import (
	"bufio"
	"fmt"
	"net"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"

	"github.com/esi-edge/edge/internal/testing/brokertest"
	"github.com/esi-edge/edge/internal/testing/edgetest"
)

// lineage is an edge and the processes that replace it, which all write to its output.
type lineage struct {
	*process
	program  string // a link, which a test may point elsewhere
	file     string
	pid      int // of the process that serves
	upgrades int
}

func startLineage(t *testing.T, settings string, variables ...string) *lineage {
	dir := t.TempDir()
	l := &lineage{program: filepath.Join(dir, "edge"), file: filepath.Join(dir, "edge.yaml")}
	l.install(t, testBinary(t))
	cmd := command(t, "serve", "--config", writeFile(t, l.file, settings), "--listen", "127.0.0.1:0", "--admin", "127.0.0.1:0")
	cmd.Path, cmd.Args[0], cmd.Env = l.program, l.program, append(cmd.Env, variables...)
	l.launch(t, cmd)
	return l
}

func (l *lineage) launch(t *testing.T, cmd *exec.Cmd) {
	// Successors are no children of the test, but they stay in this group.
	cmd.SysProcAttr = &syscall.SysProcAttr{Setpgid: true}
	l.process = launch(t, cmd).serving()
	l.pid = cmd.Process.Pid
	t.Cleanup(func() { _ = syscall.Kill(-cmd.Process.Pid, syscall.SIGKILL) })
}

func testBinary(t *testing.T) string {
	path, err := os.Executable()
	if err != nil {
		t.Fatal(err)
	}
	return path
}

func (l *lineage) install(t *testing.T, target string) {
	os.Remove(l.program)
	if err := os.Symlink(target, l.program); err != nil {
		t.Fatal(err)
	}
}

func (l *lineage) kill(s syscall.Signal) {
	if err := syscall.Kill(l.pid, s); err != nil {
		l.t.Fatal(err)
	}
}

// upgrade returns once the next process serves. The old one may still run.
func (l *lineage) upgrade() {
	l.t.Helper()
	l.kill(syscall.SIGUSR2)
	l.upgrades++
	l.pid, _ = strconv.Atoi(l.await(fmt.Sprintf(`(?s)(?:.*?msg=upgraded pid=(\d+)){%d}`, l.upgrades))[1])
	l.await(fmt.Sprintf(`(?s)(finishing the last requests.*){%d}`, l.upgrades))
}

// heldConn is a keep-alive connection that hides no failure by connecting again.
type heldConn struct {
	net.Conn
	reader *bufio.Reader
}

func hold(t *testing.T, url string) *heldConn {
	conn, err := net.Dial("tcp", strings.TrimPrefix(url, "http://"))
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { conn.Close() })
	return &heldConn{conn, bufio.NewReader(conn)}
}

func (c *heldConn) ask(method, target string) (answer string, closes bool) {
	fmt.Fprintf(c, "%s %s HTTP/1.1\r\nHost: %s\r\n\r\n", method, target, c.RemoteAddr())
	resp, err := http.ReadResponse(c.reader, nil)
	return result(resp, err), err != nil || resp.Close
}

func (c *heldConn) expect(t *testing.T, method, target, want string) {
	t.Helper()
	if got, _ := c.ask(method, target); !strings.HasPrefix(got, want) {
		t.Errorf("%s %s on a connection that was kept: got %q, want %q", method, target, got, want)
	}
}

// askAnew uses a connection of its own, and so reaches the process that accepts.
func askAnew(method, url string) string {
	req, _ := http.NewRequest(method, url, nil)
	req.Close = true
	return result(new(http.Transport).RoundTrip(req))
}

func expectAnew(t *testing.T, method, url, want string) {
	t.Helper()
	if got := askAnew(method, url); !strings.HasPrefix(got, want) {
		t.Errorf("%s %s: got %q, want %q", method, url, got, want)
	}
}

// versionedOrigin answers with a number that a test raises, as a write would.
func versionedOrigin(t *testing.T) (*edgetest.Origin, *atomic.Int64) {
	version := new(atomic.Int64)
	return edgetest.NewOrigin(t, func(w http.ResponseWriter, r *http.Request) {
		if r.URL.Path == "/passed" {
			edgetest.Reply(w, "passed", "Cache-Control: no-store")
			return
		}
		edgetest.Reply(w, fmt.Sprint("v", version.Load()), "Cache-Control: max-age=600")
	}), version
}

// traffic runs visits until the test ends. Each returns what went wrong, or "".
func traffic(t *testing.T, visits ...func() string) (awaitMore, stop func()) {
	var visitors sync.WaitGroup
	var stopped atomic.Bool
	served := make([]atomic.Int64, len(visits))
	for i, visit := range visits {
		visitors.Go(func() {
			for ; !stopped.Load(); served[i].Add(1) {
				if problem := visit(); problem != "" {
					t.Errorf("visitor %d: %s", i, problem)
					stopped.Store(true)
				}
			}
		})
	}
	stop = func() { stopped.Store(true); visitors.Wait() }
	t.Cleanup(stop)
	return func() {
		for i := range served {
			goal := served[i].Load() + 5
			edgetest.Eventually(t, "more traffic", func() bool { return stopped.Load() || served[i].Load() > goal })
		}
	}, stop
}

func unless(got, want string) string {
	if strings.HasPrefix(got, want) {
		return ""
	}
	return got
}

// keepingAlive connects again only when a response tells it to.
func keepingAlive(t *testing.T, url, method, target, want string) func() string {
	conn := hold(t, url)
	return func() string {
		got, closes := conn.ask(method, target)
		if closes {
			conn.Close()
			conn = hold(t, url)
		}
		return unless(got, want)
	}
}

func TestUpgradesUnderLoadBreakNoRequestAndKeepTheCache(t *testing.T) {
	t.Parallel()
	origin, _ := versionedOrigin(t)
	certificate := edgetest.NewCertificate(t, "shop.example")
	l := startLineage(t, fmt.Sprintf("origin: %s\ndisk: %s\nlisten_tls: 127.0.0.1:0\ntls_cert: %s\ntls_key: %s\n",
		origin.URL, t.TempDir(), certificate.CertFile, certificate.KeyFile))
	secure := "https://" + l.await(`listen_tls=(\S+)`)[1]
	h2 := &http.Client{Transport: &http.Transport{ForceAttemptHTTP2: true, TLSClientConfig: certificate.Trusting}}
	expectAnew(t, http.MethodGet, l.url+"/kept", "200 v0")

	awaitMore, stop := traffic(t,
		keepingAlive(t, l.url, http.MethodGet, "/kept", "200 v0"),
		keepingAlive(t, l.url, http.MethodPost, "/passed", "200 passed"),
		keepingAlive(t, l.admin, http.MethodGet, "/readyz", "200"),
		keepingAlive(t, l.admin, "PURGE", "/other", "200"),
		func() string { return unless(askAnew(http.MethodGet, l.url+"/passed"), "200 passed") },
		func() string { return unless(askAnew("PURGE", l.admin+"/other"), "200") },
		func() string {
			return unless(result(h2.Post(secure+"/passed", "text/plain", strings.NewReader("x"))), "200 passed")
		},
	)
	for range 3 {
		awaitMore()
		l.upgrade()
	}
	awaitMore()
	stop()
	if n := origin.Count("/kept"); n != 1 {
		t.Errorf("the cached page was fetched %d times", n)
	}
	if err := l.Wait(); err != nil {
		t.Errorf("the first process: %v", err)
	}
}

func TestAPurgeHoldsInBothProcessesOfAnUpgrade(t *testing.T) {
	t.Parallel()
	for name, more := range map[string]func(*testing.T) string{
		"memory": func(*testing.T) string { return "" },
		"disk":   func(t *testing.T) string { return "disk: " + t.TempDir() },
		"cluster": func(t *testing.T) string {
			return "disk: " + t.TempDir() + "\ncluster: " + brokertest.Start(t, "").URL()
		},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			origin, version := versionedOrigin(t)
			l := startLineage(t, "origin: "+origin.URL+"\npurge_from: 127.0.0.1\n"+more(t))
			edgetest.Eventually(t, "a lease", func() bool { return strings.HasPrefix(askAnew(http.MethodGet, l.admin+"/readyz"), "200") })
			// Each serves one request after the upgrade.
			var old []*heldConn
			for _, target := range []string{"/a", "/b", "/c", "/d", "/e"} {
				old = append(old, hold(t, l.url))
				old[len(old)-1].expect(t, http.MethodGet, target, "200 v0")
			}
			l.upgrade()
			for _, target := range []string{"/a", "/b", "/c", "/d", "/e"} {
				expectAnew(t, http.MethodGet, l.url+target, "200 v0")
			}
			if fetches := origin.Count("/a"); name != "memory" && fetches != 1 {
				t.Errorf("the new process began cold: %d fetches", fetches)
			}
			version.Store(1)

			expectAnew(t, "PURGE", l.url+"/a", "200")
			old[0].expect(t, http.MethodGet, "/a", "200 v1")
			old[1].expect(t, "PURGE", "/b", "200")
			expectAnew(t, http.MethodGet, l.url+"/b", "200 v1")
			expectAnew(t, http.MethodPost, l.url+"/c", "200")
			old[2].expect(t, http.MethodGet, "/c", "200 v1")
			old[3].expect(t, http.MethodPost, "/d", "200")
			expectAnew(t, http.MethodGet, l.url+"/d", "200 v1")
			// The others prove something only if the old process still uses its cache.
			old[4].expect(t, http.MethodGet, "/e", "200 v0")
		})
	}
}

// Purges that fall into any step of an upgrade, or of one that fails, must hold.
func TestNoPurgeIsLostWhileTheDiskChangesHands(t *testing.T) {
	t.Parallel()
	var versions [4]atomic.Int64
	origin := edgetest.NewOrigin(t, func(w http.ResponseWriter, r *http.Request) {
		page, _ := strconv.Atoi(r.URL.Path[1:])
		edgetest.Reply(w, fmt.Sprint("v", versions[page].Load(), "."), "Cache-Control: max-age=600")
	})
	settings := "origin: " + origin.URL + "\npurge_from: 127.0.0.1\ndisk: " + t.TempDir()
	l := startLineage(t, settings)
	var writers []func() string
	for page := range versions {
		target, conn := fmt.Sprint("/", page), hold(t, l.url)
		kept := func(method string) string {
			got, closes := conn.ask(method, target)
			if closes {
				conn.Close()
				conn = hold(t, l.url)
			}
			return got
		}
		purge, read := kept, func(method string) string { return askAnew(method, l.url+target) }
		if page%2 == 1 {
			purge, read = read, purge
		}
		writers = append(writers, func() string {
			want := fmt.Sprint("200 v", versions[page].Add(1), ".")
			return unless(purge("PURGE"), "200") + unless(read(http.MethodGet), want)
		})
	}
	awaitMore, stop := traffic(t, writers...)
	for round := 1; round <= 3; round++ {
		awaitMore()
		writeFile(t, l.file, settings+"\naccess_log: /no/such/folder/log")
		l.kill(syscall.SIGUSR2)
		l.await(fmt.Sprintf(`(?s)(upgrade failed.*){%d}`, round))
		awaitMore()
		writeFile(t, l.file, settings)
		l.upgrade()
	}
	awaitMore()
	stop()
}

func TestTheOldProcessGoesOnIfTheNewOneFails(t *testing.T) {
	t.Parallel()
	origin, version := versionedOrigin(t)
	settings := "origin: " + origin.URL + "\npurge_from: 127.0.0.1\ndisk: " + t.TempDir() + "\n"
	l := startLineage(t, settings)
	expectAnew(t, http.MethodGet, l.url+"/kept", "200 v0")
	expectAnew(t, http.MethodGet, l.url+"/purged", "200 v0")
	script := func(text string) string {
		path := writeFile(t, filepath.Join(t.TempDir(), "script"), text)
		if err := os.Chmod(path, 0o700); err != nil {
			t.Fatal(err)
		}
		return path
	}
	awaitMore, stop := traffic(t, keepingAlive(t, l.url, http.MethodGet, "/kept", "200 v0"))
	for i, c := range []struct{ program, settings, log string }{
		{"/no/such/program", settings, "no such file"},
		{script("half a download"), settings, "exec format error"},
		{script("#!/bin/sh\nexit 7\n"), settings, "exit status 7"},
		{testBinary(t), settings + "cache_sise: 1GiB", "cache_size.*exit status 1"},
		{testBinary(t), settings + "access_log: /no/such/folder/log", "disk tier.*access log.*exit status 1"},
	} {
		l.install(t, c.program)
		writeFile(t, l.file, c.settings)
		l.kill(syscall.SIGUSR2)
		l.await(fmt.Sprintf(`(?s)(upgrade failed.*){%d}%s`, i, c.log))
		l.await(fmt.Sprintf(`(?s)(upgrade failed.*){%d}`, i+1))
		awaitMore()
	}
	stop()

	// The disk is back: it has what it had, and takes purges and new entries.
	version.Store(1)
	expectAnew(t, "PURGE", l.url+"/purged", "200")
	expectAnew(t, http.MethodGet, l.url+"/later", "200 v1")
	version.Store(2)
	writeFile(t, l.file, settings)
	l.upgrade()
	for target, want := range map[string]string{"/kept": "200 v0", "/later": "200 v1", "/purged": "200 v2"} {
		expectAnew(t, http.MethodGet, l.url+target, want)
	}
}

func TestAStopEndsAnUpgradeThatHangs(t *testing.T) {
	t.Parallel()
	origin, _ := versionedOrigin(t)
	l := startLineage(t, "origin: "+origin.URL)
	hanging := filepath.Join(t.TempDir(), "hanging")
	if err := os.WriteFile(hanging, []byte("#!/bin/sh\necho hanging as $$\nexec /bin/sleep 600\n"), 0o700); err != nil {
		t.Fatal(err)
	}
	l.install(t, hanging)
	l.kill(syscall.SIGUSR2)
	pid, _ := strconv.Atoi(l.await(`hanging as (\d+)`)[1])
	expectAnew(t, http.MethodGet, l.url, "200 v0")
	l.kill(syscall.SIGTERM)
	if err := l.Wait(); err != nil {
		t.Error(err)
	}
	if err := syscall.Kill(pid, 0); err == nil {
		t.Error("the new process was left behind")
	}
}

func TestARequestInFlightOutlastsAnUpgradeAndHoldsUpTheNext(t *testing.T) {
	t.Parallel()
	gate := edgetest.NewGate(t)
	origin := edgetest.NewOrigin(t, func(w http.ResponseWriter, r *http.Request) {
		gate.Pass(r)
		edgetest.Reply(w, "done")
	})
	l := startLineage(t, "origin: "+origin.URL)
	got := make(chan string, 1)
	go func() { got <- askAnew(http.MethodGet, l.url) }()
	gate.Await(1)
	l.upgrade()
	l.signal(syscall.SIGHUP) // to the old process
	l.await("configuration reloaded")
	l.kill(syscall.SIGUSR2)
	l.await("the upgrade waits")
	gate.Open()
	if answer := <-got; answer != "200 done" {
		t.Error(answer)
	}
	l.await(`(?s)(msg=upgraded.*){2}`)
}

func TestAPurgeIsNotConfirmedOnceTheNewProcessHasCrashed(t *testing.T) {
	t.Parallel()
	origin, _ := versionedOrigin(t)
	l := startLineage(t, "origin: "+origin.URL+"\npurge_from: 127.0.0.1\ndisk: "+t.TempDir())
	old := hold(t, l.url)
	old.expect(t, http.MethodGet, "/a", "200 v0")
	l.upgrade()
	l.kill(syscall.SIGKILL)
	// The disk has the page, and nobody is left to take it off.
	if got, _ := old.ask("PURGE", "/a"); strings.HasPrefix(got, "200") {
		t.Errorf("the purge got %s", got)
	}
	if err := l.Wait(); err != nil {
		t.Error(err)
	}
}
