package nethttp

import (
	"io"
	"net"
	"strings"
	"testing"
	"testing/iotest"
)

type scripted struct {
	net.Conn
	from io.Reader
}

func (s scripted) Read(p []byte) (int, error) { return s.from.Read(p) }

func TestAHeadIsWatchedHoweverItArrives(t *testing.T) {
	t.Parallel()
	// A caret marks where a head in doubt ends.
	for _, marked := range []string{
		"HTTP/1.1 200 OK|Content-Length: 1|Transfer-Encoding: chunked|^|1|x|0||",
		"HTTP/1.1 200 OK\ntransfer-encoding:chunked\nX: 1\n 2\nCONTENT-LENGTH:1\n^\n0||",
		"HTTP/1.1 103 Early Hints|Link: <a>||HTTP/1.1 304 Not Modified|Content-Length: 1|Transfer-Encoding: chunked|^|",
		"HTTP/1.0 200 OK|Transfer-Encoding: chunked|^|0||",
		"HTTP/1.1 100 Continue|Content-Length: 0||HTTP/1.1 200 OK|Transfer-Encoding: chunked||0||",
		"HTTP/1.1 200 OK|Content-Length: 30||Transfer-Encoding: chunked||",
		"HTTP/1.1 200 OK|Transfer-Encoding: chunked|Content-Length-Hint: 1|X: 1| Content-Length: 1||0|Content-Length: 0||",
		"HTTP/1.1 101 Switching Protocols|Content-Length: 0|Transfer-Encoding: chunked||",
	} {
		marked = strings.ReplaceAll(marked, "|", "\r\n")
		sent, want := strings.Replace(marked, "^", "", 1), strings.Replace(marked, "^", "Connection: close\r\n", 1)
		for _, split := range []func(io.Reader) io.Reader{iotest.OneByteReader, iotest.HalfReader, iotest.DataErrReader} {
			var w headWatch
			c := &watchedConn{Conn: scripted{from: split(strings.NewReader(sent))}}
			c.expectHead(&w)
			if got, err := io.ReadAll(c); string(got) != want || err != nil || w.inDoubt.Load() != (want != sent) {
				t.Errorf("%q became %q, error %v, in doubt: %v", sent, got, err, w.inDoubt.Load())
			}
		}
	}
}
