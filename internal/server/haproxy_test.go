//go:build haproxy

package server_test

import (
	"fmt"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/esi-edge/edge/internal/testing/daemon"
	"github.com/esi-edge/edge/internal/testing/edgetest"
	"github.com/esi-edge/edge/internal/testing/loopback"
)

func TestBehindHAProxy(t *testing.T) {
	t.Parallel()
	e, _ := bothListeners(t, "proxy_protocol: 127.0.0.1", "trusted_proxies: 127.0.0.1", "purge_from: [127.0.0.1, 127.0.0.3]")
	own, dir := edgetest.NewCertificate(t, "shop.test"), t.TempDir()
	if err := os.Symlink(own.KeyFile, own.CertFile+".key"); err != nil {
		t.Fatal(err)
	}
	edgeTLS := e.Client.Transport.(*http.Transport).TLSClientConfig
	ways := []struct{ name, scheme, bind, server, proto string }{
		{"v1", "http", "", e.Addr().String() + " send-proxy", "HTTP/1.1"},
		{"v2", "http", "", e.Addr().String() + " send-proxy-v2", "HTTP/1.1"},
		{"v1-tls", "https", "", e.TLSAddr().String() + " send-proxy", "HTTP/2.0"},
		{"v2-tls", "https", "", e.TLSAddr().String() + " send-proxy-v2", "HTTP/2.0"},
		{"terminating", "https", "ssl alpn h2,http/1.1 crt " + own.CertFile, e.Addr().String() + " send-proxy-v2-ssl", "HTTP/2.0"},
	}
	fronts, err := loopback.FreeAddresses(len(ways))
	if err != nil {
		t.Fatal(err)
	}
	text := "defaults\n mode tcp\n timeout connect 10s\n timeout client 30s\n timeout server 30s\n"
	var addresses []string
	for i, way := range ways {
		text += fmt.Sprintf("listen %s\n bind %s %s\n server edge %s check inter 50ms fall 100\n", way.name, fronts[i], way.bind, way.server)
		addresses = append(addresses, fronts[i].String())
	}
	if err := os.WriteFile(filepath.Join(dir, "haproxy.cfg"), []byte(text), 0o600); err != nil {
		t.Fatal(err)
	}
	haproxy, err := daemon.Command{Args: []string{"haproxy", "-db", "-f", "haproxy.cfg"}}.Start(t.Context(), dir, addresses...)
	if err != nil {
		t.Fatal(err)
	}
	defer haproxy.Stop()

	for i, way := range ways {
		trusting := edgeTLS
		if way.bind != "" {
			trusting = own.Trusting
		}
		ask := func(method, from string) string {
			dialer := &net.Dialer{LocalAddr: &net.TCPAddr{IP: net.ParseIP(from)}}
			transport := &http.Transport{DialContext: dialer.DialContext, TLSClientConfig: trusting.Clone(), ForceAttemptHTTP2: true}
			defer transport.CloseIdleConnections()
			req, _ := http.NewRequest(method, way.scheme+"://"+addresses[i], nil)
			resp, err := transport.RoundTrip(req)
			if err == nil && resp.Proto != way.proto {
				t.Errorf("%s: the protocol is %s", way.name, resp.Proto)
			}
			return way.name + " " + answerOf(resp, err)
		}
		expectAnswer(t, ask(http.MethodGet, "127.0.0.2"), way.name+" 200 "+way.scheme+" 127.0.0.2")
		expectAnswer(t, ask("PURGE", "127.0.0.2"), way.name+" 403")
		expectAnswer(t, ask("PURGE", "127.0.0.3"), way.name+" 200")
	}
	if strings.Contains(e.Log(), "PROXY") {
		t.Errorf("HAProxy's health checks are logged as mistakes: %s", e.Log())
	}
}
