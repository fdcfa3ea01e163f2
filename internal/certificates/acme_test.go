package certificates

import (
	"crypto/tls"
	"crypto/x509"
	"errors"
	"io/fs"
	"net"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/mholt/acmez/v3/acme"
	"go.uber.org/goleak"

	"github.com/esi-edge/edge/internal/testing/acmetest"
	"github.com/esi-edge/edge/internal/testing/pace"
)

// These managers are never started. Their directory is there to be sure.
const (
	nowhere = "directory: https://127.0.0.1:1/"
	private = "acme: {" + nowhere + ", storage: state}"
)

func TestACMESettingsThatCannotWorkAreRefused(t *testing.T) {
	t.Parallel()
	f := newFolder(t)
	f.write("file", []byte("text"))
	f.expectFault("edge.yaml:3: acme.storage: certificates cannot be kept in file/state", "domain: a.test", "acme: {"+nowhere+", storage: file/state}")
	f.expectFault("set acme.storage", "domain: a.test", "acme: {"+nowhere+", storage: file}")
	f.expectFault("edge.yaml:3: acme.ca: file holds no certificate", "domain: a.test", "acme: {"+nowhere+", ca: file}")
	f.expectFault("edge.yaml:3: acme.ca: open gone: no such file", "domain: a.test", "acme: {"+nowhere+", ca: gone}")
	f.expectFault("edge.yaml:2: acme has no name", private)
	f.expectFault("edge.yaml:4: *.a.test has no certificate, since edge cannot obtain one for a pattern", private, "sites:", `- {hosts: "*.a.test"}`)
}

func TestAPublicAuthorityIsAskedOnlyForPublicNames(t *testing.T) {
	t.Parallel()
	f := newFolder(t)
	for _, name := range []string{"localhost", "shop", "shop.internal", "shop.local"} {
		if _, err := Check(f.config("domain: "+name, "acme: {storage: state}")); err == nil || !strings.Contains(err.Error(), "edge.yaml:2: domain: Let's Encrypt cannot certify "+name) {
			t.Errorf("%s: %v", name, err)
		}
	}
	lines := []string{"domain: [shop.example, shop.example]", `sites: [{hosts: [shop.example, www.shop.example, edge, a.internal, localhost, "[::1]", "*", a_b.example]}]`}
	for settings, want := range map[string][]string{
		"acme: {storage: state}": {"shop.example", "www.shop.example"},
		private:                  {"shop.example", "www.shop.example", "edge", "a.internal"},
	} {
		c := f.config(append(lines, settings)...)
		_, err := Check(c)
		must(t, err)
		read, err := readACME(c)
		must(t, err)
		p, err := makePlan(c, read)
		must(t, err)
		if !slices.Equal(p.names, want) || len(p.warnings) != 7-len(want) {
			t.Errorf("%s: the names %q and the warnings %q", settings, p.names, p.warnings)
		}
	}
	if _, err := os.Stat(filepath.Join(f.path, "state")); !errors.Is(err, fs.ErrNotExist) {
		t.Errorf("a check has made the storage: %v", err)
	}
}

func TestAReloadFromADomainToASiteKeepsTheName(t *testing.T) {
	f := newFolder(t)
	t.Setenv("STATE_DIRECTORY", f.path)
	m, err := f.manager("domain: shop.example") // it is never started, so it asks no authority
	must(t, err)
	commit, err := m.Prepare(f.config(private, "sites: [{hosts: shop.example}]"))
	must(t, err)
	commit()
	if all := m.Statuses(); len(all) != 1 || all[0].Name != "shop.example" {
		t.Errorf("the certificates are %+v", all)
	}
}

func TestStorageIsUnderTheStateFolder(t *testing.T) {
	for _, c := range [][4]string{
		{"/var/lib/edge:/var/lib/other", "/xdg", "/home/u", "/var/lib/edge/acme"},
		{"", "/xdg", "/home/u", "/xdg/edge/acme"},
		{"", "relative", "/home/u", "/home/u/.local/state/edge/acme"},
		{"", "", "", ""},
	} {
		t.Setenv("STATE_DIRECTORY", c[0])
		t.Setenv("XDG_STATE_HOME", c[1])
		t.Setenv("HOME", c[2])
		if got := defaultStorage(); got != c[3] {
			t.Errorf("%q: got %q", c, got)
		}
	}
	f, lines := newFolder(t), []string{"domain: a.test", "acme: {" + nowhere + "}"}
	if _, err := f.manager(lines...); err == nil || !strings.Contains(err.Error(), "there is no home folder") {
		t.Errorf("a start: %v", err)
	}
	if warnings, err := Check(f.config(lines...)); err != nil || len(warnings) != 1 {
		t.Errorf("a check: %v, and the warnings %q", err, warnings)
	}
}

func TestTheSchedule(t *testing.T) {
	t.Parallel()
	now := time.Now()
	s := schedule{leaf: &x509.Certificate{NotBefore: now, NotAfter: now.Add(90 * day)}}
	expectNext := func(what string, want time.Duration) {
		t.Helper()
		if got := s.nextOrder().Sub(now); got != want {
			t.Errorf("%s: the next order is in %v, want %v", what, got, want)
		}
	}
	advise := func(start, selected time.Duration) {
		advice := acme.RenewalInfo{SelectedTime: now.Add(selected)}
		advice.SuggestedWindow.Start, advice.SuggestedWindow.End = now.Add(start), now.Add(start+2*day)
		s.advised(now, advice)
	}
	expectNext("at first", 60*day)
	advise(80*day, 81*day)
	expectNext("after late advice", 60*day)
	advise(50*day, 51*day)
	advise(50*day, 50*day)
	s.advised(now, acme.RenewalInfo{})
	expectNext("after early advice, the same again, and none", 51*day)
	s.ordered(now)
	advise(-9*day, -8*day)
	expectNext("if even a new certificate is overdue", 6*time.Hour)

	for refused, want := range map[bool][]time.Duration{
		false: {time.Second, 2 * time.Second, 4 * time.Second, 10 * time.Minute},
		true:  {2 * time.Minute, 8 * time.Minute, 32 * time.Minute, 3 * time.Hour},
	} {
		var waits []time.Duration
		s = schedule{}
		for range 100 {
			waits = append(waits, s.failed(now, refused))
		}
		if got := slices.Concat(waits[:3], waits[99:]); !slices.Equal(got, want) {
			t.Errorf("refused %t: waits of %v, want %v", refused, got, want)
		}
	}
}

// serveTLS answers handshakes, which is all that the TLS challenge needs.
func serveTLS(t *testing.T, m *Manager) net.Listener {
	listener, err := tls.Listen("tcp", "127.0.0.1:0", m.TLSConfig())
	must(t, err)
	t.Cleanup(func() { listener.Close() })
	go func() {
		for {
			conn, err := listener.Accept()
			if err != nil {
				return
			}
			_ = conn.(*tls.Conn).Handshake()
			conn.Close()
		}
	}()
	return listener
}

func TestStopEndsAllWorkAndHandshakesGoOn(t *testing.T) {
	const name = "stop.test"
	before := goleak.IgnoreCurrent()
	t.Cleanup(func() {
		goleak.VerifyNone(t, before,
			goleak.IgnoreAnyFunction("github.com/letsencrypt/pebble/v2/va.VAImpl.processTasks"),
			// certmagic has one of these for each authority, for the life of the process.
			goleak.IgnoreAnyFunction("github.com/caddyserver/certmagic.(*RingBufferRateLimiter).loop"),
			// This one sleeps for five seconds before it finds its lock gone.
			goleak.IgnoreAnyFunction("github.com/caddyserver/certmagic.keepLockfileFresh"))
	})
	a, f := acmetest.Start(t, 0, name), newFolder(t)
	settings := a.Settings(filepath.Join(f.path, "state"))
	m, err := f.manager(settings, "sites: [{hosts: "+name+"}]")
	must(t, err)
	address := serveTLS(t, m).Addr()
	a.TLS.LeadTo(address.String())
	m.Start(address.(*net.TCPAddr))
	pace.Eventually(t, "the certificate", func() bool { return m.Statuses()[0].State == Valid })
	m.Stop()
	m.Stop()

	commit, err := m.Prepare(f.config(settings, "sites: [{hosts: ["+name+", late.test]}]"))
	must(t, err)
	commit()
	conn, err := tls.Dial("tcp", address.String(), a.Trusting(name))
	must(t, err)
	conn.Close()
	if m.current.Load().obtained["late.test"].cancel != nil || a.Orders() != 1 {
		t.Errorf("it works on after Stop, and has placed %d orders", a.Orders())
	}
}
