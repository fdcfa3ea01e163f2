// Package acmetest runs Pebble, the test authority of Let's Encrypt, on loopback and with a DNS server of its own.
package acmetest

import (
	"cmp"
	"crypto/tls"
	"crypto/x509"
	"encoding/pem"
	"fmt"
	"io"
	"log"
	"net"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/letsencrypt/pebble/v2/ca"
	"github.com/letsencrypt/pebble/v2/db"
	"github.com/letsencrypt/pebble/v2/va"
	"github.com/letsencrypt/pebble/v2/wfe"

	"github.com/esi-edge/edge/internal/testing/dnstest"
)

// Authority validates for real. certmagic keeps a process's challenges by name, so tests that run
// side by side need names of their own.
type Authority struct {
	// Directory and CAFile are for the acme section.
	Directory, CAFile string
	// HTTP and TLS stand for the ports 80 and 443 of every name.
	HTTP, TLS *Port

	dns   *dnstest.Server
	store *db.MemoryStore
	roots *x509.CertPool
	down  atomic.Bool

	orders, requests atomic.Int64
}

// hurry turns off Pebble's random delays and refusals, and has each order validated anew.
var hurry = sync.OnceFunc(func() {
	for name, value := range map[string]string{"PEBBLE_VA_NOSLEEP": "1", "PEBBLE_WFE_NONCEREJECT": "0", "PEBBLE_AUTHZREUSE": "0"} {
		_ = os.Setenv(name, value)
	}
})

// Start returns an authority whose certificates last this long, or 90 days for 0. These names resolve.
func Start(t testing.TB, lifetime time.Duration, names ...string) *Authority {
	t.Helper()
	hurry()
	a := &Authority{HTTP: newPort(t), TLS: newPort(t), dns: dnstest.Start(t), store: db.NewMemoryStore(), roots: x509.NewCertPool()}
	a.Resolve(names...)
	quiet := log.New(io.Discard, "", 0)
	profile := ca.Profile{ValidityPeriod: uint64(cmp.Or(lifetime, 90*24*time.Hour).Seconds())}
	signer := ca.New(quiet, a.store, "", "ecdsa", 0, 1, map[string]ca.Profile{"default": profile})
	a.roots.AddCert(signer.GetRootCert(0).Cert)
	validator := va.New(quiet, a.HTTP.number(), a.TLS.number(), false, a.dns.Addr, a.store)
	front := wfe.New(quiet, a.store, validator, signer, []string{"pebble.test"}, false, false, 0, 0)

	server := httptest.NewUnstartedServer(a.counting(front.Handler()))
	server.Config.ErrorLog = quiet
	server.StartTLS()
	t.Cleanup(server.Close)
	a.Directory, a.CAFile = server.URL+wfe.DirectoryPath, filepath.Join(t.TempDir(), "pebble.pem")
	if err := os.WriteFile(a.CAFile, pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: server.Certificate().Raw}), 0o600); err != nil {
		t.Fatal(err)
	}
	return a
}

func (a *Authority) counting(next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		a.requests.Add(1)
		if a.down.Load() {
			panic(http.ErrAbortHandler)
		}
		if r.URL.Path == "/order-plz" {
			a.orders.Add(1)
		}
		next.ServeHTTP(w, r)
	})
}

// Settings returns the acme section of a configuration.
func (a *Authority) Settings(storage string) string {
	return fmt.Sprintf("acme: {directory: %q, ca: %q, storage: %q}", a.Directory, a.CAFile, storage)
}

// Resolve points names at the two ports.
func (a *Authority) Resolve(names ...string) {
	for _, name := range names {
		a.dns.Set(name, "127.0.0.1")
	}
}

// SetDown has the authority cut every request, or answer again.
func (a *Authority) SetDown(down bool) { a.down.Store(down) }

// Orders returns how many have been placed. A challenge that fails may lead to a second.
func (a *Authority) Orders() int { return int(a.orders.Load()) }

// Requests returns how many have come, answered or not.
func (a *Authority) Requests() int { return int(a.requests.Load()) }

// Trusting configures a client to expect a certificate of this authority.
func (a *Authority) Trusting(name string) *tls.Config {
	return &tls.Config{RootCAs: a.roots, ServerName: name}
}

// AdviseRenewal has the authority say that a certificate is overdue, as it would before revoking it.
func (a *Authority) AdviseRenewal(leaf *x509.Certificate) error {
	return a.store.SetARIResponse(leaf.SerialNumber, `{"suggestedWindow": {"start": "2020-01-01T00:00:00Z", "end": "2020-01-02T00:00:00Z"}}`)
}

// A Port relays the authority's connections, since Pebble needs its ports before an edge has chosen any.
type Port struct {
	listener net.Listener
	led      chan struct{} // closed by the first LeadTo
	once     sync.Once
	target   atomic.Pointer[string]
	arrived  atomic.Int64
}

func newPort(t testing.TB) *Port {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	p := &Port{listener: listener, led: make(chan struct{})}
	t.Cleanup(func() {
		listener.Close()
		p.LeadTo("")
	})
	go func() {
		for {
			conn, err := listener.Accept()
			if err != nil {
				return
			}
			go p.relay(conn)
		}
	}()
	return p
}

func (p *Port) number() int { return p.listener.Addr().(*net.TCPAddr).Port }

// LeadTo sends connections to an address, or with "" closes them. Until its first call they wait.
func (p *Port) LeadTo(address string) {
	p.target.Store(&address)
	p.once.Do(func() { close(p.led) })
}

// Arrived returns how many connections the authority has made.
func (p *Port) Arrived() int { return int(p.arrived.Load()) }

func (p *Port) relay(conn net.Conn) {
	defer conn.Close()
	p.arrived.Add(1)
	<-p.led
	target := *p.target.Load()
	if target == "" {
		return
	}
	onward, err := net.Dial("tcp", target)
	if err != nil {
		return
	}
	go func() {
		_, _ = io.Copy(onward, conn)
		onward.Close()
	}()
	_, _ = io.Copy(conn, onward)
}
