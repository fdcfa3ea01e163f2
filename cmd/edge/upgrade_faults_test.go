//go:build unix

package main

import (
	"fmt"
	"io"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"syscall"
	"testing"

	"github.com/esi-edge/edge/internal/testing/edgetest"
)

func TestStoppingANewProcessThatIsStuckLeavesTheOldOneServing(t *testing.T) {
	t.Parallel()
	origin, _ := versionedOrigin(t)
	settings := "origin: " + origin.URL + "\npurge_from: 127.0.0.1\ndisk: " + t.TempDir()
	l := startLineage(t, settings)
	// Opening a pipe that nobody reads holds the new process up while it has the disk.
	pipe := filepath.Join(t.TempDir(), "pipe")
	if err := syscall.Mkfifo(pipe, 0o600); err != nil {
		t.Fatal(err)
	}
	writeFile(t, l.file, settings+"\naccess_log: "+pipe)
	wrapper := filepath.Join(t.TempDir(), "wrapper")
	if err := os.WriteFile(wrapper, fmt.Appendf(nil, "#!/bin/sh\necho starting as $$\nexec '%s' \"$@\"\n", testBinary(t)), 0o700); err != nil {
		t.Fatal(err)
	}
	l.install(t, wrapper)
	l.kill(syscall.SIGUSR2)
	pid, _ := strconv.Atoi(l.await(`(?s)starting as (\d+).*disk tier`)[1])
	if err := syscall.Kill(pid, syscall.SIGTERM); err != nil {
		t.Fatal(err)
	}
	l.await(`(?s)before it has taken over.*upgrade failed`)
	expectAnew(t, "PURGE", l.url+"/a", "200")
	expectAnew(t, http.MethodGet, l.url+"/a", "200 v0")
}

func TestAnOldProcessDoesNotUndoThePurgeOfAnEdgeThatWasStartedAfterACrash(t *testing.T) {
	t.Parallel()
	origin, version := versionedOrigin(t)
	l := startLineage(t, "origin: "+origin.URL+"\npurge_from: 127.0.0.1")
	old, address := hold(t, l.url), strings.TrimPrefix(l.url, "http://")
	old.expect(t, http.MethodGet, "/a", "200 v0")
	l.upgrade()
	l.kill(syscall.SIGKILL)
	edgetest.Eventually(t, "a free port", func() bool {
		free, err := net.Listen("tcp", address)
		return err == nil && free.Close() == nil
	})
	third := start(t, "serve", "--config", l.file, "--listen", address, "--admin", "127.0.0.1:0").serving()
	version.Store(1)
	expectAnew(t, "PURGE", third.url+"/a", "200")
	if got, _ := old.ask(http.MethodGet, "/a"); got == "200 v0" {
		t.Error("the old process has served the purged page")
	}
}

func TestAnIdleConnectionDoesNotUseUpAShortShutdownTimeout(t *testing.T) {
	t.Parallel()
	origin, _ := versionedOrigin(t)
	l := startLineage(t, "origin: "+origin.URL+"\nshutdown_timeout: 4s")
	hold(t, l.url).expect(t, http.MethodGet, "/a", "200 v0")
	l.upgrade()
	if err := l.Wait(); err != nil {
		t.Error(err)
	}
	if log, _ := os.ReadFile(l.output); strings.Contains(string(log), "aborted") {
		t.Errorf("%s", log)
	}
}

func TestATunnelOutlastsAnUpgrade(t *testing.T) {
	t.Parallel()
	origin := edgetest.NewOrigin(t, func(w http.ResponseWriter, _ *http.Request) {
		conn, _, err := http.NewResponseController(w).Hijack()
		if err != nil {
			return
		}
		defer conn.Close()
		fmt.Fprint(conn, "HTTP/1.1 101 Switching Protocols\r\nConnection: Upgrade\r\nUpgrade: websocket\r\n\r\n")
		_, _ = io.Copy(conn, conn)
	})
	l := startLineage(t, "origin: "+origin.URL)
	tunnel := hold(t, l.url)
	fmt.Fprint(tunnel, "GET / HTTP/1.1\r\nHost: a\r\nConnection: Upgrade\r\nUpgrade: websocket\r\n\r\n")
	if _, err := http.ReadResponse(tunnel.reader, nil); err != nil {
		t.Fatal(err)
	}
	l.upgrade()
	l.kill(syscall.SIGUSR2)
	l.await("the upgrade waits")
	fmt.Fprintln(tunnel, "still here")
	if got, err := tunnel.reader.ReadString('\n'); got != "still here\n" {
		t.Errorf("got %q, %v", got, err)
	}
	tunnel.Close()
	l.await(`(?s)(msg=upgraded.*){2}`)
}
