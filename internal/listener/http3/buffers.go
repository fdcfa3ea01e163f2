package http3

import (
	"fmt"
	"log/slog"
	"net"
	"os"
	"runtime"
)

// wantedBuffer is the size that quic-go asks the kernel for, in each direction.
const wantedBuffer = 7 << 20

// silenceBufferWarning stops quic-go from writing its own to the standard logger. It has no other switch.
func silenceBufferWarning() { _ = os.Setenv("QUIC_GO_DISABLE_RECEIVE_BUFFER_WARNING", "true") }

func warnOfSmallBuffers(udp *net.UDPConn, logger *slog.Logger) {
	size, err := smallerBuffer(udp)
	if err != nil || size >= wantedBuffer {
		return
	}
	cure := "sysctl -w net.core.rmem_max=7500000 net.core.wmem_max=7500000"
	if runtime.GOOS != "linux" {
		cure = "sysctl -w kern.ipc.maxsockbuf=8441037"
	}
	logger.Warn("the system limits UDP buffers, so HTTP/3 may lose packets and slow down under load",
		"size", fmt.Sprint(size>>10, "KiB"), "wanted", fmt.Sprint(wantedBuffer>>10, "KiB"), "raise_with", cure)
}
