//go:build unix

package upstream_test

import (
	"cmp"
	"log/slog"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/esi-edge/edge/internal/config"
	"github.com/esi-edge/edge/internal/config/build"
	"github.com/esi-edge/edge/internal/testing/dnstest"
	"github.com/esi-edge/edge/internal/testing/pace"
	"github.com/esi-edge/edge/internal/upstream"
)

const (
	app = "app.test"

	addressA, addressB, addressC = "127.0.0.2", "127.0.0.3", "127.0.0.4"
	loopback4, loopback6         = "127.0.0.1", "::1"

	often = config.Duration(5 * time.Millisecond)
	never = config.Duration(time.Hour)
)

// network is a DNS server, the hosts that it may name, and a pool made as a configuration makes it.
type network struct {
	*dnstest.Hosts
	t    *testing.T
	dns  *dnstest.Server
	pool *upstream.Pool

	mu  sync.Mutex
	log strings.Builder
}

func newNetwork(t *testing.T, addresses ...string) *network {
	return &network{Hosts: dnstest.NewHosts(t, addresses...), t: t, dns: dnstest.Start(t)}
}

func (n *network) url(scheme, name string) config.OriginURL {
	return config.OriginURL(scheme + "://" + name + ":" + n.Port)
}

// open starts the pool, by default for app, and with no lookup but those that failures cause.
func (n *network) open(o config.Origin) *upstream.Pool {
	n.t.Helper()
	if o.URL == nil {
		o.URL = []config.OriginURL{n.url("http", app)}
	}
	o.Resolver, o.ResolveInterval = config.Resolver(n.dns.Addr), cmp.Or(o.ResolveInterval, never)
	o.ConnectTimeout = cmp.Or(o.ConnectTimeout, config.Duration(pace.Patience))
	spec, err := build.ReadPool(&o, 1<<20)
	if err != nil {
		n.t.Fatal(err)
	}
	n.pool, err = spec.Open(slog.New(slog.NewTextHandler(n, nil)))
	if err != nil {
		n.t.Fatal(err)
	}
	n.t.Cleanup(n.pool.Close)
	return n.pool
}

func (n *network) Write(line []byte) (int, error) {
	n.mu.Lock()
	defer n.mu.Unlock()
	return n.log.Write(line)
}

func (n *network) logText() string {
	n.mu.Lock()
	defer n.mu.Unlock()
	return n.log.String()
}

func (n *network) expectLogged(text string, times int) {
	n.t.Helper()
	if log := n.logText(); strings.Count(log, text) != times {
		n.t.Errorf("the log should have %q %d times:\n%s", text, times, log)
	}
}

func (n *network) awaitLogged(text string) {
	n.t.Helper()
	pace.Eventually(n.t, "the log to say "+text, func() bool { return strings.Contains(n.logText(), text) })
}

// servers lists the pool's addresses, with a ! after each that has a fault.
func (n *network) servers() (list []string) {
	for _, state := range n.pool.States() {
		_, address, _ := strings.Cut(strings.TrimSuffix(state.Address, ")"), " (")
		if state.Fault != "" {
			address += "!"
		}
		list = append(list, address)
	}
	return list
}

func (n *network) expectServers(want ...string) {
	n.t.Helper()
	if got := n.servers(); !slices.Equal(got, want) {
		n.t.Errorf("the servers are %q, want %q", got, want)
	}
}

func (n *network) awaitServers(want ...string) {
	n.t.Helper()
	pace.Eventually(n.t, "the servers "+strings.Join(want, " "), func() bool { return slices.Equal(n.servers(), want) })
}

// awaitLookups returns once some more have ended. One may ask several times, if it gets errors.
func (n *network) awaitLookups() {
	n.t.Helper()
	enough := n.dns.Queries(app) + 30
	pace.Eventually(n.t, "more lookups", func() bool { return n.dns.Queries(app) >= enough })
}

// answers posts ten requests, which only a failure to connect would repeat, and returns who answered.
func (n *network) answers() string {
	n.t.Helper()
	var names []string
	for range 10 {
		name, err := fetch(n.pool, request("POST", "/", ""))
		if err != nil {
			n.t.Fatal(err)
		}
		names = append(names, name)
	}
	slices.Sort(names)
	return strings.Join(slices.Compact(names), "")
}

func (n *network) expectAnswers(want string) {
	n.t.Helper()
	if got := n.answers(); got != want {
		n.t.Errorf("answered by %q, want %q", got, want)
	}
}

func (n *network) awaitAnswer(want string) {
	n.t.Helper()
	pace.Eventually(n.t, "an answer from "+want, func() bool {
		got, _ := fetch(n.pool, request("GET", "/", ""))
		return got == want
	})
}
