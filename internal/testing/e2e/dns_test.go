//go:build unix

package e2e_test

import (
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"runtime/pprof"
	"strings"
	"testing"

	"github.com/esi-edge/edge/internal/config"
	"github.com/esi-edge/edge/internal/server"
	"github.com/esi-edge/edge/internal/testing/dnstest"
	"github.com/esi-edge/edge/internal/testing/edgetest"
)

// byName is an origin whose name the test's DNS server looks up, with more keys.
func byName(dns *dnstest.Server, port string, keys ...string) string {
	return fmt.Sprintf(`origin: {url: "http://app.test:%s", resolver: "%s", %s}`, port, dns.Addr, strings.Join(keys, ", "))
}

func always(status int, body string) http.HandlerFunc {
	return func(w http.ResponseWriter, _ *http.Request) { edgetest.ReplyStatus(w, status, body) }
}

func TestOneDeadAddressOfANameFailsNoRequest(t *testing.T) {
	t.Parallel()
	for name, dead := range map[string]http.Handler{"it answers 503": always(http.StatusServiceUnavailable, "dead"), "it is gone": nil} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			dns, hosts := dnstest.Start(t), dnstest.NewHosts(t, "127.0.0.2", "127.0.0.3")
			dns.Set("app.test", "127.0.0.2", "127.0.0.3")
			if dead != nil {
				hosts.Serve("127.0.0.2", dead)
			}
			hosts.Serve("127.0.0.3", always(http.StatusOK, "alive"))
			e := edgetest.Start(t, http.NotFound, byName(dns, hosts.Port, "health: {path: /up, timeout: 30s}"))
			edgetest.Eventually(t, "the dead address to be noticed", func() bool { return e.Metric("edge_origins_down") == 1 })
			for range 40 {
				e.Get("/").Is("alive")
			}
			wantCount(t, "servers that are up", e.Metric("edge_origins_up"), 1)
			e.Get(e.AdminURL + "/v1/monitor/snapshot").Says(`"address":"http://app.test:` + hosts.Port + ` (127.0.0.2)","healthy":false`)
		})
	}
}

func TestAnEdgeStartsBeforeItsOriginHasAName(t *testing.T) {
	t.Parallel()
	dns, hosts := dnstest.Start(t), dnstest.NewHosts(t, "127.0.0.1")
	hosts.Serve("127.0.0.1", always(http.StatusOK, "up"))
	e := edgetest.Start(t, http.NotFound, byName(dns, hosts.Port, "resolve_interval: 1h"))
	if body := e.Get("/").HasStatus(http.StatusBadGateway).Says("name does not resolve").Body; strings.Contains(body, "app.test") {
		t.Errorf("a visitor is told the origin's name: %q", body)
	}
	wantCount(t, "servers that are down", e.Metric("edge_origins_down"), 1)
	edgetest.Eventually(t, "the log to name the cause", func() bool { return strings.Contains(e.Log(), "no such host") })
	dns.Set("app.test", "127.0.0.1")
	edgetest.Eventually(t, "the origin to be found", func() bool { return e.Get("/").Body == "up" })
	wantCount(t, "servers that are down", e.Metric("edge_origins_down"), 0)
}

func TestAReloadDoesNotDependOnDNS(t *testing.T) {
	t.Parallel()
	dns, hosts := dnstest.Start(t), dnstest.NewHosts(t, "127.0.0.1")
	hosts.Serve("127.0.0.1", always(http.StatusOK, "up"))
	dns.Set("app.test", "127.0.0.1")
	e := edgetest.Start(t, http.NotFound, byName(dns, hosts.Port))
	e.Get("/").Is("up")
	dns.Hold()
	if err := e.Reconfigure(byName(dns, hosts.Port, "max_connections: 7")); err != nil {
		t.Fatal(err)
	}
	e.Get("/").Is("up")
}

// It counts goroutines, so it runs alone.
func TestReloadsLeaveNoLookupBehind(t *testing.T) {
	dns, hosts := dnstest.Start(t), dnstest.NewHosts(t, "127.0.0.1")
	hosts.Serve("127.0.0.1", always(http.StatusOK, "up"))
	dns.Set("app.test", "127.0.0.1")
	e := edgetest.Start(t, http.NotFound, byName(dns, hosts.Port))
	e.Get("/").Is("up")
	dns.Hold()
	for i := range 10 {
		if err := e.Reconfigure(byName(dns, hosts.Port, fmt.Sprint("max_queue: ", i+1), "connect_timeout: 1h", "health: {path: /}")); err != nil {
			t.Fatal(err)
		}
	}
	if err := e.Reconfigure(); err != nil {
		t.Fatal(err)
	}
	edgetest.Eventually(t, "the old pools' goroutines to end", func() bool {
		var stacks strings.Builder
		_ = pprof.Lookup("goroutine").WriteTo(&stacks, 1)
		return !strings.Contains(stacks.String(), "internal/upstream") && !strings.Contains(stacks.String(), "net.(*Resolver)")
	})
}

func TestAnIncludeHostIsLookedUpToo(t *testing.T) {
	t.Parallel()
	other := edgetest.NewOrigin(t, func(w http.ResponseWriter, r *http.Request) { edgetest.Reply(w, r.Host) })
	url := strings.Replace(other.URL, "127.0.0.1", "localhost", 1) // it is in the hosts file
	e := edgetest.Start(t, site(map[string]page{"/": {include(url + "/part"), template}}), "include_hosts: "+url)
	e.Get("/").Is(strings.TrimPrefix(url, "http://"))
	wantCount(t, "servers that are up", e.Metric("edge_origins_up"), 2)
	wantCount(t, "servers that are down", e.Metric("edge_origins_down"), 0)
}

func TestCheckLooksUpNoName(t *testing.T) {
	t.Parallel()
	dns, file := dnstest.Start(t), filepath.Join(t.TempDir(), "edge.yaml")
	if err := os.WriteFile(file, []byte(byName(dns, "80", "health: {path: /}")), 0o600); err != nil {
		t.Fatal(err)
	}
	c, err := config.Load(&config.Sources{File: file})
	if err != nil {
		t.Fatal(err)
	}
	if _, err := server.Check(c); err != nil {
		t.Error(err)
	}
	wantCount(t, "lookups", dns.Queries("app.test"), 0)
}
