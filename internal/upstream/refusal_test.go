package upstream_test

import (
	"bytes"
	"crypto/tls"
	"io"
	"math/rand/v2"
	"net/http"
	"net/http/httptest"
	"sync/atomic"
	"testing"

	"golang.org/x/net/http2"

	"github.com/esi-edge/edge/internal/upstream"
)

// rebuff is what an origin does with a stream in place of answering it. It reports false to close the connection.
type rebuff func(framer *http2.Framer, stream uint32) (goOn bool)

func goAway(framer *http2.Framer, _ uint32) bool {
	return framer.WriteGoAway(0, http2.ErrCodeNo, nil) == nil
}

func reset(code http2.ErrCode) rebuff {
	return func(framer *http2.Framer, stream uint32) bool { return framer.WriteRSTStream(stream, code) == nil }
}

var refusals = map[string]rebuff{"GOAWAY": goAway, "REFUSED_STREAM": reset(http2.ErrCodeRefusedStream)}

// fickleOrigin speaks HTTP/2. It rebuffs the requests on its first connections, and echoes bodies on later ones.
type fickleOrigin struct {
	*httptest.Server
	rebuff      rebuff
	connections int32
	// window is how much of a body it takes before it rebuffs the request.
	window uint32
	// handler, if set, answers in place of the echo.
	handler http.HandlerFunc

	accepted, rebuffed, answered atomic.Int32
}

const usualWindow = 65535

func (o *fickleOrigin) start(t *testing.T) options {
	o.Server = httptest.NewUnstartedServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		o.answered.Add(1)
		if o.handler != nil {
			o.handler(w, r)
		} else {
			named("")(w, r)
		}
	}))
	o.EnableHTTP2 = true
	o.Config.TLSNextProto = map[string]func(*http.Server, *tls.Conn, http.Handler){"h2": func(_ *http.Server, conn *tls.Conn, h http.Handler) {
		if o.accepted.Add(1) <= o.connections {
			o.rebuffAll(conn)
		} else {
			new(http2.Server).ServeConn(conn, &http2.ServeConnOpts{Handler: h}) //nolint:staticcheck // net/http cannot take over a connection
		}
	}}
	o.StartTLS()
	t.Cleanup(func() {
		o.CloseClientConnections()
		o.Close()
	})
	return options{TLS: o.Client().Transport.(*http.Transport).TLSClientConfig}
}

func (o *fickleOrigin) rebuffAll(conn *tls.Conn) {
	_, _ = io.CopyN(io.Discard, conn, int64(len(http2.ClientPreface)))
	framer := http2.NewFramer(conn, conn)
	window := max(o.window, usualWindow)
	_ = framer.WriteSettings(http2.Setting{ID: http2.SettingInitialWindowSize, Val: window}, http2.Setting{ID: http2.SettingMaxFrameSize, Val: 1 << 20})
	_ = framer.WriteWindowUpdate(0, 1<<30)
	var taken uint32
	for frame, err := framer.ReadFrame(); err == nil; frame, err = framer.ReadFrame() {
		head := frame.Header()
		if head.Type == http2.FrameData {
			taken += head.Length
		} else if head.Type != http2.FrameHeaders {
			continue
		}
		if head.Flags.Has(http2.FlagDataEndStream) || taken == window {
			taken = 0
			o.rebuffed.Add(1)
			if !o.rebuff(framer, head.StreamID) {
				return
			}
		}
	}
}

func (o *fickleOrigin) expectCounts(t *testing.T, what string, rebuffed, answered int32) {
	t.Helper()
	if o.rebuffed.Load() != rebuffed || o.answered.Load() != answered {
		t.Errorf("%s: rebuffed %d times and answered %d; want %d and %d", what, o.rebuffed.Load(), o.answered.Load(), rebuffed, answered)
	}
}

func noise(size int) string {
	var out bytes.Buffer
	_, _ = io.CopyN(&out, rand.NewChaCha8([32]byte{}), int64(size))
	return out.String()
}

func TestWhatAnOriginDidNotProcessIsSentAgain(t *testing.T) {
	eachHTTP2Transport(t, func(t *testing.T, tr transport) {
		for name, refuse := range refusals {
			for _, size := range []int{0, 4, 1 << 20} {
				for _, lengthKnown := range []bool{true, false} {
					o := &fickleOrigin{rebuff: refuse, connections: 2}
					opts := o.start(t)
					p, body := tr.newPool(t, opts, o.URL), noise(size)
					req := request("POST", "/", body)
					if !lengthKnown {
						req.BodyLength = -1
					}
					if got, err := fetch(p, req); got != body || err != nil {
						t.Errorf("%s with %d bytes: %d came back, error %v", name, size, len(got), err)
					}
					o.expectCounts(t, name, 2, 1)
				}
			}
		}
	})
}

func TestRefusalsEnd(t *testing.T) {
	eachHTTP2Transport(t, func(t *testing.T, tr transport) {
		for name, refuse := range refusals {
			for _, req := range []*upstream.Request{request("GET", "/", ""), request("POST", "/", "body")} {
				o := &fickleOrigin{rebuff: refuse, connections: 100}
				opts := o.start(t)
				expectError(t, tr.newPool(t, opts, o.URL), req, upstream.ErrRefused)
				o.expectCounts(t, name, 3, 0)
			}
			o := &fickleOrigin{rebuff: refuse, connections: 1, window: 256 << 10}
			opts := o.start(t)
			expectError(t, tr.newPool(t, opts, o.URL), request("POST", "/", noise(1<<20)), upstream.ErrRefused)
			o.expectCounts(t, name+" after more than is kept", 1, 0)
		}
	})
}

func TestWhatAServerRefusesGoesToAnother(t *testing.T) {
	eachHTTP2Transport(t, func(t *testing.T, tr transport) {
		o := &fickleOrigin{rebuff: goAway, connections: 100}
		opts := o.start(t)
		p := tr.newPool(t, opts, o.URL, unreachable(t), origin(t, named("b")))
		for range 6 {
			expect(t, p, request("POST", "/", "ody"), "body")
		}
		if o.rebuffed.Load() == 0 {
			t.Error("no request was refused")
		}
	})
}

func TestWhatAnHTTP2OriginMayHaveProcessedIsNotSentTwice(t *testing.T) {
	eachHTTP2Transport(t, func(t *testing.T, tr transport) {
		for name, fail := range map[string]rebuff{
			"PROTOCOL_ERROR": reset(http2.ErrCodeProtocol),
			"INTERNAL_ERROR": reset(http2.ErrCodeInternal),
			"a close":        func(*http2.Framer, uint32) bool { return false },
			"a GOAWAY that covers it": func(framer *http2.Framer, stream uint32) bool {
				_ = framer.WriteGoAway(stream, http2.ErrCodeNo, nil)
				return false
			},
		} {
			for _, body := range []string{"", "body"} {
				o := &fickleOrigin{rebuff: fail, connections: 1}
				opts := o.start(t)
				expectError(t, tr.newPool(t, opts, o.URL, o.URL), request("POST", "/", body), upstream.ErrFailed)
				o.expectCounts(t, name, 1, 0)
			}
		}
	})
}

// The visitor sends no more until they have an answer, as in a gRPC call that streams both ways.
func TestARefusedRequestIsSentAgainWhileItsVisitorIsSilent(t *testing.T) {
	eachHTTP2Transport(t, func(t *testing.T, tr transport) {
		o := &fickleOrigin{rebuff: refusals["REFUSED_STREAM"], connections: 1, handler: duplex}
		opts := o.start(t)
		body, visitor := io.Pipe()
		defer visitor.Close()
		sent := noise(usualWindow)
		go func() { _, _ = io.WriteString(visitor, sent) }()
		req := request("POST", "/", "")
		req.Body, req.BodyLength = body, -1
		resp, err := tr.newPool(t, opts, o.URL).Do(t.Context(), req)
		if err != nil {
			t.Fatal(err)
		}
		defer resp.Body.Close()
		got := make([]byte, len(sent))
		if _, err := io.ReadFull(resp.Body, got); err != nil || string(got) != sent {
			t.Errorf("the echo differs, error %v", err)
		}
		o.expectCounts(t, "it", 1, 1)
	})
}
