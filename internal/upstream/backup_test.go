//go:build unix

package upstream_test

import (
	"errors"
	"net/http"
	"sync/atomic"
	"testing"
	"time"

	"github.com/esi-edge/edge/internal/config"
	"github.com/esi-edge/edge/internal/upstream"
)

const standby = "standby.test"

func (n *network) urls(names ...string) (all []config.OriginURL) {
	for _, name := range names {
		all = append(all, n.url("http", name))
	}
	return all
}

// switchable fails its health check while it is sick, and answers all the same.
func switchable(name string, sick *atomic.Bool) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		if r.URL.Path == "/health" && sick.Load() {
			w.WriteHeader(http.StatusServiceUnavailable)
		}
		named(name)(w, r)
	}
}

func TestTheFirstHealthyBackupTakesAllUntilAServerIsBack(t *testing.T) {
	t.Parallel()
	n := newNetwork(t, addressA, addressB, addressC)
	var a, b, c atomic.Bool
	n.Serve(addressA, switchable("a", &a))
	n.Serve(addressB, switchable("b", &b))
	n.Serve(addressC, switchable("c", &c))
	n.dns.Set(app, addressA)
	n.dns.Set(standby, addressB)
	n.open(config.Origin{Backup: n.urls(standby, addressC), Health: &config.HealthCheck{Path: "/health", Interval: often, Timeout: never}})
	n.expectAnswers("a")
	for _, step := range []struct {
		changes *atomic.Bool
		servers []string
		want    string
	}{
		{&a, []string{addressA + "!", addressB, ""}, "b"},
		{&b, []string{addressA + "!", addressB + "!", ""}, "c"},
		{&c, []string{addressA + "!", addressB + "!", "!"}, "a"},
		{&b, []string{addressA + "!", addressB, "!"}, "b"},
		{&a, []string{addressA, addressB, "!"}, "a"},
	} {
		step.changes.Store(!step.changes.Load())
		n.awaitServers(step.servers...)
		n.expectAnswers(step.want)
	}
}

func TestABackupGetsNothingWhileAnyServerIsLeftHoweverBusy(t *testing.T) {
	t.Parallel()
	n := newNetwork(t, addressA, addressB, addressC)
	n.Serve(addressB, http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if r.URL.Path != "/hold" {
			w.WriteHeader(http.StatusInternalServerError)
		}
		named("b")(w, r)
	}))
	n.Serve(addressC, named("c"))
	held, _ := hold(t, n.open(config.Origin{URL: n.urls(addressA, addressB), Backup: n.urls(addressC), MaxConnections: 2}))
	defer held.Close()
	n.expectAnswers("b")
}

func TestTheAddressesOfABackupShareItsRequests(t *testing.T) {
	t.Parallel()
	n := newNetwork(t, addressA, addressB, addressC)
	n.Serve(addressB, named("b"))
	n.Serve(addressC, named("c"))
	n.dns.Set(standby, addressB, addressC)
	// Nothing listens on the first server, and the second has no address.
	n.open(config.Origin{URL: n.urls(addressA, app), Backup: n.urls(standby)})
	n.expectAnswers("bc")
	n.expectServers("!", "!", addressB, addressC)
}

func TestOnlyAHarmlessRequestThatWasLostGoesToABackup(t *testing.T) {
	t.Parallel()
	n := newNetwork(t, addressA, addressB)
	n.Serve(addressA, dropping(new(atomic.Int32)))
	n.Serve(addressB, named("b"))
	p := n.open(config.Origin{URL: n.urls(addressA), Backup: n.urls(addressB)})
	expect(t, p, request("GET", "/", ""), "b")
	expectError(t, p, request("POST", "/", "order"), upstream.ErrFailed)
}

func TestABackupWaitsForTheFirstLookupOfAServer(t *testing.T) {
	t.Parallel()
	n := newNetwork(t, addressA, addressB)
	n.Serve(addressA, named("a"))
	n.Serve(addressB, named("b"))
	n.dns.Set(app, addressA)
	n.dns.Hold()
	p := n.open(config.Origin{Backup: n.urls(addressB), MaxConnections: 1, MaxQueue: 1})
	// Of three requests one waits for the lookup, one for a connection, and one is refused.
	results := make(chan string, 3)
	for range 3 {
		go func() {
			name, err := fetch(p, request("GET", "/", ""))
			if errors.Is(err, upstream.ErrOverloaded) {
				name = "refused"
			}
			results <- name
		}()
	}
	first := <-results
	n.dns.Release()
	if got := first + " " + <-results + <-results; got != "refused aa" {
		t.Errorf("got %q", got)
	}
}

func TestABackupAnswersIfTheResolverIsSilent(t *testing.T) {
	t.Parallel()
	n := newNetwork(t, addressB)
	n.Serve(addressB, named("b"))
	n.dns.Hold()
	n.open(config.Origin{Backup: n.urls(addressB), ConnectTimeout: config.Duration(200 * time.Millisecond)})
	n.awaitAnswer("b")
}

func TestWithoutChecksAServerIsTriedAgainAfterAWhile(t *testing.T) {
	eachTransport(t, func(t *testing.T, tr transport) {
		var broken atomic.Bool
		now := time.Now()
		first := origin(t, func(w http.ResponseWriter, r *http.Request) {
			if broken.Load() {
				panic(http.ErrAbortHandler)
			}
			named("a")(w, r)
		})
		p := tr.newPool(t, options{Options: upstream.Options{Now: func() time.Time { return now }}, Ranked: true}, first, origin(t, named("b")))
		broken.Store(true)
		for range maxFailures {
			expect(t, p, request("GET", "/", ""), "b")
		}
		broken.Store(false)
		expect(t, p, request("GET", "/", ""), "b")
		now = now.Add(6 * time.Second)
		for range 3 {
			expect(t, p, request("GET", "/", ""), "a")
		}
	})
}
