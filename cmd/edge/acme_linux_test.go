package main

import (
	"crypto/tls"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/esi-edge/edge/internal/testing/acmetest"
	"github.com/esi-edge/edge/internal/testing/edgetest"
)

// countListeners returns how many TCP sockets a process listens on.
func countListeners(pid int) (count int) {
	var open []string
	descriptors, _ := filepath.Glob(fmt.Sprintf("/proc/%d/fd/*", pid))
	for _, descriptor := range descriptors {
		target, _ := os.Readlink(descriptor)
		open = append(open, target)
	}
	for _, table := range []string{"/proc/net/tcp", "/proc/net/tcp6"} {
		text, _ := os.ReadFile(table)
		for line := range strings.Lines(string(text)) {
			const state, inode, listening = 3, 9, "0A"
			fields := strings.Fields(line)
			// A table that changes while it is read may repeat a line.
			if i := slices.Index(open, "socket:["+fields[inode]+"]"); i >= 0 && fields[state] == listening {
				open[i] = ""
				count++
			}
		}
	}
	return count
}

// It takes two processes, since within one certmagic shares its challenges through memory.
func TestNodesThatShareStorageAnswerEachOthersChallengesAndOrderOnce(t *testing.T) {
	t.Parallel()
	for _, challenge := range []string{"http", "tls"} {
		t.Run(challenge, func(t *testing.T) {
			t.Parallel()
			a, state := acmetest.Start(t, 0, "shop.test"), t.TempDir()
			file := writeFile(t, filepath.Join(t.TempDir(), "edge.yaml"), fmt.Sprintf("acme: {directory: %q, ca: %q}", a.Directory, a.CAFile))
			startNode := func() (p *process, plain, secure string) {
				cmd := command(t, "serve", "--config", file, "--origin", "http://127.0.0.1:1", "--domain", "shop.test",
					"--listen", "127.0.0.1:0", "--listen-tls", "127.0.0.1:0", "--admin", "127.0.0.1:0")
				cmd.Env = append(cmd.Env, "XDG_STATE_HOME="+state)
				p = launch(t, cmd)
				addresses := p.await(`listen=(\S+) listen_tls=(\S+) `)
				return p, addresses[1], addresses[2]
			}
			first, _, _ := startNode()
			edgetest.Eventually(t, "a validation", func() bool { return a.HTTP.Arrived()+a.TLS.Arrived() > 0 })
			if n := countListeners(first.Process.Pid); n > 3 {
				t.Errorf("during a challenge it listens on %d sockets", n)
			}

			second, plain, secure := startNode()
			a.HTTP.LeadTo(map[string]string{"http": plain}[challenge])
			a.TLS.LeadTo(map[string]string{"tls": secure}[challenge])
			first.await(`certificate obtained.* file=` + filepath.Join(state, "edge", "acme"))
			second.await("certificate read from storage")
			conn, err := tls.Dial("tcp", secure, a.Trusting("shop.test"))
			if err != nil {
				t.Fatal(err)
			}
			conn.Close()
			if output, _ := os.ReadFile(second.output); strings.Contains(string(output), "ordering") {
				t.Errorf("the second node has ordered too:\n%s", output)
			}
		})
	}
}

func TestAnUpgradeTakesOverAnOrderAndThenItsCertificate(t *testing.T) {
	t.Parallel()
	a := acmetest.Start(t, 0, "shop.test")
	l := startLineage(t, "origin: http://127.0.0.1:1\nsites: [{hosts: shop.test}]\n"+a.Settings(t.TempDir()))
	address := strings.TrimPrefix(l.url, "http://")
	edgetest.Eventually(t, "a validation", func() bool { return a.TLS.Arrived() > 0 })
	l.upgrade()
	l.await(`(?s)(ordering a certificate.*){2}`)
	a.TLS.LeadTo(address)
	l.await("certificate obtained")

	orders := a.Orders()
	l.upgrade()
	l.await("certificate read from storage")
	conn, err := tls.Dial("tcp", address, a.Trusting("shop.test"))
	if err != nil {
		t.Fatal(err)
	}
	conn.Close()
	if a.Orders() != orders {
		t.Errorf("%d orders before the upgrade, and %d after", orders, a.Orders())
	}
}
