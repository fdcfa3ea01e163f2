//go:build !race

package http3_test

import (
	"context"
	"net/http"
	"testing"

	"github.com/esi-edge/edge/internal/httpmsg"
	"github.com/esi-edge/edge/internal/listener/http3"
)

// fixed answers without allocating, and is a responder that keeps nothing.
type fixed struct {
	httpmsg.Responder
	header []byte
}

func (f *fixed) Serve(_ context.Context, _ *httpmsg.Request, w httpmsg.Responder) {
	w.Send(http.StatusOK, f.header, 0, nil)
}

func (*fixed) Send(int, []byte, int64, [][]byte) {}

func TestAnnouncingAllocatesNothing(t *testing.T) {
	f := &fixed{header: []byte("Content-Type: text/html\r\nalt-svc: clear\r\n")}
	handler, req := http3.Announce(f), &httpmsg.Request{Host: "edge.test:8443"}
	if allocations := testing.AllocsPerRun(1000, func() { handler.Serve(t.Context(), req, f) }); allocations > 0 {
		t.Errorf("%v allocations", allocations)
	}
}
