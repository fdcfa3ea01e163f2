//go:build unix

package upstream_test

import (
	"context"
	"errors"
	"net"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/esi-edge/edge/internal/config"
	"github.com/esi-edge/edge/internal/testing/dnstest"
	"github.com/esi-edge/edge/internal/upstream"
)

func TestAFailedLookupKeepsTheLastAnswerAndIsLoggedOnce(t *testing.T) {
	t.Parallel()
	for name, spoil := range map[string]func(*dnstest.Server){
		"no such name":   func(dns *dnstest.Server) { dns.Remove(app) },
		"no addresses":   func(dns *dnstest.Server) { dns.Set(app) },
		"server failure": func(dns *dnstest.Server) { dns.Fail("A", "AAAA") },
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			n := newNetwork(t, addressA, addressB)
			n.Serve(addressA, named("a"))
			n.dns.Set(app, addressA)
			n.open(config.Origin{ResolveInterval: often})
			n.expectAnswers("a")
			spoil(n.dns)
			n.awaitLookups()
			n.expectAnswers("a")
			n.expectServers(addressA)
			n.expectLogged("level=WARN", 1)
			n.expectLogged("keeping its last addresses", 1)

			n.dns.Set(app, addressB)
			n.dns.Fail()
			n.awaitServers(addressB)
			n.expectLogged("origin's name resolves", 1)
		})
	}
}

func TestALookupThatTimesOutKeepsTheLastAnswer(t *testing.T) {
	t.Parallel()
	n := newNetwork(t, addressA)
	n.Serve(addressA, named("a"))
	n.dns.Set(app, addressA)
	n.open(config.Origin{ResolveInterval: often, ConnectTimeout: config.Duration(200 * time.Millisecond)})
	n.awaitServers(addressA)
	n.dns.Hold()
	n.awaitLogged("keeping its last addresses")
	n.awaitAnswer("a")
}

func TestALostQueryForOneIPVersionKeepsItsAddresses(t *testing.T) {
	t.Parallel()
	n := newNetwork(t, loopback4)
	n.dns.Set(app, loopback4, loopback6)
	n.open(config.Origin{ResolveInterval: often})
	n.awaitServers(loopback4)
	n.dns.Fail("A")
	n.awaitLookups()
	n.expectServers(loopback4)

	n.dns.Set(app, loopback6)
	n.dns.Fail()
	n.awaitServers(loopback6)
}

func TestAResolverThatFailsEveryIPv6QueryWillDo(t *testing.T) {
	t.Parallel()
	n := newNetwork(t, addressA)
	n.Serve(addressA, named("a"))
	n.dns.Set(app, addressA)
	n.dns.Fail("AAAA")
	n.open(config.Origin{})
	n.expectAnswers("a")
	n.expectLogged("level=", 0)
}

func TestANameThatDoesNotResolveYet(t *testing.T) {
	t.Parallel()
	n := newNetwork(t, addressA)
	n.Serve(addressA, named("a"))
	p := n.open(config.Origin{})
	for range 10 {
		_, err := fetch(p, request("GET", "/", ""))
		if !errors.Is(err, upstream.ErrFailed) || !errors.Is(err, upstream.ErrUnresolved) ||
			!strings.Contains(err.Error(), "lookup app.test on "+n.dns.Addr+": no such host") {
			t.Errorf("got the error %v", err)
		}
	}
	n.expectServers("!")
	n.expectLogged("level=WARN", 1)
	n.dns.Set(app, addressA)
	n.awaitAnswer("a") // long before the next regular lookup
	n.expectServers(addressA)
}

// whileHeld starts a request while the DNS server holds its answers, and returns once that waits.
func whileHeld(ctx context.Context, t *testing.T) (*network, chan error) {
	n := newNetwork(t, addressA)
	n.Serve(addressA, named("a"))
	n.dns.Set(app, addressA)
	n.dns.Hold()
	p, result := n.open(config.Origin{MaxConnections: 1, MaxQueue: 1}), make(chan error, 2)
	// Of three requests one waits for the lookup, one for a connection, and one is refused.
	for range 3 {
		go func() {
			resp, err := p.Do(ctx, request("GET", "/", ""))
			if err == nil {
				resp.Body.Close()
			}
			result <- err
		}()
	}
	if err := <-result; !errors.Is(err, upstream.ErrOverloaded) {
		t.Fatalf("a request did not wait for the first lookup: %v", err)
	}
	return n, result
}

func TestRequestsWaitForTheFirstLookup(t *testing.T) {
	t.Parallel()
	n, result := whileHeld(t.Context(), t)
	n.expectServers("")
	n.dns.Release()
	if err := errors.Join(<-result, <-result); err != nil {
		t.Error(err)
	}
}

func TestRequestsOutlastAPoolThatIsClosedDuringItsFirstLookup(t *testing.T) {
	t.Parallel()
	n, result := whileHeld(t.Context(), t)
	n.pool.Close()
	n.dns.Release()
	if err := errors.Join(<-result, <-result); err != nil {
		t.Error(err)
	}
	n.expectLogged("level=WARN", 0)
}

func TestACallerMayLeaveDuringTheFirstLookup(t *testing.T) {
	t.Parallel()
	ctx, leave := context.WithCancel(t.Context())
	_, result := whileHeld(ctx, t)
	leave()
	for range 2 {
		if err := <-result; !errors.Is(err, context.Canceled) || errors.Is(err, upstream.ErrFailed) {
			t.Errorf("got the error %v", err)
		}
	}
}

func TestASilentResolverFailsARequest(t *testing.T) {
	t.Parallel()
	n := newNetwork(t, addressA)
	n.dns.Hold()
	p := n.open(config.Origin{ConnectTimeout: config.Duration(20 * time.Millisecond)})
	expectError(t, p, request("GET", "/", ""), upstream.ErrUnresolved)
	n.awaitServers("!")
}

func TestANameThatDoesNotResolveHoldsUpNoOtherURL(t *testing.T) {
	t.Parallel()
	n := newNetwork(t, addressA)
	n.Serve(addressA, named("a"))
	n.dns.Hold()
	n.open(config.Origin{URL: []config.OriginURL{n.url("http", app), n.url("http", addressA)}})
	n.expectAnswers("a")
	n.expectServers("", "")
}

func TestARestartedContainerIsFoundByTheRequestThatMissesIt(t *testing.T) {
	t.Parallel()
	n := newNetwork(t, addressA, addressB)
	old := n.Serve(addressA, named("a"))
	n.dns.Set(app, addressA)
	p := n.open(config.Origin{})
	n.expectAnswers("a")
	old.Close()
	n.Serve(addressB, named("b"))
	n.dns.Set(app, addressB)
	expect(t, p, request("GET", "/", ""), "b")
	n.expectServers(addressB)
}

func TestAFailedCheckBringsALookupForward(t *testing.T) {
	t.Parallel()
	n := newNetwork(t, addressA, addressB)
	n.dns.Set(app, addressA)
	n.open(config.Origin{Health: &config.HealthCheck{Path: "/", Interval: often, Timeout: never}})
	n.awaitServers(addressA + "!")
	n.Serve(addressB, named("b"))
	n.dns.Set(app, addressB)
	n.awaitServers(addressB)
}

func TestFailuresDoNotFloodTheResolver(t *testing.T) {
	t.Parallel()
	n := newNetwork(t, addressA)
	n.dns.Set(app, addressA)
	began := time.Now()
	p := n.open(config.Origin{})
	for range 200 {
		expectError(t, p, request("GET", "/", ""), upstream.ErrFailed)
	}
	const first, atOnce, perSecond = 1, 3, 2
	if got, most := n.dns.Queries(app), first+atOnce+int(perSecond*time.Since(began).Seconds()); got > most {
		t.Errorf("%d lookups, want at most %d", got, most)
	}
}

func TestARequestStopsTryingServersAfterItsTimeout(t *testing.T) {
	eachTransport(t, func(t *testing.T, tr transport) {
		var asked atomic.Int32
		silent := func(ctx context.Context, _ string) (net.Conn, error) {
			<-ctx.Done()
			return nil, ctx.Err()
		}
		p := tr.newPool(t, options{Dial: silent, Asked: &asked}, slices.Repeat([]string{"http://" + app}, 10)...)
		req := request("GET", "/", "")
		req.Timeout = time.Millisecond
		expectError(t, p, req, upstream.ErrTimeout)
		if asked.Load() > 2 {
			t.Errorf("%d servers were tried", asked.Load())
		}
	})
}
