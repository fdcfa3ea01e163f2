package server_test

import (
	"net"
	"strings"
	"testing"

	"github.com/esi-edge/edge/internal/testing/edgetest"
)

const plainGet = "GET / HTTP/1.1\r\nHost: shop.test\r\n\r\n"

func proxyV1(visitor string) string { return "PROXY TCP4 " + visitor + " 192.0.2.9 5000 80\r\n" }

// proxyV2 is a binary header. The first byte of kind holds the command, and the second the family.
func proxyV2(kind, content string) string {
	return "\r\n\r\n\x00\r\nQUIT\n" + kind + string([]byte{byte(len(content) >> 8), byte(len(content))}) + content
}

// v2Addresses is from 192.0.2.1:5000 to 192.0.2.9:80.
const v2Addresses = "\xc0\x00\x02\x01\xc0\x00\x02\x09\x13\x88\x00\x50"

func TestThePROXYHeaderNamesTheVisitor(t *testing.T) {
	t.Parallel()
	e := edgetest.Start(t, showForwarding, "proxy_protocol: 127.0.0.1", "access_log: stdout")
	const tlsUsed, padding = "\x20\x00\x05\x01\x00\x00\x00\x00", "\x04\x0b\xb8"
	for header, want := range map[string]string{
		proxyV1("192.0.2.1"):                                                  "200 http 192.0.2.1",
		"PROXY TCP6 2001:db8::1 2001:db8::9 5000 80\r\n":                      "200 http 2001:db8::1",
		"PROXY TCP6 ::ffff:192.0.2.2 2001:db8::9 5000 80\r\n":                 "200 http 192.0.2.2",
		proxyV2("\x21\x11", v2Addresses):                                      "200 http 192.0.2.1",
		proxyV2("\x21\x11", v2Addresses+tlsUsed):                              "200 https 192.0.2.1",
		proxyV2("\x21\x11", v2Addresses+padding+strings.Repeat("\x00", 3000)): "200 http 192.0.2.1",
		"PROXY UNKNOWN\r\n":                                                   "200 http 0.0.0.0",
		proxyV2("\x20\x00", ""):                                               "200 http 0.0.0.0",
		proxyV2("\x20\x11", v2Addresses):                                      "200 http 0.0.0.0",
		"":                                                                    "400 this address must start with a PROXY header",
		"PROXY TCP4 192.0.2.1\r\n":                                            "400 this address must",
		"PROXY " + strings.Repeat("x", 200):                                   "400 this address must",
		proxyV1("192.0.2.1") + proxyV1("10.0.0.1"):                            "400 this address may not",
	} {
		expectAnswer(t, exchange(t, e.Addr(), header+plainGet), want)
		if len(header) > 8 && strings.HasPrefix(want, "200") {
			expectAnswer(t, exchange(t, e.Addr(), header[:3], header[3:8], header[8:], plainGet), want)
		}
	}
	edgetest.Eventually(t, "the visitor in the access log", func() bool { return strings.Contains(e.Log(), "\n192.0.2.2 - -") })
	if !strings.Contains(e.Log(), "sent no valid PROXY header") {
		t.Error("the refusals are not logged")
	}
}

func TestListingALoadBalancerLetsNobodyPurgeThroughIt(t *testing.T) {
	t.Parallel()
	e := edgetest.Start(t, showForwarding, "proxy_protocol: 127.0.0.1", "trusted_proxies: [127.0.0.1, 198.51.100.1]", "purge_from: [127.0.0.1, 10.0.0.0/8]")
	const purge, claim = "PURGE / HTTP/1.1\r\nHost: shop.test\r\n", "X-Forwarded-For: 10.0.0.1\r\n"
	for request, want := range map[string]string{
		proxyV1("10.0.0.1") + purge:             "200",
		proxyV1("198.51.100.1") + purge + claim: "200",
		proxyV1("192.0.2.1") + purge:            "403",
		proxyV1("192.0.2.1") + purge + claim:    "403",
		"PROXY UNKNOWN\r\n" + purge:             "403",
		"PROXY UNKNOWN\r\n" + purge + claim:     "403",
		proxyV2("\x20\x00", "") + purge:         "403",
		purge:                                   "400",
	} {
		expectAnswer(t, exchange(t, e.Addr(), request+"\r\n"), want)
	}
}

func TestTheAddressOfUnnamedVisitorsEarnsNoPurge(t *testing.T) {
	t.Parallel()
	e := edgetest.Start(t, showForwarding, "proxy_protocol: 127.0.0.1", "purge_from: 0.0.0.0")
	expectAnswer(t, exchange(t, e.Addr(), "PROXY UNKNOWN\r\nPURGE / HTTP/1.1\r\nHost: shop.test\r\n\r\n"), "403")
	if log := e.Log(); !strings.Contains(log, `allow_with="the token"`) {
		t.Errorf("the log does not recommend the token: %s", log)
	}
}

func TestOnlyListedPeersMaySendAPROXYHeader(t *testing.T) {
	t.Parallel()
	e, _ := bothListeners(t, "proxy_protocol: 10.0.0.0/8")
	for _, address := range []net.Addr{e.Addr(), e.TLSAddr()} {
		for _, header := range []string{proxyV1("10.0.0.1"), proxyV2("\x21\x11", v2Addresses)} {
			expectAnswer(t, exchange(t, address, header+plainGet), "400 this address may not send a PROXY header")
		}
	}
	e.Get("/").Is("http 127.0.0.1")
}

func TestAReloadListsALoadBalancerWhichMustThenSpeakInTime(t *testing.T) {
	t.Parallel()
	e := edgetest.Start(t, showForwarding, "client_timeout: 500ms")
	if err := e.Reconfigure("client_timeout: 500ms", "proxy_protocol: 127.0.0.1"); err != nil {
		t.Fatal(err)
	}
	expectAnswer(t, exchange(t, e.Addr(), ""), "unexpected EOF")
	if strings.Contains(e.Log(), "PROXY") {
		t.Errorf("a health check that only connects is logged: %s", e.Log())
	}
	expectAnswer(t, exchange(t, e.Addr(), "PROXY TCP4 19"), "unexpected EOF")
}
