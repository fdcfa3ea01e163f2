package http3_test

import (
	"context"
	"errors"
	"os"
	"testing"

	"github.com/esi-edge/edge/internal/httpmsg"
	"github.com/esi-edge/edge/internal/listener/http3"
)

// Whatever a request's stream holds, it gets an answer, a reset or a closed connection.
func FuzzRequestStream(f *testing.F) {
	f.Add(head("GET", "/name"))
	f.Add(head("POST", "/", "content-length: 2") + frame(dataFrame, "ab") + section("x: 1"))
	f.Add(frame(unknownFrame, "x") + head("PUT", "/") + frame(dataFrame, "") + "\xff\xff\xff\xff\xff\xff\xff\xff")
	f.Fuzz(func(t *testing.T, frames string) {
		s := start(t, describingOnly)
		if _, err := answer(s.dial(t, nil).send(frames)); errors.Is(err, os.ErrDeadlineExceeded) {
			t.Error("the stream has been left open")
		}
	})
}

// describer keeps the fuzzer from the targets that wait, or that send as much as it asks for.
type describer struct{ *site }

func (d describer) Serve(_ context.Context, req *httpmsg.Request, w httpmsg.Responder) {
	d.describe(req, w)
}

func describingOnly(o *http3.Options) { o.Handler = describer{o.Handler.(*site)} }
