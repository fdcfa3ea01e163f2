package grpc_test

import (
	"context"
	"errors"
	"fmt"
	"io"
	"strings"
	"sync"
	"testing"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/metadata"
	"google.golang.org/grpc/status"
)

var (
	serverStreams = &grpc.StreamDesc{ServerStreams: true}
	clientStreams = &grpc.StreamDesc{ClientStreams: true}
	bothStream    = &grpc.StreamDesc{ServerStreams: true, ClientStreams: true}
)

// noted returns a context with metadata that the server sends back.
func noted(t *testing.T) context.Context {
	ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
	t.Cleanup(cancel)
	return metadata.AppendToOutgoingContext(ctx, "note", "a", "note", "b", "note-bin", "\x00\xff")
}

func expectTrailer(t *testing.T, trailer metadata.MD) {
	t.Helper()
	if got := fmt.Sprintf("%q %q", trailer["late"], trailer["late-bin"]); got != `["a" "b"] ["\x00\xff"]` {
		t.Errorf("the trailer has %s", got)
	}
}

func expectStatus(t *testing.T, err error, code codes.Code, message string) {
	t.Helper()
	if got := status.Convert(err); got.Code() != code || !strings.Contains(got.Message(), message) {
		t.Errorf("the call ended with %v; want %v and %q", err, code, message)
	}
}

type call struct {
	grpc.ClientStream
	t *testing.T
}

func (d *deployment) open(ctx context.Context, t *testing.T, kind *grpc.StreamDesc, method string) call {
	stream, err := d.NewStream(ctx, kind, "/test/"+method)
	check(t, err)
	return call{stream, t}
}

func (c call) send(message string) {
	c.t.Helper()
	check(c.t, c.SendMsg(&message))
}

func (c call) expect(want string) {
	c.t.Helper()
	var got string
	if err := c.RecvMsg(&got); err != nil || got != want {
		c.t.Fatalf("got %.20q, error %v; want %.20q", got, err, want)
	}
}

// end returns nil if the call has ended well.
func (c call) end() error {
	var extra string
	switch err := c.RecvMsg(&extra); {
	case err == nil:
		return fmt.Errorf("another message: %.20q", extra)
	case !errors.Is(err, io.EOF):
		return err
	}
	return nil
}

func TestUnary(t *testing.T) {
	eachDeployment(t, func(t *testing.T, d *deployment) {
		var calls sync.WaitGroup
		for i := range 50 {
			calls.Go(func() {
				var header, trailer metadata.MD
				message, answer := strings.Repeat(fmt.Sprint(i), i*i*i*4), "unset"
				err := d.Invoke(noted(t), "/test/Join", &message, &answer, grpc.Header(&header), grpc.Trailer(&trailer))
				if err != nil || answer != message || fmt.Sprint(header["early"]) != "[a b]" || len(header["via"]) != 1 {
					t.Errorf("got %d of %d bytes with %v, error %v", len(answer), len(message), header, err)
				}
				expectTrailer(t, trailer)
			})
		}
		calls.Wait()
	})
}

func TestServerStreaming(t *testing.T) {
	eachDeployment(t, func(t *testing.T, d *deployment) {
		c := d.open(noted(t), t, serverStreams, "Split")
		c.send(strings.Repeat("one two ", 1000))
		for range 1000 {
			c.expect("one")
			c.expect("two")
		}
		check(t, c.end())
		expectTrailer(t, c.Trailer())
	})
}

func TestClientStreaming(t *testing.T) {
	eachDeployment(t, func(t *testing.T, d *deployment) {
		c, piece := d.open(noted(t), t, clientStreams, "Join"), strings.Repeat("x", 10_000)
		for range 200 {
			c.send(piece)
		}
		check(t, c.CloseSend())
		c.expect(strings.Repeat(piece, 200))
		expectTrailer(t, c.Trailer())
	})
}

// Each message waits for the answer to the last, so nothing may be held back in either direction.
func TestBothStreaming(t *testing.T) {
	eachDeployment(t, func(t *testing.T, d *deployment) {
		for _, last := range []string{"", "stop", "fail"} {
			c := d.open(noted(t), t, bothStream, "Split")
			for i := range 100 {
				c.send(fmt.Sprint(i))
				c.expect(fmt.Sprint(i))
			}
			if last == "" {
				check(t, c.CloseSend())
			} else {
				c.send(last) // the server ends the call, while the client's side is open
			}
			if last == "fail" {
				expectStatus(t, c.end(), codes.Aborted, refusal)
			} else {
				check(t, c.end())
			}
			expectTrailer(t, c.Trailer())
		}
	})
}

func TestAStatusWithoutAnyMessage(t *testing.T) {
	eachDeployment(t, func(t *testing.T, d *deployment) {
		for range 20 {
			var trailer metadata.MD
			expectStatus(t, d.Invoke(noted(t), "/test/Refuse", new(string), new(string), grpc.Trailer(&trailer)), codes.PermissionDenied, refusal)
			expectTrailer(t, trailer)
			expectStatus(t, d.open(noted(t), t, bothStream, "Refuse").end(), codes.PermissionDenied, refusal)
		}
	})
}

func TestADeadlineReachesTheServer(t *testing.T) {
	eachDeployment(t, func(t *testing.T, d *deployment) {
		check(t, d.Invoke(noted(t), "/test/Join", new(string), new(string))) // so that the connections are there
		ctx, cancel := context.WithTimeout(t.Context(), time.Second)
		defer cancel()
		expectStatus(t, d.Invoke(ctx, "/test/Wait", new(string), new(string)), codes.DeadlineExceeded, "")
		if hasDeadline := <-d.waiting; !hasDeadline {
			t.Error("the server saw no deadline")
		}
		<-d.ended
	})
}

func TestCancellingEndsTheServersCall(t *testing.T) {
	eachDeployment(t, func(t *testing.T, d *deployment) {
		for _, kind := range []*grpc.StreamDesc{serverStreams, bothStream} {
			ctx, cancel := context.WithCancel(t.Context())
			c := d.open(ctx, t, kind, "Wait")
			c.send("")
			<-d.waiting
			cancel()
			expectStatus(t, c.end(), codes.Canceled, "")
			select {
			case <-d.ended:
			case <-time.After(20 * time.Second): // origin_timeout would end it after 30
				t.Fatal("the server's call goes on")
			}
		}
	})
}

func TestAServerThatDiesIsNoSuccess(t *testing.T) {
	eachDeployment(t, func(t *testing.T, d *deployment) {
		c := d.open(noted(t), t, bothStream, "Split")
		c.send("one")
		c.expect("one")
		d.server.Stop()
		expectStatus(t, c.end(), codes.Internal, "RST_STREAM")
		expectStatus(t, d.Invoke(noted(t), "/test/Join", new(string), new(string)), codes.Unavailable, "502")
	})
}
