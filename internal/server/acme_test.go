package server_test

import (
	"crypto/tls"
	"crypto/x509"
	"fmt"
	"io/fs"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/esi-edge/edge/internal/testing/acmetest"
	"github.com/esi-edge/edge/internal/testing/edgetest"
)

const listenTLS = "listen_tls: 127.0.0.1:0"

// handshake returns the certificate that a client with this configuration gets.
func handshake(e *edgetest.Edge, client *tls.Config) (*x509.Certificate, error) {
	conn, err := tls.Dial("tcp", e.TLSAddr().String(), client)
	if err != nil {
		return nil, err
	}
	defer conn.Close()
	return conn.ConnectionState().PeerCertificates[0], nil
}

func mustHandshake(t *testing.T, e *edgetest.Edge, client *tls.Config) *x509.Certificate {
	t.Helper()
	leaf, err := handshake(e, client)
	must(t, err)
	return leaf
}

// awaitCertificate waits for one that verifies, and is not the old one.
func awaitCertificate(t *testing.T, e *edgetest.Edge, client *tls.Config, old *x509.Certificate) (leaf *x509.Certificate) {
	t.Helper()
	edgetest.Eventually(t, "a new certificate for "+client.ServerName, func() bool {
		time.Sleep(20 * time.Millisecond) // handshakes are dear
		leaf, _ = handshake(e, client)
		return leaf != nil && !leaf.Equal(old)
	})
	return leaf
}

func awaitLog(t *testing.T, e *edgetest.Edge, text string) {
	t.Helper()
	edgetest.Eventually(t, "the log to say "+text, func() bool { return strings.Contains(e.Log(), text) })
}

func reach(a *acmetest.Authority, e *edgetest.Edge) {
	a.HTTP.LeadTo(e.Addr().String())
	a.TLS.LeadTo(e.TLSAddr().String())
}

func expectOrders(t *testing.T, a *acmetest.Authority, want int) {
	t.Helper()
	if got := a.Orders(); got != want {
		t.Errorf("%d orders, want %d", got, want)
	}
}

// expectGauges takes lines such as "valid 1".
func expectGauges(t *testing.T, e *edgetest.Edge, name string, lines ...string) {
	t.Helper()
	scraped := e.Get(e.AdminURL + "/metrics").Body
	for _, line := range lines {
		metric, value, _ := strings.Cut(line, " ")
		if want := fmt.Sprintf("\nedge_certificate_%s{name=%q,source=\"acme\"} %s\n", metric, name, value); !strings.Contains(scraped, want) {
			t.Errorf("the metrics lack %q", want)
		}
	}
}

func storedFile(t *testing.T, storage, pattern string) string {
	t.Helper()
	files, _ := filepath.Glob(filepath.Join(storage, pattern))
	if len(files) != 1 {
		t.Fatalf("stored as %s: %q", pattern, files)
	}
	return files[0]
}

func TestADomainIsAWholeSetUpByTheHTTPChallenge(t *testing.T) {
	t.Parallel()
	const name = "http.test"
	a, storage := acmetest.Start(t, 0, name), filepath.Join(t.TempDir(), "state", "acme")
	e := edgetest.Start(t, func(w http.ResponseWriter, r *http.Request) { edgetest.Reply(w, "origin "+r.URL.Path) },
		listenTLS, "domain: "+name, a.Settings(storage))
	a.HTTP.LeadTo(e.Addr().String())
	a.TLS.LeadTo("")
	awaitCertificate(t, e, a.Trusting(name), nil)
	e.Get("/", "Host: "+name).HasStatus(http.StatusPermanentRedirect)
	e.Get("/.well-known/acme-challenge/other", "Host: "+name).Is("origin /.well-known/acme-challenge/other")
	e.Client.Transport = &http.Transport{TLSClientConfig: a.Trusting(name), ForceAttemptHTTP2: true}
	e.Get("https://"+e.TLSAddr().String()+"/page", "Host: "+name).Is("origin /page")

	expectGauges(t, e, name, "valid 1", "ending 0", "order_failed 0")
	awaitLog(t, e, "certificate obtained")
	if log := e.Log(); strings.Count(log, "\n") != 3 || strings.Contains(log, "level=WARN") {
		t.Errorf("the log should have the start, the order and its result:\n%s", log)
	}
	must(t, filepath.WalkDir(filepath.Dir(storage), func(path string, entry fs.DirEntry, _ error) error {
		if info, err := entry.Info(); err == nil && info.Mode().Perm()&0o077 != 0 && filepath.Ext(path) != ".lock" {
			t.Errorf("%s has the mode %v", path, info.Mode())
		}
		return nil
	}))
}

func TestWithoutAPlainListenerOnlyTheTLSChallengeIsTried(t *testing.T) {
	t.Parallel()
	const name = "alpn.test"
	a := acmetest.Start(t, 0, name)
	acme := strings.Replace(a.Settings(t.TempDir()), "{", "{email: ops@shop.test, ", 1)
	e := edgetest.Start(t, cacheable, "origin: $ORIGIN", "sites: [{hosts: "+name+"}]", acme, "log_level: debug")
	reach(a, e)
	awaitCertificate(t, e, a.Trusting(name), nil)
	if a.HTTP.Arrived() != 0 || a.TLS.Arrived() == 0 {
		t.Errorf("%d HTTP and %d TLS validations", a.HTTP.Arrived(), a.TLS.Arrived())
	}
	awaitLog(t, e, `level=DEBUG msg="ACME: trying to solve challenge" ca=`+a.Directory+" challenge_type=tls-alpn-01")
	awaitLog(t, e, `account registered" contact=[mailto:ops@shop.test]`)

	if _, err := handshake(e, &tls.Config{ServerName: name, NextProtos: []string{"acme-tls/1"}, InsecureSkipVerify: true}); err == nil {
		t.Error("a challenge that is over is still answered")
	}
	if _, err := handshake(e, a.Trusting("stranger.test")); err == nil || !strings.Contains(err.Error(), "unrecognized name") {
		t.Errorf("an unknown name: %v", err)
	}
	if leaf := mustHandshake(t, e, &tls.Config{InsecureSkipVerify: true}); leaf.DNSNames[0] != name {
		t.Errorf("without a name: %q", leaf.DNSNames)
	}
	expectOrders(t, a, 1)
}

func TestARestartOrdersNothingAndNeedsNoAuthority(t *testing.T) {
	t.Parallel()
	const name = "restart.test"
	a, storage := acmetest.Start(t, 0, name), t.TempDir()
	settings := []string{listenTLS, "domain: " + name, a.Settings(storage)}
	e := edgetest.Start(t, cacheable, settings...)
	reach(a, e)
	first := awaitCertificate(t, e, a.Trusting(name), nil)
	for _, down := range []bool{false, true} {
		a.SetDown(down)
		before := a.Requests()
		e.Restart(settings...)
		if !mustHandshake(t, e, a.Trusting(name)).Equal(first) {
			t.Error("the first handshake after a restart got another certificate")
		}
		must(t, e.Reconfigure(settings...))
		edgetest.Eventually(t, "the question when to renew", func() bool { return a.Requests() > before })
	}
	expectOrders(t, a, 1)
}

func TestDamageInStorageIsMended(t *testing.T) {
	t.Parallel()
	const name = "damaged.test"
	a, storage := acmetest.Start(t, 0, name), t.TempDir()
	settings := []string{listenTLS, "domain: " + name, a.Settings(storage)}
	e := edgetest.Start(t, cacheable, settings...)
	reach(a, e)
	first := awaitCertificate(t, e, a.Trusting(name), nil)
	must(t, os.WriteFile(storedFile(t, storage, "certificates/*/"+name+".pem"), []byte("-----BEGIN"), 0o600))
	must(t, os.Remove(storedFile(t, storage, "acme/*/users/default/default.key")))
	e.Restart(settings...)
	reach(a, e)
	awaitCertificate(t, e, a.Trusting(name), first)
	awaitLog(t, e, "a stored certificate is damaged")
}

func TestTheOldCertificateServesUntilTheAuthorityIsBack(t *testing.T) {
	t.Parallel()
	const name = "outage.test"
	a := acmetest.Start(t, 5*time.Second, name)
	settings := []string{listenTLS, "domain: " + name, a.Settings(t.TempDir())}
	e := edgetest.Start(t, cacheable, settings...)
	reach(a, e)
	// A slow machine may outlast these certificates, so the client does not verify them.
	unverified := &tls.Config{ServerName: name, InsecureSkipVerify: true}
	awaitCertificate(t, e, unverified, nil)
	a.SetDown(true)
	awaitLog(t, e, "cannot renew a certificate, so the old one stays")
	awaitLog(t, e, "cannot be reached")
	old := mustHandshake(t, e, unverified)
	expectGauges(t, e, name, "order_failed 1")

	e.Restart(settings...)
	reach(a, e)
	if !mustHandshake(t, e, unverified).Equal(old) {
		t.Error("the restart has changed the certificate")
	}
	awaitLog(t, e, "a certificate has expired")
	a.SetDown(false)
	renewed := awaitCertificate(t, e, unverified, old)
	awaitCertificate(t, e, unverified, renewed)
}

func TestTheAuthorityCanAskForAnEarlyRenewal(t *testing.T) {
	t.Parallel()
	const name = "revoked.test"
	a := acmetest.Start(t, 0, name)
	settings := []string{listenTLS, "domain: " + name, a.Settings(t.TempDir())}
	e := edgetest.Start(t, cacheable, settings...)
	reach(a, e)
	first := awaitCertificate(t, e, a.Trusting(name), nil)
	must(t, a.AdviseRenewal(first))
	e.Restart(settings...) // instead of six hours
	reach(a, e)
	awaitCertificate(t, e, a.Trusting(name), first)
}

func TestANameWithoutACertificateSaysWhyAndAReloadTriesAgain(t *testing.T) {
	t.Parallel()
	const name = "unresolved.test"
	a, top := acmetest.Start(t, 0), newIdentity(t, "top.test")
	settings := []string{listenTLS, "domain: " + name, top.settings(), a.Settings(t.TempDir())}
	e := edgetest.Start(t, cacheable, settings...)
	reach(a, e)
	awaitLog(t, e, "Check that "+name+" resolves to this server")
	awaitLog(t, e, "retry_in=2m0s")
	expectGauges(t, e, name, "valid 0", "order_failed 1")
	e.Get(e.AdminURL + "/v1/monitor/snapshot").Says(`{"name":"` + name + `","state":"missing","problem":"the authority says: `)
	if leaf := mustHandshake(t, e, &tls.Config{ServerName: name, InsecureSkipVerify: true}); leaf.DNSNames[0] != "top.test" {
		t.Errorf("meanwhile: %q", leaf.DNSNames)
	}

	a.Resolve(name)
	must(t, e.Reconfigure(settings...))
	awaitCertificate(t, e, a.Trusting(name), nil)
	expectGauges(t, e, name, "valid 1", "order_failed 0")
}

func TestAnUntrustedDirectoryNamesTheSetting(t *testing.T) {
	t.Parallel()
	a := acmetest.Start(t, 0)
	a.CAFile = newIdentity(t, "other.test").cert
	awaitLog(t, edgetest.Start(t, cacheable, listenTLS, "domain: untrusted.test", a.Settings(t.TempDir())), "give its root in acme.ca")
}

func TestOnlyHostsWithoutACertificateAreOrderedAndReloadsChangeThem(t *testing.T) {
	t.Parallel()
	a := acmetest.Start(t, 0, "kept.test", "removed.test", "added.test")
	top, own, acme := newIdentity(t, "*.top.test"), newIdentity(t, "own.test"), a.Settings(t.TempDir())
	with := func(host string) []string {
		return []string{listenTLS, "origin: $ORIGIN", top.settings(), acme, "sites:",
			"- {hosts: own.test, " + own.inSite() + "}",
			`- {hosts: [kept.test, ` + host + `, a.top.test, "*.wild.test", localhost, 127.0.0.1]}`}
	}
	e := edgetest.Start(t, cacheable, with("removed.test")...)
	reach(a, e)
	kept := awaitCertificate(t, e, a.Trusting("kept.test"), nil)
	awaitCertificate(t, e, a.Trusting("removed.test"), nil)
	mustHandshake(t, e, own.trusting)
	for _, host := range []string{"*.wild.test", "localhost", "127.0.0.1"} {
		awaitLog(t, e, "edge.yaml:8: "+host+" has no certificate, since")
	}

	must(t, e.Reconfigure(with("added.test")...))
	awaitCertificate(t, e, a.Trusting("added.test"), nil)
	if _, err := handshake(e, a.Trusting("removed.test")); err == nil || strings.Contains(e.Get(e.AdminURL+"/metrics").Body, "removed.test") {
		t.Error("a name that was removed still has its certificate, or its metrics")
	}
	if !mustHandshake(t, e, a.Trusting("kept.test")).Equal(kept) {
		t.Error("the reload has replaced a certificate")
	}
	must(t, e.Reconfigure(with("removed.test")...))
	mustHandshake(t, e, a.Trusting("removed.test"))
	expectOrders(t, a, 3)
}

func TestAReloadDoesNotTurnOnACME(t *testing.T) {
	t.Parallel()
	a, top := acmetest.Start(t, 0), newIdentity(t, "top.test")
	e := edgetest.Start(t, cacheable, listenTLS, top.settings())
	for _, names := range []string{"domain: top.test", "sites: [{hosts: top.test}]"} {
		if err := e.Reconfigure(listenTLS, a.Settings(t.TempDir()), "origin: $ORIGIN", names); err == nil || !strings.Contains(err.Error(), "needs a restart") {
			t.Errorf("%s: got %v", names, err)
		}
		mustHandshake(t, e, top.trusting)
	}
}

func TestAShutdownInTheMiddleOfAnOrderLeavesNoLock(t *testing.T) {
	t.Parallel()
	const name = "interrupted.test"
	a, storage := acmetest.Start(t, 0, name), t.TempDir()
	settings := []string{listenTLS, "domain: " + name, a.Settings(storage)}
	e := edgetest.Start(t, cacheable, settings...)
	edgetest.Eventually(t, "a validation", func() bool { return a.HTTP.Arrived()+a.TLS.Arrived() > 0 })
	e.Shutdown(t.Context())
	if locks, err := os.ReadDir(filepath.Join(storage, "locks")); err != nil || len(locks) > 0 {
		t.Errorf("locks: %v, %v", locks, err)
	}
	e.Restart(settings...)
	reach(a, e)
	awaitCertificate(t, e, a.Trusting(name), nil)
}

func TestACertificateThatCannotBeStoredStillServes(t *testing.T) {
	t.Parallel()
	const name = "unstored.test"
	a, storage := acmetest.Start(t, 0, name), t.TempDir()
	settings := []string{listenTLS, "domain: " + name, a.Settings(storage)}
	e := edgetest.Start(t, cacheable, settings...)
	edgetest.Eventually(t, "a validation", func() bool { return a.HTTP.Arrived()+a.TLS.Arrived() > 0 })
	obstacle := filepath.Join(storage, "certificates")
	must(t, os.WriteFile(obstacle, nil, 0o600))
	reach(a, e)
	awaitCertificate(t, e, a.Trusting(name), nil)
	awaitLog(t, e, "cannot store a certificate")

	must(t, os.Remove(obstacle))
	must(t, e.Reconfigure(settings...))
	edgetest.Eventually(t, "the certificate to be stored", func() bool {
		files, _ := filepath.Glob(filepath.Join(obstacle, "*", name+".pem"))
		return len(files) == 1
	})
	expectOrders(t, a, 1)
}
