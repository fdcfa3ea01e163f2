package certificates

import (
	"bytes"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"encoding/pem"
	"log/slog"
	"net"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/esi-edge/edge/internal/config"
)

const day = 24 * time.Hour

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// A folder has a configuration and the files that it names.
type folder struct {
	t    *testing.T
	path string

	mu  sync.Mutex
	log bytes.Buffer
}

func newFolder(t *testing.T) *folder { return &folder{t: t, path: t.TempDir()} }

func (f *folder) Write(p []byte) (int, error) {
	f.mu.Lock()
	defer f.mu.Unlock()
	return f.log.Write(p)
}

func (f *folder) logged(text string) int {
	f.mu.Lock()
	defer f.mu.Unlock()
	return strings.Count(f.log.String(), text)
}

func (f *folder) write(name string, parts ...[]byte) {
	must(f.t, os.WriteFile(filepath.Join(f.path, name), slices.Concat(parts...), 0o600))
}

func (f *folder) read(name string) []byte {
	text, err := os.ReadFile(filepath.Join(f.path, name))
	must(f.t, err)
	return text
}

// issue writes name.pem and name.key, valid between two offsets from the present.
func (f *folder) issue(name string, from, to time.Duration, hosts ...string) {
	f.issueOn(elliptic.P256(), name, from, to, hosts...)
}

func (f *folder) issueOn(curve elliptic.Curve, name string, from, to time.Duration, hosts ...string) {
	key, err := ecdsa.GenerateKey(curve, rand.Reader)
	must(f.t, err)
	template := &x509.Certificate{NotBefore: time.Now().Add(from), NotAfter: time.Now().Add(to)}
	template.Subject.CommonName = name
	for _, host := range hosts {
		if address := net.ParseIP(host); address != nil {
			template.IPAddresses = append(template.IPAddresses, address)
		} else {
			template.DNSNames = append(template.DNSNames, host)
		}
	}
	certificate, err := x509.CreateCertificate(rand.Reader, template, template, key.Public(), key)
	must(f.t, err)
	private, err := x509.MarshalPKCS8PrivateKey(key)
	must(f.t, err)
	f.write(name+".pem", pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: certificate}))
	f.write(name+".key", pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: private}))
}

// config has the origin on line 1.
func (f *folder) config(lines ...string) *config.Config {
	f.t.Helper()
	f.write("edge.yaml", []byte("origin: http://127.0.0.1:1\n"+strings.Join(lines, "\n")))
	c, err := config.Check(filepath.Join(f.path, "edge.yaml"))
	must(f.t, err)
	return c
}

// manager is not started, so it orders nothing.
func (f *folder) manager(lines ...string) (*Manager, error) {
	c := f.config(lines...)
	m, err := New(c, slog.New(slog.NewTextHandler(f, nil)))
	if err != nil {
		return nil, err
	}
	commit, err := m.Prepare(c)
	if err != nil {
		return nil, err
	}
	commit()
	f.t.Cleanup(m.Stop)
	return m, nil
}

// short leaves the folder out of a message.
func (f *folder) short(message string) string { return strings.ReplaceAll(message, f.path+"/", "") }

// expectFault has both a start and a check refuse a configuration.
func (f *folder) expectFault(want string, lines ...string) {
	f.t.Helper()
	_, checkErr := Check(f.config(lines...))
	_, startErr := f.manager(lines...)
	for _, err := range []error{checkErr, startErr} {
		if err == nil || !strings.Contains(f.short(err.Error()), want) {
			f.t.Errorf("%q: got %v, want %q", lines, err, want)
		}
	}
}

// chosen returns the common name of the certificate that a client gets over loopback, or "".
func chosen(t *testing.T, m *Manager, name string) string {
	t.Helper()
	listener, err := tls.Listen("tcp", "127.0.0.1:0", m.TLSConfig())
	must(t, err)
	defer listener.Close()
	go func() {
		if conn, err := listener.Accept(); err == nil {
			_ = conn.(*tls.Conn).Handshake()
			conn.Close()
		}
	}()
	conn, err := tls.Dial("tcp", listener.Addr().String(), &tls.Config{ServerName: name, InsecureSkipVerify: true})
	if err != nil {
		return ""
	}
	defer conn.Close()
	return conn.ConnectionState().PeerCertificates[0].Subject.CommonName
}

func own(hosts, name string) string {
	return "- {hosts: [" + hosts + "], tls_cert: " + name + ".pem, tls_key: " + name + ".key}"
}

func TestFilesThatCannotServeAreRefusedWithTheKeyAndTheCure(t *testing.T) {
	t.Parallel()
	f := newFolder(t)
	f.issue("a", 0, day, "shop.test")
	f.issue("b", 0, day, "shop.test")
	f.issueOn(elliptic.P224(), "weak", 0, day, "shop.test")
	certificate, _ := pem.Decode(f.read("a.pem"))
	key, _ := pem.Decode(f.read("a.key"))
	f.write("cert.der", certificate.Bytes)
	f.write("key.der", key.Bytes)
	f.write("empty")
	f.write("cut.pem", f.read("a.pem")[:200])
	f.write("reversed.pem", f.read("b.pem"), f.read("a.pem"))
	leaf, issuer := f.read("a.pem"), f.read("b.pem")
	lines := bytes.SplitAfter(issuer, []byte("\n"))
	f.write("glued.pem", bytes.TrimSpace(leaf), issuer)
	f.write("half.pem", leaf, issuer[:200])
	f.write("headless.pem", leaf, issuer[200:])
	f.write("gap.pem", leaf, slices.Concat(lines[:2]...), slices.Concat(lines[3:]...))
	f.write("indented.pem", leaf, []byte("  "), bytes.Join(lines, []byte("  ")))
	f.write("marked.pem", leaf, []byte("\ufeff"), issuer)
	f.write("latin.pem", []byte("friendlyName: M\xfcller\n"), leaf)
	for name, block := range map[string]*pem.Block{
		"a.csr": {Type: "CERTIFICATE REQUEST"}, "pkcs8.key": {Type: "ENCRYPTED PRIVATE KEY"}, "ssh.key": {Type: "OPENSSH PRIVATE KEY"},
		"legacy.key": {Type: "RSA PRIVATE KEY", Headers: map[string]string{"Proc-Type": "4,ENCRYPTED"}}, "broken.pem": {Type: "CERTIFICATE"},
	} {
		block.Bytes = []byte("\x04\x06opaque")
		f.write(name, pem.EncodeToMemory(block))
	}
	for _, c := range [][3]string{
		{"a.key", "a.pem", "tls_cert: a.key is a key and a.pem is a certificate: swap"},
		{"gone.pem", "a.key", "tls_cert: open gone.pem: no such file or directory: give the path"},
		{"a.pem", "gone.key", "tls_key: open gone.key: no such file"},
		{"cert.der", "a.key", "tls_cert: cert.der is not PEM"},
		{"cut.pem", "a.key", "tls_cert: cut.pem is damaged or cut short"},
		{"glued.pem", "a.key", "tls_cert: glued.pem is damaged or cut short: 0 of 2 certificates can be read"},
		{"half.pem", "a.key", "tls_cert: half.pem is damaged or cut short: 1 of 2"},
		{"headless.pem", "a.key", "tls_cert: headless.pem is damaged"},
		{"gap.pem", "a.key", "tls_cert: gap.pem is damaged"},
		{"indented.pem", "a.key", "tls_cert: indented.pem is damaged"},
		{"marked.pem", "a.key", "tls_cert: marked.pem is damaged"},
		{"latin.pem", "a.key", "tls_cert: latin.pem:1: the text is not UTF-8"},
		{"empty", "a.key", "tls_cert: empty is not PEM"},
		{"a.csr", "a.key", "tls_cert: a.csr holds CERTIFICATE REQUEST and no CERTIFICATE"},
		{"broken.pem", "a.key", "tls_cert: broken.pem: x509: malformed certificate: get"},
		{"reversed.pem", "a.key", "tls_cert: reversed.pem is in the wrong order"},
		{"a.pem", "key.der", "tls_key: key.der is not PEM"},
		{"a.pem", "a.pem", "tls_key: a.pem holds CERTIFICATE and no PRIVATE KEY"},
		{"a.pem", "pkcs8.key", "tls_key: pkcs8.key has a passphrase"},
		{"a.pem", "legacy.key", "tls_key: legacy.key has a passphrase"},
		{"a.pem", "ssh.key", "tls_key: ssh.key: tls: failed to parse private key"},
		{"a.pem", "b.key", "tls_key: b.key is not the key of a.pem"},
		{"weak.pem", "weak.key", "tls_key: weak.key is too weak"},
	} {
		line := map[bool]string{true: "2", false: "3"}[strings.HasPrefix(c[2], "tls_cert")]
		f.expectFault("edge.yaml:"+line+": "+c[2], "tls_cert: "+c[0], "tls_key: "+c[1])
		f.expectFault("edge.yaml:3: "+c[2], "sites:", "- {hosts: shop.test, tls_cert: "+c[0]+", tls_key: "+c[1]+"}")
	}

	f.write("both.pem", []byte("\ufeff"), bytes.ReplaceAll(slices.Concat(f.read("a.key"), f.read("a.pem")), []byte("\n"), []byte("\r\n")))
	_, err := f.manager("tls_cert: both.pem", "tls_key: both.pem")
	must(t, err)
	f.write("comments.pem", leaf, []byte("# "), bytes.Join(lines, []byte("# ")), []byte("\n"), issuer)
	_, err = f.manager("tls_cert: comments.pem", "tls_key: a.key")
	must(t, err)
}

func TestASitesCertificateMustBeForItsHosts(t *testing.T) {
	t.Parallel()
	f := newFolder(t)
	f.issue("shop", 0, 90*day, "shop.test", "*.shop.test")
	f.issue("nameless", 0, 90*day)
	f.expectFault("edge.yaml:3: tls_cert: shop.pem is for shop.test, *.shop.test, and not for blog.test, *.blog.test", "sites:", own(`blog.test, "*.blog.test"`, "shop"))
	f.expectFault("no subjectAltName", "sites:", own("nameless", "nameless"))

	warnings, err := Check(f.config("sites:", own(`a.shop.test, "*.shop.test", "*.test", "*", localhost`, "shop"), "- {hosts: plain.test}"))
	must(t, err)
	if len(warnings) != 2 || !strings.Contains(warnings[0], "and not for localhost:") || !strings.Contains(warnings[1], "edge.yaml:4: plain.test has no certificate") {
		t.Errorf("warnings: %q", warnings)
	}
}

func TestEachNameGetsItsCertificate(t *testing.T) {
	t.Parallel()
	f := newFolder(t)
	f.issue("top", 0, day, "top.test", "bare.shop.test", "second.test", "old.test", "early.test")
	f.issue("early", day, 2*day, "early.test", "earlier.test")
	f.issue("exact", 0, day, "www.shop.test")
	f.issue("short", 0, day, "*.shop.test", "*.eu.shop.test")
	f.issue("long", 0, day, "*.eu.shop.test")
	f.issue("old", -2*day, -day, "old.test", "older.test")
	f.issue("address", 0, day, "127.0.0.1")
	sites := []string{
		"sites:", own(`"*.shop.test"`, "short"), own(`"*.eu.shop.test"`, "long"), own("www.shop.test, second.test, third.test", "exact"),
		"- {hosts: bare.shop.test}", own("old.test, older.test", "old"), own("early.test, earlier.test", "early"),
	}
	top := []string{"tls_cert: top.pem", "tls_key: top.key"}
	for _, c := range []struct {
		lines []string
		want  map[string]string
	}{
		{slices.Concat(top, sites), map[string]string{
			"www.shop.test": "exact", "WWW.Shop.Test": "exact", "a.shop.test": "short", "a.eu.shop.test": "long", "bare.shop.test": "top",
			"second.test": "top", "third.test": "exact", "old.test": "top", "older.test": "old", "stranger.test": "top", "": "top",
			"early.test": "top", "earlier.test": "early",
		}},
		{sites, map[string]string{"bare.shop.test": "", "stranger.test": "", "second.test": "exact", "": "short"}},
		{slices.Concat(top, sites, []string{own("127.0.0.1", "address")}), map[string]string{"": "address"}},
	} {
		m, err := f.manager(c.lines...)
		must(t, err)
		for name, want := range c.want {
			if got := chosen(t, m, name); got != want {
				t.Errorf("%q got %q, want %q, with %q", name, got, want, c.lines)
			}
		}
	}
}

func TestNearItsEndIsAShareOfTheLifetime(t *testing.T) {
	t.Parallel()
	for _, c := range []struct {
		from, to time.Duration
		want     State
	}{
		{-60 * day, 30 * day, Valid}, {-70 * day, 20 * day, Ending}, {-4 * day, 2 * day, Valid}, {-5 * day, day, Ending},
		{-3000 * day, 31 * day, Valid}, {-3000 * day, 29 * day, Ending}, {-day, -time.Minute, Expired}, {time.Hour, day, Early},
	} {
		f, lines := newFolder(t), []string{"tls_cert: a.pem", "tls_key: a.key"}
		f.issue("a", c.from, c.to, "a.test")
		m, err := f.manager(lines...)
		must(t, err)
		warnings, err := Check(f.config(lines...))
		must(t, err)
		if got := m.Statuses()[0].State; got != c.want || (len(warnings) == 0) != (got == Valid) || f.logged("a certificate") != len(warnings) {
			t.Errorf("from %v to %v: %s with the warnings %q, want %s", c.from, c.to, got, warnings, c.want)
		}
	}
}

func TestAnEndingIsLoggedEachDayUntilTheFilesAreRenewed(t *testing.T) {
	t.Parallel()
	synctest.Test(t, func(t *testing.T) {
		f := newFolder(t)
		f.issue("a", -90*time.Hour, 31*time.Hour, "a.test")
		m, err := f.manager("sites:", own("a.test", "a"))
		must(t, err)
		m.Start(nil)
		expectAfter := func(wait time.Duration, ending, expired int) {
			t.Helper()
			time.Sleep(wait)
			synctest.Wait()
			if f.logged("is near its end\" name=a.test") != ending || f.logged("has expired") != expired {
				t.Fatalf("want %d endings and %d expiries:\n%s", ending, expired, &f.log)
			}
		}
		expectAfter(30*time.Minute, 0, 0)
		expectAfter(30*time.Minute, 1, 0)
		expectAfter(23*time.Hour, 1, 0)
		expectAfter(time.Hour, 2, 0)
		expectAfter(7*time.Hour, 2, 1)
		f.issue("a", 0, 90*day, "a.test")
		expectAfter(25*time.Hour, 2, 1)
		if f.logged("TLS certificate reloaded") != 1 {
			t.Errorf("the renewal went unnoticed:\n%s", &f.log)
		}
	})
}
