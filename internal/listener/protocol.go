package listener

import (
	"context"
	"log/slog"
	"net/http"
	"runtime/debug"

	"github.com/esi-edge/edge/internal/httpmsg"
)

// Protocol reads requests from connections, and has a handler answer them.
type Protocol interface {
	// ALPN returns the name by which a TLS client asks for the protocol.
	ALPN() string
	// Preface returns the bytes by which a client without TLS asks for it, or "" if it cannot.
	Preface() string
	// Serve takes over a connection, on a goroutine that is the connection's own. The protocol must
	// close the connection in the end, which may be after Serve has returned.
	Serve(c *Conn)
}

// Keeper keeps the timeouts of a connection that has several requests at once.
type Keeper interface {
	// Sweep is called several times a second, and more often while the server drains. It must not wait.
	Sweep()
}

// Handle runs a handler for a protocol, and recovers from a panic so that only that request fails.
func Handle(ctx context.Context, h httpmsg.Handler, req *httpmsg.Request, w httpmsg.Responder, logger *slog.Logger) {
	defer func() {
		if problem := recover(); problem != nil {
			logger.Error("panic while serving", "panic", problem, "stack", string(debug.Stack()))
			if status, _ := w.Sent(); status == 0 {
				httpmsg.SendError(w, http.StatusInternalServerError, "internal error in the edge: see its log")
			}
		}
	}()
	h.Serve(ctx, req, w)
}
