//go:build unix

package main

import (
	"fmt"
	"net"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"strings"
	"syscall"
	"testing"
	"time"
)

// notifications plays systemd's part of the notify protocol.
type notifications struct {
	*net.UnixConn
	t *testing.T
}

func listenForNotifications(t *testing.T) notifications {
	dir, err := os.MkdirTemp("", "notify") //nolint:usetesting // a socket's path must be short
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { os.RemoveAll(dir) })
	conn, err := net.ListenUnixgram("unixgram", &net.UnixAddr{Name: filepath.Join(dir, "socket")})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { conn.Close() })
	return notifications{conn, t}
}

// expect reads the next messages, each of which must start so.
func (n notifications) expect(starts ...string) {
	n.t.Helper()
	for _, start := range starts {
		message := make([]byte, 4096)
		_ = n.SetReadDeadline(time.Now().Add(time.Minute))
		size, err := n.Read(message)
		if got := string(message[:size]); err != nil || !strings.HasPrefix(got, start) || strings.Count(got, "\n") > 2 {
			n.t.Fatalf("systemd was told %q (%v), want %q", got, err, start)
		}
	}
}

func TestSystemdIsToldOfEachChange(t *testing.T) {
	t.Parallel()
	origin, _ := versionedOrigin(t)
	systemd := listenForNotifications(t)
	l := startLineage(t, "origin: "+origin.URL, "NOTIFY_SOCKET="+systemd.LocalAddr().String())
	systemd.expect("READY=1\nSTATUS=serving")
	l.kill(syscall.SIGHUP)
	systemd.expect("RELOADING=1\nMONOTONIC_USEC=", "READY=1\nSTATUS=serving")

	writeFile(t, l.file, "MAINPID=1: x\nMAINPID=2: y")
	l.kill(syscall.SIGHUP)
	systemd.expect("RELOADING=1", "READY=1\nSTATUS=failed to reload")
	l.kill(syscall.SIGUSR2)
	systemd.expect("STATUS=upgrading", "READY=1\nSTATUS=failed to upgrade")

	writeFile(t, l.file, "origin: "+origin.URL)
	l.upgrade()
	systemd.expect("STATUS=upgrading", fmt.Sprint("STATUS=serving\nMAINPID=", l.pid))
	// The test stands for systemd, which waits at a stop only for a child of its own.
	if _, err := syscall.Wait4(l.pid, nil, syscall.WNOHANG, nil); err != nil && runtime.GOOS == "linux" {
		t.Errorf("the new process is not the service manager's child: %v", err)
	}
	// The old process must not say that the service is stopping.
	if err := l.Wait(); err != nil {
		t.Error(err)
	}
	l.kill(syscall.SIGHUP)
	systemd.expect("RELOADING=1", "READY=1")
	l.kill(syscall.SIGTERM)
	systemd.expect("STOPPING=1")
}

func TestAServiceThatCannotNotifyIsNotUpgraded(t *testing.T) {
	t.Parallel()
	origin, _ := versionedOrigin(t)
	l := &lineage{}
	l.launch(t, activated(t, command(t, "serve", "--origin", origin.URL, "--listen", "127.0.0.1:0", "--admin", "127.0.0.1:0")))
	l.kill(syscall.SIGUSR2)
	l.await("upgrade failed.*Type=notify")
	expectAnew(t, http.MethodGet, l.url, "200 v0")
}

// activated starts a command as systemd does, with sockets that the test has bound.
func activated(t *testing.T, cmd *exec.Cmd, sockets ...interface{ File() (*os.File, error) }) *exec.Cmd {
	for _, socket := range sockets {
		file, err := socket.File()
		if err != nil {
			t.Fatal(err)
		}
		t.Cleanup(func() { file.Close() })
		cmd.ExtraFiles = append(cmd.ExtraFiles, file)
	}
	cmd.Env = append(cmd.Env, fmt.Sprint("LISTEN_FDS=", len(sockets)))
	cmd.Path, cmd.Args = "/bin/sh", append([]string{"sh", "-c", `export LISTEN_PID=$$ SYSTEMD_EXEC_PID=$$; exec "$@"`, "sh"}, cmd.Args...)
	return cmd
}

func bind(t *testing.T) *net.TCPListener {
	l, err := net.ListenTCP("tcp", &net.TCPAddr{IP: net.IPv4(127, 0, 0, 1)})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { l.Close() })
	return l
}

func TestSocketsFromSystemdServeTheirAddressesAndOutlastAnUpgrade(t *testing.T) {
	t.Parallel()
	origin, _ := versionedOrigin(t)
	visitors, admin := bind(t), bind(t)
	early := hold(t, visitors.Addr().String())
	cmd := command(t, "serve", "--origin", origin.URL, "--listen", visitors.Addr().String(), "--admin", admin.Addr().String())
	cmd.Env = append(cmd.Env, "NOTIFY_SOCKET="+listenForNotifications(t).LocalAddr().String())
	l := &lineage{}
	l.launch(t, activated(t, cmd, admin, visitors))
	early.expect(t, http.MethodGet, "/", "200 v0")
	early.Close()
	l.upgrade()
	expectAnew(t, http.MethodGet, "http://"+visitors.Addr().String(), "200 v0")
	expectAnew(t, http.MethodGet, "http://"+admin.Addr().String()+"/metrics", "200 # HELP")
}

func TestASocketFromSystemdThatNothingWouldServeIsRefused(t *testing.T) {
	t.Parallel()
	stray := bind(t)
	cmd := activated(t, command(t, "serve", "--origin", "127.0.0.1:1", "--listen", "127.0.0.1:0", "--admin", "127.0.0.1:0"), stray)
	got, _ := cmd.CombinedOutput()
	if want := "a TCP socket on " + stray.Addr().String() + ", which is not in the configuration"; cmd.ProcessState.ExitCode() != 1 || !strings.Contains(string(got), want) {
		t.Errorf("%v: %s", cmd.ProcessState, got)
	}
}
