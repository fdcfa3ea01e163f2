//go:build unix

package http3

import (
	"errors"
	"log/slog"
	"net"
	"strings"
	"testing"
)

func TestASmallBufferIsReportedWithItsCure(t *testing.T) {
	t.Parallel()
	udp, err := net.ListenUDP("udp", &net.UDPAddr{IP: net.IPv4(127, 0, 0, 1)})
	if err != nil {
		t.Fatal(err)
	}
	defer udp.Close()
	if err := errors.Join(udp.SetReadBuffer(64<<10), udp.SetWriteBuffer(64<<10)); err != nil {
		t.Fatal(err)
	}
	var log strings.Builder
	warnOfSmallBuffers(udp, slog.New(slog.NewTextHandler(&log, nil)))
	if !strings.Contains(log.String(), `wanted=7168KiB raise_with="sysctl -w `) {
		t.Errorf("the log says %q", log.String())
	}
}
