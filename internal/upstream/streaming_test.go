package upstream_test

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/esi-edge/edge/internal/httpmsg"
	"github.com/esi-edge/edge/internal/upstream"
)

// eachProtocol runs a test against an origin in each protocol that a transport speaks.
func eachProtocol(t *testing.T, handler http.HandlerFunc, test func(*testing.T, *upstream.Pool)) {
	eachTransport(t, func(t *testing.T, tr transport) {
		for _, scheme := range []string{"http", "https", "h2c"} {
			if scheme == "h2c" && !tr.http2 {
				continue
			}
			t.Run(scheme, func(t *testing.T) {
				s := httptest.NewUnstartedServer(handler)
				if scheme == "https" {
					s.EnableHTTP2 = tr.http2
					s.StartTLS()
				} else {
					s.Config.Protocols = new(http.Protocols)
					s.Config.Protocols.SetHTTP1(scheme == "http")
					s.Config.Protocols.SetUnencryptedHTTP2(scheme == "h2c")
					s.Start()
				}
				t.Cleanup(s.Close)
				t.Cleanup(s.CloseClientConnections)
				opts := options{TLS: s.Client().Transport.(*http.Transport).TLSClientConfig, MaxHeadBytes: 8 << 10}
				test(t, tr.newPool(t, opts, scheme+"://"+s.Listener.Addr().String()))
			})
		}
	})
}

// duplex answers at once, echoes each piece of the body, and then the trailer.
func duplex(w http.ResponseWriter, r *http.Request) {
	control := http.NewResponseController(w)
	_ = control.EnableFullDuplex()
	w.Header().Set("Trailer", "X-Sum")
	piece := make([]byte, 1024)
	for err := control.Flush(); err == nil; {
		var n int
		n, err = r.Body.Read(piece)
		_, _ = w.Write(piece[:n])
		_ = control.Flush()
	}
	w.Header().Set("X-Sum", r.Trailer.Get("X-Sum"))
}

func TestBodiesAndTrailersFlowBothWaysAtOnce(t *testing.T) {
	eachProtocol(t, duplex, func(t *testing.T, p *upstream.Pool) {
		body, visitor := io.Pipe()
		req := request("POST", "/", "", httpmsg.Field{Name: "Trailer", Value: "x-sum"})
		req.Body, req.BodyLength = body, -1
		req.Trailer = func() httpmsg.Header { return httpmsg.Header{{Name: "x-sum", Value: "42"}} }
		resp, err := p.Do(t.Context(), req)
		if err != nil {
			t.Fatal(err)
		}
		for _, word := range []string{"one", "two", noise(100_000)} {
			go func() { _, _ = io.WriteString(visitor, word) }()
			got := make([]byte, len(word))
			if _, err := io.ReadFull(resp.Body, got); err != nil || string(got) != word {
				t.Fatalf("read %.20q, error %v; want %.20q", got, err, word)
			}
		}
		visitor.Close()
		expectBody(t, resp, "")
		if resp.Header.Get("Trailer") != "X-Sum" || fmt.Sprint(resp.Trailer) != "[{X-Sum 42}]" {
			t.Errorf("the header is %v, and the trailer %v", resp.Header, resp.Trailer)
		}
	})
}

func TestACallerWhoLeavesEndsTheRequestAtEachStage(t *testing.T) {
	for _, target := range []string{"/head", "/body"} {
		t.Run(target[1:], func(t *testing.T) {
			type progress struct{ arrived, ended chan struct{} }
			var byTest sync.Map
			eachProtocol(t, func(w http.ResponseWriter, r *http.Request) {
				found, _ := byTest.Load(r.Header.Get("X-Test"))
				if target == "/body" {
					_ = http.NewResponseController(w).EnableFullDuplex()
					_ = http.NewResponseController(w).Flush()
				}
				close(found.(progress).arrived)
				_, _ = io.Copy(io.Discard, r.Body)
				close(found.(progress).ended)
				<-r.Context().Done()
			}, func(t *testing.T, p *upstream.Pool) {
				at := progress{make(chan struct{}), make(chan struct{})}
				byTest.Store(t.Name(), at)
				ctx, leave := context.WithCancelCause(t.Context())
				go func() {
					<-at.arrived
					leave(httpmsg.ErrVisitorLeft)
				}()
				body, visitor := io.Pipe()
				defer visitor.Close()
				req := request("POST", target, "", httpmsg.Field{Name: "X-Test", Value: t.Name()})
				req.Body, req.BodyLength = body, -1
				resp, err := p.Do(ctx, req)
				if err == nil {
					_, err = io.ReadAll(resp.Body)
					resp.Body.Close()
				}
				if !errors.Is(err, httpmsg.ErrVisitorLeft) || errors.Is(err, upstream.ErrFailed) {
					t.Errorf("the error is %v", err)
				}
				<-at.ended
			})
		})
	}
}

func TestAnOriginsFailureIsSeenWhileTheVisitorIsSilent(t *testing.T) {
	eachProtocol(t, func(w http.ResponseWriter, _ *http.Request) {
		if conn, _, err := http.NewResponseController(w).Hijack(); err == nil {
			conn.Close()
		}
		panic(http.ErrAbortHandler)
	}, func(t *testing.T, p *upstream.Pool) {
		body, visitor := io.Pipe()
		defer visitor.Close()
		req := request("POST", "/", "")
		req.Body, req.BodyLength = body, -1
		expectError(t, p, req, upstream.ErrFailed)
	})
}

func TestABodyOfAnotherLengthNeverArrivesWhole(t *testing.T) {
	eachProtocol(t, func(_ http.ResponseWriter, r *http.Request) {
		if body, err := io.ReadAll(r.Body); err == nil {
			t.Errorf("the origin got %q", body)
		}
	}, func(t *testing.T, p *upstream.Pool) {
		for _, length := range []int64{3, 5} {
			req := request("POST", "/", "body")
			req.BodyLength = length
			expectError(t, p, req, upstream.ErrRequestBody)
		}
	})
}

func TestASilentOriginTimesOutInEachProtocol(t *testing.T) {
	eachProtocol(t, func(w http.ResponseWriter, r *http.Request) {
		named("a")(w, r)
		<-r.Context().Done()
	}, func(t *testing.T, p *upstream.Pool) {
		for _, req := range []*upstream.Request{request("GET", "/", ""), request("GET", "/hold", ""), request("POST", "/", "body")} {
			req.Timeout = 50 * time.Millisecond
			expectError(t, p, req, upstream.ErrTimeout)
		}
	})
}

type informed []string

func (i *informed) Inform(status int, header httpmsg.Header) {
	*i = append(*i, fmt.Sprint(status, header.Get("Link")))
}

func TestInterimResponsesArePassedOnAndBounded(t *testing.T) {
	eachProtocol(t, func(w http.ResponseWriter, r *http.Request) {
		w.WriteHeader(http.StatusContinue)
		w.WriteHeader(http.StatusProcessing)
		w.Header().Set("Link", "<a>")
		w.WriteHeader(http.StatusEarlyHints)
		for i := 0; r.URL.Path == "/flood" && i < 1000; i++ {
			w.WriteHeader(http.StatusEarlyHints)
		}
		_, _ = io.WriteString(w, "final")
	}, func(t *testing.T, p *upstream.Pool) {
		var got informed
		req := request("GET", "/", "")
		req.Interim = &got
		expect(t, p, req, "final")
		if strings.Join(got, " ") != "102 103<a>" {
			t.Errorf("the interim responses are %q", got)
		}
		expectError(t, p, request("GET", "/flood", ""), upstream.ErrHeadTooLarge)
	})
}

func TestNothingIsSentThatCouldBeReadAsAnotherRequest(t *testing.T) {
	eachProtocol(t, func(_ http.ResponseWriter, r *http.Request) {
		t.Errorf("the origin got %s %s %v", r.Method, r.RequestURI, r.Header)
	}, func(t *testing.T, p *upstream.Pool) {
		for _, req := range []*upstream.Request{
			request("GET /a", "/", ""), request("GET", "/a HTTP/1.1\r\nX:", ""), request("GET", "/a b", ""), request("GET", "", ""),
			request("GET", "/", "", httpmsg.Field{Name: "X", Value: "1\r\nY: 2"}), request("GET", "/", "", httpmsg.Field{Name: "X", Value: "1\nY: 2"}),
			request("GET", "/", "", httpmsg.Field{Name: "X", Value: "1\rY: 2"}), request("GET", "/", "", httpmsg.Field{Name: "X", Value: "\x00"}),
			request("GET", "/", "", httpmsg.Field{Name: "X: 1", Value: "2"}), request("GET", "/", "", httpmsg.Field{Value: "2"}),
		} {
			expectError(t, p, req, upstream.ErrUnsendable)
		}
		if firstIsDown(p) {
			t.Error("it counted against the origin")
		}
	})
}

func TestARebindingMovesABodyToAnotherContext(t *testing.T) {
	eachProtocol(t, duplex, func(t *testing.T, p *upstream.Pool) {
		first, endFirst := context.WithCancel(t.Context())
		second, endSecond := context.WithCancelCause(t.Context())
		body, visitor := io.Pipe()
		defer visitor.Close()
		req := request("POST", "/", "")
		req.Body, req.BodyLength = body, -1
		resp, err := p.Do(first, req)
		if err != nil {
			t.Fatal(err)
		}
		defer resp.Body.Close()
		resp.Rebinder.Rebind(second)
		endFirst()
		for range 20 {
			_, _ = io.WriteString(visitor, "x")
			if _, err := io.ReadFull(resp.Body, make([]byte, 1)); err != nil {
				t.Fatalf("after the first context has ended: %v", err)
			}
		}
		endSecond(httpmsg.ErrVisitorLeft)
		if _, err := io.ReadAll(resp.Body); !errors.Is(err, httpmsg.ErrVisitorLeft) {
			t.Errorf("after the second has ended: %v", err)
		}
	})
}
