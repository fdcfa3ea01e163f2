package server

import (
	"context"
	"io"
	"net/http"
	"net/netip"
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/esi-edge/edge/internal/config"
	"github.com/esi-edge/edge/internal/httpmsg"
	"github.com/esi-edge/edge/internal/testing/dnstest"
	testpace "github.com/esi-edge/edge/internal/testing/pace"
)

const purger = "app.test."

// namedPurgers is a server that asks a DNS server of the test's own.
type namedPurgers struct {
	*Server
	t   *testing.T
	dns *dnstest.Server
}

func purgingFrom(t *testing.T, list string, more string) *config.Config {
	t.Helper()
	file := filepath.Join(t.TempDir(), "edge.yaml")
	text := "{listen: 127.0.0.1:0, admin: 127.0.0.1:0, origin: 'unix:" + file + ".sock', purge_from: [" + list + "], " + more + "}"
	if err := os.WriteFile(file, []byte(text), 0o600); err != nil {
		t.Fatal(err)
	}
	c, err := config.Load(&config.Sources{File: file})
	if err != nil {
		t.Fatal(err)
	}
	return c
}

func startNamed(t *testing.T, dns *dnstest.Server) namedPurgers {
	t.Helper()
	s, err := Start(purgingFrom(t, purger, ""), Options{Log: io.Discard, resolver: dns.Addr, resolveInterval: 5 * time.Millisecond})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { s.Shutdown(context.Background()) })
	return namedPurgers{s, t, dns}
}

func (n namedPurgers) mayPurge() bool {
	n.t.Helper()
	req, _ := http.NewRequestWithContext(n.t.Context(), "PURGE", "http://"+n.Addr().String()+"/", nil)
	req.Close = true
	resp, err := new(http.Transport).RoundTrip(req)
	if err != nil {
		n.t.Fatal(err)
	}
	resp.Body.Close()
	return resp.StatusCode == http.StatusOK
}

func (n namedPurgers) await(what string, mayPurge bool) {
	n.t.Helper()
	testpace.Eventually(n.t, what, func() bool { return n.mayPurge() == mayPurge })
}

func TestANamesRightsFollowItsAddresses(t *testing.T) {
	t.Parallel()
	n := startNamed(t, dnstest.Start(t))
	if n.mayPurge() {
		t.Error("a name that does not exist lets a stranger purge")
	}
	n.dns.Set(purger, "192.0.2.7", "127.0.0.1", "2001:db8::1", "0.0.0.0")
	n.await("the name has its rights", true)
	for address, listed := range map[string]bool{"192.0.2.7": true, "2001:db8::1": true, "192.0.2.8": false, "0.0.0.0": false} {
		testpace.Eventually(t, "early data from "+address+" is held only if that is listed", func() bool {
			return n.hasNoPrivilege(&httpmsg.Request{Peer: netip.MustParseAddr(address)}) != listed
		})
	}
	for _, failing := range [][]string{{"A"}, {"A", "AAAA"}} {
		n.dns.Fail(failing...)
		asked := n.dns.Queries(purger)
		testpace.Eventually(t, "several lookups have failed", func() bool { return n.dns.Queries(purger) > asked+30 })
		if !n.mayPurge() {
			t.Errorf("a failure of %v has taken the name's rights", failing)
		}
	}
	n.dns.Fail()
	n.dns.Set(purger, "192.0.2.7")
	n.await("the old address has lost its rights", false)
	n.dns.Set(purger, "127.0.0.1")
	n.await("the address has them again", true)
	n.dns.Remove(purger)
	n.await("a name that is gone has lost its rights", false)
}

func TestNothingWaitsForASilentResolver(t *testing.T) {
	t.Parallel()
	dns := dnstest.Start(t)
	dns.Set(purger, "127.0.0.1")
	dns.Hold()
	n := startNamed(t, dns)
	if n.mayPurge() {
		t.Error("the name has rights before any answer")
	}
	dns.Release()
	n.await("the name has its rights", true)

	dns.Hold()
	if err := n.Reload(purgingFrom(t, "other.test., "+purger, "")); err != nil || !n.mayPurge() {
		t.Errorf("a reload has lost the name's addresses: %v", err)
	}
	err := n.Reload(purgingFrom(t, "third.test.", "on_request: {when: nonsense, pass: true}"))
	if err == nil || !n.mayPurge() || len(n.purgers) != 2 {
		t.Errorf("after a reload that gave %v, %d names are followed", err, len(n.purgers))
	}
	if err := n.Reload(purgingFrom(t, "192.0.2.1", "")); err != nil || n.mayPurge() || len(n.purgers) != 0 {
		t.Errorf("a name that was removed is still followed: %v", err)
	}
}

func TestAskingANameAllocatesNothing(t *testing.T) { //nolint:paralleltest // it counts allocations
	dns := dnstest.Start(t)
	dns.Set(purger, "127.0.0.1")
	n := startNamed(t, dns)
	n.await("the name has its rights", true)
	n.Shutdown(t.Context()) // so that no lookup is counted
	listed, address := &n.current.Load().PurgeFrom, netip.MustParseAddr("127.0.0.1")
	found := false
	if allocations := testing.AllocsPerRun(1000, func() { found = listed.Contains(address) }); allocations > 0 || !found {
		t.Errorf("found: %t, with %v allocations", found, allocations)
	}
}
