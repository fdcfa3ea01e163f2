//go:build unix

package upstream_test

import (
	"encoding/pem"
	"fmt"
	"io"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/esi-edge/edge/internal/config"
	"github.com/esi-edge/edge/internal/testing/pace"
	"github.com/esi-edge/edge/internal/upstream"
)

func TestEachAddressIsAServer(t *testing.T) {
	t.Parallel()
	n := newNetwork(t, addressA, addressB, addressC)
	n.Serve(addressA, named("a"))
	n.Serve(addressB, named("b"))
	n.dns.Set(app, addressC, addressB, addressA, addressA)
	n.open(config.Origin{})
	n.expectAnswers("ab")
	n.expectServers(addressA, addressB, addressC+"!")
	n.expectLogged("level=WARN", 1)
	n.expectLogged(`"origin is down" origin=http://app.test:`+n.Port+" address="+addressC, 1)
}

func TestAnAddressThatStaysKeepsItsHealthAndConnections(t *testing.T) {
	t.Parallel()
	n := newNetwork(t, addressA, addressB, addressC)
	n.Serve(addressA, http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) { _, _ = io.WriteString(w, r.RemoteAddr) }))
	n.dns.Set(app, addressA, addressB)
	n.open(config.Origin{ResolveInterval: often})
	connection := n.answers()
	n.dns.Set(app, addressC, addressB, addressA)
	n.awaitServers(addressA, addressB+"!", addressC)
	n.expectAnswers(connection)
	n.awaitLookups()
	n.expectLogged("addresses have changed", 1)
}

func TestAnAddressThatGoesFinishesItsRequestsAndIsClosed(t *testing.T) {
	t.Parallel()
	for _, scheme := range []string{"http", "h2c"} {
		t.Run(scheme, func(t *testing.T) {
			t.Parallel()
			n := newNetwork(t, addressA, addressB)
			var open atomic.Int32
			finish := make(chan struct{})
			for address, name := range map[string]string{addressA: "a", addressB: "b"} {
				s := n.Unstarted(address, http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
					_, _ = io.WriteString(w, name)
					if r.URL.Path == "/hold" {
						w.(http.Flusher).Flush()
						<-finish
						_, _ = io.WriteString(w, "the end")
					}
				}))
				s.Config.Protocols = new(http.Protocols)
				s.Config.Protocols.SetHTTP1(true)
				s.Config.Protocols.SetUnencryptedHTTP2(true)
				s.Config.ConnState = func(_ net.Conn, state http.ConnState) {
					if name == "a" {
						open.Add(map[http.ConnState]int32{http.StateNew: 1, http.StateClosed: -1}[state])
					}
				}
				s.Start()
			}
			n.dns.Set(app, addressA)
			check := &config.HealthCheck{Path: "/", Interval: often, Timeout: never} // it would keep a connection open
			body, _ := hold(t, n.open(config.Origin{URL: []config.OriginURL{n.url(scheme, app)}, ResolveInterval: often, Health: check}))
			n.dns.Set(app, addressB)
			n.awaitServers(addressB)
			n.expectAnswers("b")
			close(finish)
			if rest, err := io.ReadAll(body.(io.Reader)); string(rest) != "the end" || err != nil {
				t.Errorf("the request in progress got %q, error %v", rest, err)
			}
			body.Close()
			pace.Eventually(t, "its connections to close", func() bool { return open.Load() == 0 })
			n.expectLogged("level=WARN", 0)
		})
	}
}

func TestANewAddressWaitsForItsFirstCheck(t *testing.T) {
	t.Parallel()
	n := newNetwork(t, addressA, addressB)
	ready := make(chan struct{})
	n.Serve(addressA, named("a"))
	n.Serve(addressB, http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if r.URL.Path == "/up" {
			select {
			case <-ready:
			case <-r.Context().Done():
			}
		}
		named("b")(w, r)
	}))
	n.dns.Set(app, addressA)
	p := n.open(config.Origin{ResolveInterval: often, Health: &config.HealthCheck{Path: "/up", Interval: never, Timeout: never}})
	pace.Eventually(t, "the first check", func() bool { return !p.States()[0].Tried.IsZero() })
	n.dns.Set(app, addressA, addressB)
	n.awaitServers(addressA, addressB)
	n.expectAnswers("a")
	close(ready)
	n.awaitAnswer("b")
}

func TestTLSAndHostKeepTheName(t *testing.T) {
	t.Parallel()
	const name = "example.com" // that of httptest's certificate, which does not have addressA
	n := newNetwork(t, addressA)
	s := n.Unstarted(addressA, http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) { fmt.Fprint(w, r.TLS.ServerName, " ", r.Host) }))
	s.EnableHTTP2 = true
	s.StartTLS()
	ca := filepath.Join(t.TempDir(), "ca.pem")
	if err := os.WriteFile(ca, pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: s.Certificate().Raw}), 0o600); err != nil {
		t.Fatal(err)
	}
	n.dns.Set(name, addressA)
	n.open(config.Origin{URL: []config.OriginURL{n.url("https", name)}, CA: config.Path(ca)})
	n.expectAnswers(name + " " + name + ":" + n.Port)
}

func TestAddressesAreBounded(t *testing.T) {
	t.Parallel()
	n := newNetwork(t, loopback4)
	var many []string // more than fit in a UDP answer; no request is sent to them
	for i := range 2 * upstream.MaxAddresses {
		many = append(many, fmt.Sprintf("127.1.%d.%d", i/100, i%100+1))
	}
	n.dns.Set(app, many...)
	n.open(config.Origin{ResolveInterval: often})
	pace.Eventually(t, "the most servers that a name gives", func() bool { return len(n.servers()) == upstream.MaxAddresses })
	chosen := n.servers()
	n.awaitLookups()
	n.expectServers(chosen...)
	n.expectLogged("too many addresses", 1)
}

func TestNoRequestFailsWhileAddressesComeAndGo(t *testing.T) {
	t.Parallel()
	all := []string{addressA, addressB, addressC}
	n := newNetwork(t, all...)
	for _, address := range all {
		n.Serve(address, named("a"))
	}
	n.dns.Set(app, addressA)
	p := n.open(config.Origin{ResolveInterval: often, Health: &config.HealthCheck{Path: "/", Interval: often, Timeout: never}})
	var done atomic.Bool
	var visitors sync.WaitGroup
	for range 4 {
		visitors.Go(func() {
			for !done.Load() && !t.Failed() {
				expect(t, p, request("POST", "/", "b"), "ab")
			}
		})
	}
	for i := range 20 {
		next := slices.Compact(slices.Sorted(slices.Values([]string{all[i%3], all[i/2%3]})))
		n.dns.Set(app, next...)
		n.awaitServers(next...)
	}
	done.Store(true)
	visitors.Wait()
	n.expectLogged("level=WARN", 0)
}

func TestAnApplicationOnOneIPVersionRaisesNoAlarm(t *testing.T) {
	t.Parallel()
	for _, listening := range []string{loopback4, loopback6} {
		for _, check := range []*config.HealthCheck{nil, {Path: "/", Interval: often, Timeout: never}} {
			t.Run(fmt.Sprint(listening, " checked ", check != nil), func(t *testing.T) {
				t.Parallel()
				n := newNetwork(t, loopback4, loopback6)
				n.Serve(listening, named("a"))
				n.dns.Set(app, loopback6, loopback4)
				p := n.open(config.Origin{ResolveInterval: often, Health: check})
				var visitors sync.WaitGroup
				for range 8 {
					visitors.Go(func() { expect(t, p, request("POST", "/", "b"), "ab") })
				}
				visitors.Wait()
				n.awaitLookups()
				n.expectAnswers("a")
				n.expectServers(listening)
				n.expectLogged("level=", 0)
			})
		}
	}
}

func TestSeveralAddressesOfTheWrongIPVersionRaiseNoAlarm(t *testing.T) {
	t.Parallel()
	n := newNetwork(t, addressA, addressB, loopback6)
	n.Serve(loopback6, named("a"))
	n.dns.Set(app, addressA, addressB, loopback6)
	n.open(config.Origin{})
	n.expectAnswers("a")
	n.expectServers(loopback6)
	n.expectLogged("level=", 0)
}

func TestAMachineOnBothIPVersionsCountsOnce(t *testing.T) {
	t.Parallel()
	n := newNetwork(t, loopback4, loopback6)
	n.Serve(loopback4, named("4"))
	n.Serve(loopback6, named("6"))
	n.dns.Set(app, loopback6, loopback4)
	n.open(config.Origin{})
	n.expectAnswers("4")
	n.expectServers(loopback4)
}

func TestAnOutageOnBothIPVersionsIsToldOnce(t *testing.T) {
	t.Parallel()
	n := newNetwork(t, loopback4, loopback6)
	first := n.Serve(loopback4, named("4"))
	n.dns.Set(app, loopback6, loopback4)
	p := n.open(config.Origin{})
	n.expectAnswers("4")
	first.Close()
	for range 4 {
		if _, err := fetch(p, request("GET", "/", "")); err == nil || !strings.Contains(err.Error(), "("+loopback4+")") {
			t.Errorf("the error should name the address that used to work: %v", err)
		}
	}
	n.expectServers(loopback4 + "!")
	n.Serve(loopback6, named("6"))
	n.expectAnswers("6")
	n.expectServers(loopback6)
	n.expectLogged("level=WARN", 1)
	n.expectLogged("origin answers again", 1)
}

func TestEachNameOfAPoolFindsItsOwnIPVersion(t *testing.T) {
	t.Parallel()
	n := newNetwork(t, addressA, loopback4, loopback6)
	n.Serve(addressA, named("a"))
	n.Serve(loopback6, named("b"))
	n.dns.Set(app, addressA)
	n.dns.Set("other.test", loopback4, loopback6)
	n.open(config.Origin{URL: []config.OriginURL{n.url("http", app), n.url("http", "other.test")}})
	n.awaitAnswer("b")
	n.awaitAnswer("a")
	n.expectServers(addressA, loopback6)
	n.expectLogged("level=", 0)
}
