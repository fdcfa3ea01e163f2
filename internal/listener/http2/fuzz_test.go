package http2_test

import (
	"bufio"
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net"
	"net/http"
	"net/textproto"
	"path/filepath"
	"strings"
	"testing"

	"golang.org/x/net/http2"

	"github.com/esi-edge/edge/internal/httpmsg"
	"github.com/esi-edge/edge/internal/listener"
	edgehttp2 "github.com/esi-edge/edge/internal/listener/http2"
)

// auditor is a handler that notes any request that would not be the same one in HTTP/1.1. It is
// also the log, which only a panic writes to.
type auditor struct{ faults chan string }

func (a auditor) Write(p []byte) (int, error) {
	a.faults <- string(p)
	return len(p), nil
}

func (a auditor) Serve(_ context.Context, req *httpmsg.Request, w httpmsg.Responder) {
	text := fmt.Sprintf("%s %s HTTP/1.1\r\n%s\r\n", req.Method, req.Target, req.Header.AppendLines(nil))
	lines := textproto.NewReader(bufio.NewReader(strings.NewReader(text)))
	first, _ := lines.ReadLine()
	header, err := lines.ReadMIMEHeader()
	if err != nil || strings.Count(first, " ") != 2 || lines.R.Buffered() > 0 || len(httpmsg.FromHTTP(http.Header(header))) != len(req.Header) ||
		header["Transfer-Encoding"] != nil || len(header["Content-Length"]) > 1 || strings.ContainsAny(req.Host, " \r\n/") {
		a.faults <- fmt.Sprintf("the request to %q is %q", req.Host, text)
	}
	if req.Body != nil {
		n, err := io.Copy(io.Discard, req.Body)
		if err == nil && req.BodyLength >= 0 && n != req.BodyLength {
			a.faults <- fmt.Sprintf("a body of %d bytes passed for %d", n, req.BodyLength)
		}
	}
	size := min(len(req.Target), 40) * 2000
	w.Send(http.StatusOK, []byte("A: b\r\n"), int64(size), [][]byte{content(size)})
}

// recorder is a connection that only keeps what is written to it.
type recorder struct {
	net.Conn
	written bytes.Buffer
}

func (r *recorder) Write(p []byte) (int, error) { return r.written.Write(p) }

func FuzzConnection(f *testing.F) {
	for _, seed := range []func(c *client){
		func(c *client) { c.get("/", "cookie: a=1"); c.get("/a-larger-one-than-the-first-window") },
		func(c *client) {
			id := c.post("/", "content-length: 2")
			c.data(id, false, "ab")
			c.sendBlock(id, true, "a: b")
		},
		func(c *client) {
			_ = c.WriteSettings(window(1))
			_ = c.WriteWindowUpdate(c.get("/"), 9)
			_ = c.WriteRSTStream(1, 8)
		},
		func(c *client) {
			_ = c.WriteHeaders(http2.HeadersFrameParam{StreamID: 1, PadLength: 2, Priority: http2.PriorityParam{Weight: 1}})
			_ = c.WriteContinuation(1, true, c.encode(request("PUT", "/")...))
			_ = c.WriteDataPadded(1, true, []byte("a"), []byte{0})
			_ = c.WritePing(false, [8]byte{})
		},
	} {
		pipe, _ := net.Pipe()
		frames := &recorder{Conn: pipe}
		c := newClient(f, frames)
		seed(c)
		c.flush()
		f.Add(frames.written.Bytes())
	}
	// TCP would run out of ports.
	socket, err := net.Listen("unix", filepath.Join(f.TempDir(), "s"))
	must(f, err)
	audit, opts := auditor{make(chan string, 1000)}, options()
	opts.Logger, opts.MaxHeadBytes = slog.New(slog.NewTextHandler(audit, nil)), 500
	s := listener.Start([]listener.Listener{{Socket: socket, Protocols: []listener.Protocol{edgehttp2.New(audit, opts)}}}, opts)
	f.Cleanup(func() { _ = s.Shutdown(f.Context()) })

	f.Fuzz(func(t *testing.T, frames []byte) {
		c := connect(t, socket.Addr()).greet()
		c.ignorePings = true
		c.flush()
		go func() {
			_, _ = c.conn.Write(frames)
			_ = c.conn.(*net.UnixConn).CloseWrite()
		}()
		err := c.step()
		for err == nil {
			err = c.step()
		}
		if failure, ok := errors.AsType[*net.OpError](err); !errors.Is(err, io.EOF) && (!ok || failure.Timeout()) {
			t.Errorf("the server's frames end in %v", err)
		}
		if len(audit.faults) > 0 {
			t.Error(<-audit.faults)
		}
	})
}
