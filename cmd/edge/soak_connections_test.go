//go:build soak && linux && !race

package main

import (
	"bufio"
	"fmt"
	"io"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/esi-edge/edge/internal/testing/edgetest"
)

// open connects as a visitor, and sends text.
func (p *process) open(text string) net.Conn {
	conn, err := net.Dial("tcp", strings.TrimPrefix(p.url, "http://"))
	if err != nil {
		p.t.Fatal(err)
	}
	p.t.Cleanup(func() { conn.Close() })
	_ = conn.SetDeadline(time.Now().Add(2 * limitPatience))
	_, _ = io.WriteString(conn, text)
	return conn
}

func rawGet(target string) string {
	return "GET " + target + " HTTP/1.1\r\nHost: " + storeHost + "\r\n\r\n"
}

func answerOn(conn net.Conn) string {
	return result(http.ReadResponse(bufio.NewReaderSize(conn, 256), nil))
}

func TestLimitsUnderTenThousandSlowAndIdleVisitors(t *testing.T) {
	const visitors, kibEach = 10_000, 64
	var descriptors syscall.Rlimit
	if err := syscall.Getrlimit(syscall.RLIMIT_NOFILE, &descriptors); err != nil || descriptors.Cur < 2*visitors {
		t.Skipf("needs %d descriptors, and has %d (%v)", 2*visitors, descriptors.Cur, err)
	}
	origin := edgetest.NewOrigin(t, extremeOrigin())
	file := writeFile(t, filepath.Join(t.TempDir(), "edge.yaml"), "client_timeout: 10s\nidle_timeout: 10s\n")
	p := startServe(t, "serve", "--origin", origin.URL, "--config", file)
	const page = "/depth?n=1"
	before := p.usage("")

	var conns []net.Conn
	for i := range visitors {
		// One in three is silent, one stops in its head, and one is idle after an answer.
		conn := p.open([]string{"", "GET / HTTP/1.1\r\nHost", rawGet(page)}[i%3])
		if conns = append(conns, conn); i%3 == 2 && answerOn(conn) != "200 x" {
			t.Fatalf("visitor %d got no page", i)
		}
	}
	crowded := p.usage("")
	if crowded.descriptors < visitors {
		t.Fatalf("only %d descriptors were open at once", crowded.descriptors)
	}
	if hit, miss := p.get(page), p.get("/depth?n=5"); hit != "200 x" || miss != "200 x" {
		t.Errorf("beside them, a hit got %q and a miss %q", hit, miss)
	}
	each := (p.statusKiB("VmHWM") - before.residentKiB) / visitors
	if t.Logf("each took %d KiB", each); each > kibEach {
		t.Errorf("that is more than %d", kibEach)
	}
	for i, conn := range conns {
		if _, err := io.Copy(io.Discard, conn); os.IsTimeout(err) {
			t.Fatalf("visitor %d is never sent away", i)
		}
	}
	http.DefaultClient.CloseIdleConnections()
	p.awaitRest("", before)
}

func TestLimitsOfDescriptorsGiveA503(t *testing.T) {
	origin := edgetest.NewOrigin(t, extremeOrigin())
	cmd := command(t, "serve", "--origin", origin.URL, "--listen", "127.0.0.1:0", "--admin", "127.0.0.1:0")
	cmd.Path, cmd.Args = "/bin/sh", append([]string{"sh", "-c", `ulimit -n 128 && exec "$@"`, "sh"}, cmd.Args...)
	p := launch(t, cmd).serving()
	first := p.open("")
	for range 200 {
		p.open("")
	}
	if got := answerOn(p.open("")); !strings.HasPrefix(got, "503 too many connections") {
		t.Errorf("one more visitor got %q", got)
	}
	_, _ = io.WriteString(first, rawGet("/depth?n=3"))
	if miss, purge := answerOn(first), p.purge(`{"all": true}`); miss != "200 x" || !strings.HasPrefix(purge, "200 ") {
		t.Errorf("meanwhile, a miss got %q and a purge %q", miss, purge)
	}
}

func TestLimitsUnderSlowDownloadsOfEndlessLargeBodies(t *testing.T) {
	const visitors, cacheBytes, size = 60, 64 * mebibyte, 10 * mebibyte
	origin := edgetest.NewOrigin(t, extremeOrigin())
	p := startServe(t, "serve", "--origin", origin.URL, "--cache-size", strconv.Itoa(cacheBytes))
	for i := range visitors {
		target := fmt.Sprintf("/object?n=%d&i=%d", size, i)
		if i%2 == 0 { // so that the slow one is a hit, if there is room
			p.get(target)
		}
		if _, err := p.open(rawGet(target)).Read(make([]byte, 1)); err != nil {
			t.Fatal(err)
		}
	}
	peak := p.peakResident()
	if t.Logf("at most %d MiB were resident", peak>>20); peak > residentBound(cacheBytes)+cacheBytes/2 {
		t.Errorf("visitors who wait for %d MiB keep too much of it in memory", visitors*size>>20)
	}
}
