package http1

import (
	"bufio"
	"context"
	"errors"
	"io"
	"net"
	"net/http"
	"reflect"
	"strings"
	"testing"
	"time"

	"github.com/esi-edge/edge/internal/httpmsg"
	"github.com/esi-edge/edge/internal/upstream"
)

// recording is a server that has sent some bytes, a few at a time, and then closed.
type recording struct {
	net.Conn
	unread *strings.Reader
	step   int
}

func (r *recording) Read(p []byte) (int, error)    { return r.unread.Read(p[:min(len(p), r.step)]) }
func (*recording) Write(p []byte) (int, error)     { return len(p), nil }
func (*recording) Close() error                    { return nil }
func (*recording) SetDeadline(time.Time) error     { return nil }
func (*recording) SetReadDeadline(time.Time) error { return nil }

// reading is what a client has made of a response.
type reading struct {
	Status          int
	Header, Trailer http.Header
	Body            string
	Left            int // the bytes after it
}

// comparableFields leaves out the fields that net/http takes for itself or rewrites.
func comparableFields(fields http.Header) http.Header {
	for _, name := range []string{"Connection", "Content-Length", "Trailer", "Transfer-Encoding"} {
		delete(fields, name)
	}
	kept := http.Header{}
	for name, values := range fields {
		for _, value := range values {
			kept.Add(name, strings.Join(strings.Fields(value), " "))
		}
	}
	return kept
}

func toHTTP(header httpmsg.Header) http.Header {
	fields := http.Header{}
	for _, f := range header {
		fields[f.Name] = append(fields[f.Name], f.Value)
	}
	return comparableFields(fields)
}

func readOurs(sent, method string, step int) (_ reading, kept bool, _ error) {
	t := New(upstream.Endpoint{Host: "a", MaxHeadBytes: 1 << 20, MaxIdle: 1})
	defer t.CloseIdle()
	server := &recording{unread: strings.NewReader(sent), step: step}
	c := newConn(server)
	resp, err := t.exchange(context.Background(), c, &upstream.Request{Method: method, Target: "/", Timeout: time.Hour}, false)
	if err != nil {
		return reading{}, false, err
	}
	defer resp.Body.Close()
	var body []byte
	if resp.Status != http.StatusSwitchingProtocols {
		body, err = io.ReadAll(resp.Body)
	}
	if err == nil && method != http.MethodHead && resp.Length >= 0 && resp.Length != int64(len(body)) {
		panic("the body does not have the length that was returned")
	}
	return reading{resp.Status, toHTTP(resp.Header), toHTTP(resp.Trailer), string(body), server.unread.Len() + c.in.Buffered()}, t.HasIdle(), err
}

func readTheirs(sent, method string) (_ reading, closes bool, _ error) {
	unread := strings.NewReader(sent)
	in := bufio.NewReader(unread)
	for {
		resp, err := http.ReadResponse(in, &http.Request{Method: method})
		if err != nil {
			return reading{}, false, err
		}
		if resp.StatusCode/100 == 1 && resp.StatusCode != http.StatusSwitchingProtocols {
			continue
		}
		body, err := io.ReadAll(resp.Body)
		return reading{resp.StatusCode, comparableFields(resp.Header), comparableFields(resp.Trailer), string(body), unread.Len() + in.Buffered()}, resp.Close, err
	}
}

// hasSpacedName reports whether net/http has kept a space in a name, which this client removes.
func (r *reading) hasSpacedName() bool {
	for _, fields := range []http.Header{r.Header, r.Trailer} {
		for name := range fields {
			if strings.Contains(name, " ") {
				return true
			}
		}
	}
	return false
}

// These are sound, and a bar stands for CRLF.
var soundResponses = []string{
	"HTTP/1.1 200 OK|Content-Length: 3|ETag: \"a\"|set-cookie: b|Set-Cookie: a||abcHTTP/1.1",
	"HTTP/1.1 200|content-length:0||",
	"HTTP/1.1  404 Not Found\nX: 1\n\t2\n 3\nContent-Length: 1\nContent-Length: 1\n\nab",
	"HTTP/1.1 200 OK|Transfer-Encoding: Chunked|Trailer: X-Sum||2;a=\"b\"|ab|0A |0123456789|0|x-sum: 1|Y: 2||rest",
	"HTTP/1.1 200 OK|Transfer-Encoding: chunked|Content-Length: 1||2|ab|000||",
	"HTTP/1.1 100 Continue||HTTP/1.1 103 Early Hints|Link: <a>||HTTP/1.1 204 No Content|Content-Length: 2||ab",
	"HTTP/1.1 304 Not Modified|Transfer-Encoding: chunked||0||",
	"HTTP/1.1 101 Switching Protocols|Connection: upgrade|Upgrade: websocket||frames",
	"HTTP/1.1 200 OK|Pragma: no-cache|Vary : a|Not a name: 1||up to the close",
	"HTTP/1.1 200 OK|Connection: x, Close|Content-Length: 1||a",
	"HTTP/1.0 200 OK|Connection: keep-alive|Content-Length: 1||a",
	"HTTP/1.0 200 OK|Transfer-Encoding: chunked||1|a|0||",
}

// This client may refuse what net/http takes. What it does take, it must read as net/http does,
// however the bytes arrive.
func FuzzResponse(f *testing.F) {
	for i, sent := range append(soundResponses, unsoundResponses...) {
		f.Add(strings.ReplaceAll(sent, "|", "\r\n"), i%5 == 4, uint8(i))
	}
	f.Fuzz(func(t *testing.T, sent string, isHead bool, step uint8) {
		sent = sent[:min(len(sent), 4000)] // net/http takes no longer trailer
		method := http.MethodGet
		if isHead {
			method = http.MethodHead
		}
		ours, kept, err := readOurs(sent, method, len(sent)+1)
		piecewise, keptPiecewise, errPiecewise := readOurs(sent, method, int(step)+1)
		if !errors.Is(errPiecewise, err) || err == nil && !reflect.DeepEqual(ours, piecewise) {
			t.Fatalf("at once: %+v, error %v\nin pieces: %+v, error %v", ours, err, piecewise, errPiecewise)
		}
		if kept && (err != nil || ours.Left > 0) {
			t.Fatalf("the connection is kept with %d bytes left and the error %v", ours.Left, err)
		}
		if err != nil || ours.Status < 100 { // which the pool refuses
			return
		}
		theirs, closes, err := readTheirs(sent, method)
		if err != nil && strings.Contains(err.Error(), "bad trailer key") {
			return // an announcement has no say in the framing
		}
		if theirs.hasSpacedName() {
			theirs.Header, theirs.Trailer = ours.Header, ours.Trailer
		}
		if err != nil || !reflect.DeepEqual(ours, theirs) || closes && (kept || keptPiecewise) {
			t.Fatalf("ours: %+v, kept: %v\nnet/http's: %+v, closes: %v, error %v", ours, kept, theirs, closes, err)
		}
	})
}

func TestSoundResponsesAreRead(t *testing.T) {
	t.Parallel()
	for _, sent := range soundResponses {
		if _, _, err := readOurs(strings.ReplaceAll(sent, "|", "\r\n"), http.MethodGet, 1); err != nil {
			t.Errorf("%q: %v", sent, err)
		}
	}
}

const chunked = "HTTP/1.1 200 OK|Transfer-Encoding: chunked||"

var unsoundResponses = []string{
	"|HTTP/1.1 200 OK||", "HTTP/2.0 200 OK||", "HTTP/1.1 +20 OK||", "HTTP/1.1 2000||", "HTTP/1.1 200 OK|X: 1|", "HTTP/1.1 103 Early Hints||",
	"HTTP/1.1 200 OK| X: 1||", "HTTP/1.1 200 OK|X||", "HTTP/1.1 200 OK|: 1||", "HTTP/1.1 200 OK|X: a\rY: b||", "HTTP/1.1 200 OK|X\t: 1||",
	"HTTP/1.1 200 OK|Content-Length: +1||a", "HTTP/1.1 200 OK|Content-Length: 1, 1||a", "HTTP/1.1 200 OK|Content-Length:||",
	"HTTP/1.1 200 OK|Content-Length: 1|Content-Length: 2||ab", "HTTP/1.1 200 OK|Content-Length: 9223372036854775808||",
	"HTTP/1.1 200 OK|Transfer-Encoding: gzip, chunked||0||", "HTTP/1.1 200 OK|Transfer-Encoding: identity||",
	"HTTP/1.1 200 OK|Transfer-Encoding: chun\u212aed||0||", "HTTP/1.1 200 OK|Transfer-Encoding: chunked|Transfer-Encoding: chunked||0||",
	chunked, chunked + "2|a", chunked + "1|a|", chunked + "1|a|0|", chunked + "1|ab|0||", chunked + "1\na|0||", chunked + "1|a\n0||",
	chunked + "0x1|a|0||", chunked + "-1||", chunked + "|", chunked + "1;\rx|a|0||", chunked + "8000000000000000|",
	chunked + "1;" + strings.Repeat("x", maxChunkLine) + "|a|0||", chunked + "0|X: 1\n|", chunked + "0|\n", chunked + "0|X||",
}

func TestUnsoundResponsesFail(t *testing.T) {
	t.Parallel()
	for _, sent := range unsoundResponses {
		if got, kept, err := readOurs(strings.ReplaceAll(sent, "|", "\r\n"), http.MethodGet, 1); err == nil || errors.Is(err, io.EOF) || kept {
			t.Errorf("%q: got %+v, error %v, kept: %v", sent, got, err, kept)
		}
	}
}
