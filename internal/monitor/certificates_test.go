//go:build chromium

package monitor_test

import (
	"testing"
	"time"

	"github.com/esi-edge/edge/internal/monitor"
	"github.com/esi-edge/edge/internal/testing/acmetest"
	"github.com/esi-edge/edge/internal/testing/edgetest"
)

func TestBrowserShowsACertificateOnItsWay(t *testing.T) {
	a := acmetest.Start(t, 0, "shop.test")
	e := edgetest.Start(t, shop, "listen_tls: 127.0.0.1:0", "domain: [shop.test, typo.test]", a.Settings(t.TempDir()))
	b := open(t, e.AdminURL)
	b.sees(".panels tr", "shop.test", "ACME", "Being ordered")

	a.HTTP.LeadTo(e.Addr().String())
	a.TLS.LeadTo(e.TLSAddr().String())
	b.sees(".panels tr", "shop.test", "Valid", "until")
	b.sees(".notice", "The certificate for typo.test could not be obtained", "Check that typo.test resolves")
	b.sees(".panels .card", "1 of 2 valid", "Missing")
}

func TestBrowserWarnsOfCertificatesNearTheirEnd(t *testing.T) {
	source, now := new(bare), time.Now()
	source.set(now, monitor.Snapshot{Certificates: []monitor.Certificate{
		{Name: "default", File: "/etc/edge/top.pem", State: "ending", Expires: now.Add(60*time.Hour + 30*time.Minute)},
		{Name: "a.test", State: "expired", Expires: now.Add(-time.Hour)},
		{Name: "b.test", State: "expired", Expires: now.Add(-time.Hour)},
		{Name: "c.test", State: "valid", Expires: now.Add(time.Hour), Problem: "the authority is down"},
	}})
	b := open(t, serve(t, monitor.New(source)).URL)
	b.sees(".notice", "The default certificate is near its end", "2 d 12 h left", "Replace /etc/edge/top.pem")
	b.sees(".notice", "2 certificates have expired", "a.test, b.test")
	b.sees(".notice", "The certificate for c.test could not be renewed", "The authority is down.")
	b.sees(".panels tr", "a.test", "Expired", "since")
}
