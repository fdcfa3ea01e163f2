package server_test

import (
	"bufio"
	"bytes"
	"cmp"
	"crypto/tls"
	"io"
	"net/http"
	"net/url"
	"strconv"
	"strings"
	"testing"

	"golang.org/x/net/http2"
	"golang.org/x/net/http2/hpack"

	"github.com/esi-edge/edge/internal/testing/edgetest"
)

// rawVisitor sends requests as they are written, which net/http's client would correct or refuse.
type rawVisitor struct {
	*edgetest.Edge
	t   *testing.T
	tls *tls.Config
}

// rawAnswer has the status streamReset if HTTP/2 has refused the request without a response.
type rawAnswer struct {
	status int
	header http.Header
	body   string
}

const streamReset = -1

func newRawVisitor(t *testing.T, protocol string, origin http.HandlerFunc, settings ...string) *rawVisitor {
	id := newIdentity(t, "shop.test")
	e := edgetest.Start(t, origin, append([]string{id.settings()}, settings...)...)
	id.trusting.NextProtos = []string{protocol}
	return &rawVisitor{e, t, id.trusting}
}

func overBothProtocols(t *testing.T, origin http.HandlerFunc, settings string, test func(*testing.T, *rawVisitor)) {
	for name, protocol := range map[string]string{"HTTP1": "http/1.1", "HTTP2": "h2"} {
		t.Run(name, func(t *testing.T) { test(t, newRawVisitor(t, protocol, origin, settings)) })
	}
}

// ask sends a line such as "GET /" to shop.test, unless the first header line names another host.
func (v *rawVisitor) ask(line string, lines ...string) rawAnswer {
	v.t.Helper()
	if len(lines) == 0 || !strings.HasPrefix(lines[0], "Host: ") {
		lines = append([]string{"Host: shop.test"}, lines...)
	}
	if v.tls.NextProtos[0] == "h2" {
		method, target, _ := strings.Cut(line, " ")
		authority := lines[0][len("Host: "):]
		if whole, err := url.Parse(target); err == nil && whole.IsAbs() { // HTTP/2 sends a URL in parts
			authority, target = whole.Host, whole.RequestURI()
		}
		return v.askHTTP2(method, target, "", append([]string{":authority: " + authority}, lines[1:]...)...)
	}
	conn := tls.Client(v.Dial(), v.tls)
	defer conn.Close()
	_, err := io.WriteString(conn, line+" HTTP/1.1\r\n"+strings.Join(lines, "\r\n")+"\r\n\r\n")
	must(v.t, err)
	resp, err := http.ReadResponse(bufio.NewReader(conn), nil)
	must(v.t, err)
	body, err := io.ReadAll(resp.Body)
	must(v.t, err)
	return rawAnswer{resp.StatusCode, resp.Header, string(body)}
}

func (v *rawVisitor) askHTTP2(method, target, body string, lines ...string) rawAnswer {
	v.t.Helper()
	var block, frames bytes.Buffer
	encoder := hpack.NewEncoder(&block)
	for _, line := range append([]string{":method: " + method, ":scheme: https", ":path: " + target}, lines...) {
		name, value, _ := strings.Cut(line, ": ")
		must(v.t, encoder.WriteField(hpack.HeaderField{Name: strings.ToLower(name), Value: value}))
	}
	conn := tls.Client(v.Dial(), v.tls)
	defer conn.Close()
	frames.WriteString(http2.ClientPreface)
	framer := http2.NewFramer(&frames, conn)
	framer.ReadMetaHeaders = hpack.NewDecoder(4096, nil)
	must(v.t, framer.WriteSettings())
	must(v.t, framer.WriteHeaders(http2.HeadersFrameParam{StreamID: 1, BlockFragment: block.Bytes(), EndHeaders: true, EndStream: body == ""}))
	if body != "" {
		must(v.t, framer.WriteData(1, true, []byte(body)))
	}
	_, err := frames.WriteTo(conn)
	must(v.t, err)
	return readHTTP2Answer(v.t, framer)
}

func readHTTP2Answer(t *testing.T, framer *http2.Framer) rawAnswer {
	t.Helper()
	answer := rawAnswer{header: http.Header{}}
	for ended := false; !ended; {
		frame, err := framer.ReadFrame()
		must(t, err)
		switch frame := frame.(type) {
		case *http2.MetaHeadersFrame:
			answer.status, _ = strconv.Atoi(frame.PseudoValue("status"))
			for _, field := range frame.RegularFields() {
				answer.header.Add(field.Name, field.Value)
			}
			ended = frame.StreamEnded()
		case *http2.DataFrame:
			answer.body, ended = answer.body+string(frame.Data()), frame.StreamEnded()
		case *http2.RSTStreamFrame:
			answer.status, ended = cmp.Or(answer.status, streamReset), true
		}
	}
	return answer
}

// expect checks a request's status and, unless body is empty, its body.
func (v *rawVisitor) expect(status int, body, line string, lines ...string) {
	v.t.Helper()
	if got := v.ask(line, lines...); got.status != status || body != "" && got.body != body {
		v.t.Errorf("%s %q: got %d %.200q, want %d %q", line, lines, got.status, got.body, status, body)
	}
}
