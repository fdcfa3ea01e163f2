//go:build peers && unix

package conformance_test

import (
	"net"
	"net/http/httptest"
	"os"
	"os/exec"
	"regexp"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/esi-edge/edge/conformance"
	"github.com/esi-edge/edge/internal/testing/daemon"
	"github.com/esi-edge/edge/internal/testing/loopback"
)

// peer is another proxy, as Debian packages it.
type peer struct {
	name, aptPackage, program string
	// command is for a folder that holds a copy of peers/APT-PACKAGE.
	command func(folder, address string) (daemon.Command, error)
}

// TestPeers holds the manual to the scores that it measures. With -v it lists what each peer fails.
func TestPeers(t *testing.T) {
	for _, p := range []peer{
		{"Varnish", "varnish", daemon.VarnishProgram, varnish},
		{"Traffic Server", "trafficserver", daemon.TrafficServerProgram, trafficServer},
	} {
		t.Run(p.aptPackage, func(t *testing.T) {
			version := p.version(t)
			origin, server := serveOrigin(t)
			results := run(t, builtIn(t), conformance.Options{Proxy: p.start(t, server), Origin: origin, Timeout: 5 * time.Second})
			for _, r := range results {
				if strings.Contains(r.Reason, "cannot reach the proxy") {
					t.Fatalf("%s went down, so its score means nothing: %s, %s", p.name, r.Name, r.Reason)
				}
				if r.Outcome == conformance.Failed {
					t.Logf("%s %s: %s", r.Kind, r.Name, r.Reason)
				}
			}
			expectDocumented(t, p.name+" "+version, results)
		})
	}
}

func varnish(folder, address string) (daemon.Command, error) {
	return daemon.Varnish(folder, "default.vcl", address)
}

func trafficServer(folder, _ string) (daemon.Command, error) {
	return daemon.TrafficServer(folder)
}

// version leaves out the patch level, which Debian's security updates change.
func (p peer) version(t *testing.T) string {
	out, err := exec.CommandContext(t.Context(), p.program, "-V").CombinedOutput()
	if err != nil {
		t.Fatalf("%v: install Debian's package %s\n%s", err, p.aptPackage, out)
	}
	return regexp.MustCompile(`\d+\.\d+`).FindString(string(out))
}

func (p peer) start(t *testing.T, origin *httptest.Server) (url string) {
	free, err := loopback.FreeAddresses(1)
	if err != nil {
		t.Fatal(err)
	}
	folder, address := t.TempDir(), free[0]
	err = daemon.Configure(folder, os.DirFS("peers"), p.aptPackage, strings.NewReplacer(
		"$FOLDER", folder,
		"$PROXY_PORT", strconv.Itoa(address.Port),
		"$ORIGIN_PORT", strconv.Itoa(origin.Listener.Addr().(*net.TCPAddr).Port),
	))
	if err != nil {
		t.Fatal(err)
	}
	command, err := p.command(folder, address.String())
	if err != nil {
		t.Fatal(err)
	}
	process, err := command.Start(t.Context(), folder, address.String())
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(process.Stop)
	return "http://" + address.String()
}
