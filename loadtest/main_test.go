package loadtest

import (
	"bufio"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync"
	"testing"

	"go.uber.org/goleak"

	"github.com/esi-edge/edge/internal/testing/pace"
)

func TestMain(m *testing.M) {
	pace.Overlap()
	goleak.VerifyTestMain(m)
}

func serve(t *testing.T, handler http.HandlerFunc) string {
	server := httptest.NewServer(handler)
	t.Cleanup(server.Close)
	return server.URL
}

// serveRaw calls answer with the head of each request, until it closes the connection.
func serveRaw(t *testing.T, answer func(c *net.TCPConn, head string)) string {
	l, err := net.ListenTCP("tcp", &net.TCPAddr{IP: net.IPv4(127, 0, 0, 1)})
	if err != nil {
		t.Fatal(err)
	}
	var running sync.WaitGroup
	t.Cleanup(func() { l.Close(); running.Wait() })
	running.Go(func() {
		for c, err := l.AcceptTCP(); err == nil; c, err = l.AcceptTCP() {
			running.Go(func() {
				defer c.Close()
				head := ""
				for lines := bufio.NewScanner(c); lines.Scan(); {
					if head += lines.Text() + "\n"; lines.Text() == "" {
						answer(c, head)
						head = ""
					}
				}
			})
		}
	})
	return "http://" + l.Addr().String()
}

const emptyOK = "HTTP/1.1 200 OK\r\nContent-Length: 0\r\n\r\n"

func say(w io.Writer, text string) {
	_, _ = io.WriteString(w, text) // the client's report shows what arrived
}

func mustRun(t *testing.T, opts Options) *Report {
	t.Helper()
	report, err := Run(t.Context(), opts)
	if err != nil {
		t.Fatal(err)
	}
	return report
}

func render(t *testing.T, write func(io.Writer) error) string {
	t.Helper()
	var out strings.Builder
	if err := write(&out); err != nil {
		t.Fatal(err)
	}
	return out.String()
}

func expectText(t *testing.T, text string, parts ...string) {
	t.Helper()
	for _, part := range parts {
		if !strings.Contains(text, part) {
			t.Errorf("%q is missing from:\n%s", part, text)
		}
	}
}
