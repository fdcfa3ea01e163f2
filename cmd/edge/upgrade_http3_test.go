//go:build unix

package main

import (
	"fmt"
	"io"
	"net"
	"net/http"
	"strings"
	"testing"

	"github.com/esi-edge/edge/internal/testing/edgetest"
	"github.com/esi-edge/edge/internal/testing/loopback"
)

// portFreeForBoth is needed because the kernel chooses a TCP port without regard to UDP's.
func portFreeForBoth(t *testing.T) (address string) {
	edgetest.Eventually(t, "a port that is free for TCP and UDP", func() bool {
		stream, err := loopback.Listen()
		if err != nil {
			return false
		}
		defer stream.Close()
		address = stream.Addr().String()
		packets, err := net.ListenPacket("udp", address)
		return err == nil && packets.Close() == nil
	})
	return address
}

func TestUpgradesBreakNoRequestOverHTTP3(t *testing.T) {
	t.Parallel()
	finish := make(chan struct{}, 2)
	origin := edgetest.NewOrigin(t, func(w http.ResponseWriter, r *http.Request) {
		_, _ = io.Copy(w, r.Body)
		if r.URL.Path == "/long" {
			fmt.Fprint(w, "start")
			_ = http.NewResponseController(w).Flush()
			select {
			case <-finish:
				fmt.Fprint(w, " and end")
			case <-r.Context().Done():
			}
		}
	})
	certificate, address := edgetest.NewCertificate(t, "edge.test"), portFreeForBoth(t)
	l := startLineage(t, fmt.Sprintf("origin: %s\nlisten_tls: %s\nhttp3: true\ntls_cert: %s\ntls_key: %s\norigin_timeout: 2m\nshutdown_timeout: 2m\n",
		origin.URL, address, certificate.CertFile, certificate.KeyFile))
	newClient := func() *http.Client {
		return &http.Client{Transport: edgetest.NewHTTP3Transport(t, certificate.Trusting)}
	}
	// A client cannot send these a second time, so it hides no refusal.
	post := func(client *http.Client) string {
		got := result(client.Post("https://"+address, "", io.MultiReader(strings.NewReader("once"))))
		return unless(got, "200 once")
	}
	staying, returning := newClient(), newClient()
	awaitMore, stop := traffic(t, func() string { return post(staying) }, func() string {
		defer returning.CloseIdleConnections()
		return post(returning)
	})
	for range 2 {
		long, err := newClient().Get("https://" + address + "/long")
		if err != nil {
			t.Fatal(err)
		}
		awaitMore()
		l.upgrade()
		awaitMore()
		finish <- struct{}{}
		if got := result(long, nil); got != "200 start and end" {
			t.Errorf("a response from before the upgrade: %q", got)
		}
	}
	awaitMore()
	stop()
}
