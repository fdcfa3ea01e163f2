package invalidator

import (
	"cmp"
	"errors"
	"fmt"
	"log/slog"
	"net/http"
	"strings"
)

// A PushTarget is a cache that takes pushes. Implementations are safe for concurrent use.
type PushTarget interface {
	// Fence returns a new fence.
	Fence() Fence
	// Push stores a valid response. It returns a [*NotStoredError] to refuse it, and [ErrLostRace] if
	// the fence is not one that this target gave out.
	Push(fence Fence, r Response) error
}

// A PushGateway is the handler for /v1/push: GET gives a fence, and POST stores responses.
//
// It does not check who is asking: mount it behind a handler that does.
type PushGateway struct {
	// Target stores the responses, and must be set.
	Target PushTarget
	// MaxBytes limits a request's body. Zero means 8 MiB.
	MaxBytes int64
	// Logger records each push and each refusal. Nil means silence.
	Logger *slog.Logger
}

// ServeHTTP serves a request, whatever its path.
func (g *PushGateway) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	switch r.Method {
	case http.MethodGet:
		writeJSON(w, http.StatusOK, answer{Fence: g.Target.Fence()})
	case http.MethodPost:
		g.push(w, r)
	default:
		w.Header().Set("Allow", "GET, POST")
		g.refuse(w, r, http.StatusMethodNotAllowed, errors.New("method not allowed: use GET for a fence and POST to push"))
	}
}

func (g *PushGateway) push(w http.ResponseWriter, r *http.Request) {
	var p push
	body, err := readBody(w, r, g.MaxBytes)
	if err == nil {
		p, err = decodePush(body)
	}
	if tooLarge, ok := errors.AsType[*http.MaxBytesError](err); ok {
		g.refuse(w, r, http.StatusRequestEntityTooLarge,
			fmt.Errorf("the body is larger than the limit of %s: push fewer responses at once", formatSize(tooLarge.Limit)))
		return
	}
	if err != nil {
		g.refuse(w, r, http.StatusBadRequest, err)
		return
	}

	results, stored := make([]pushResult, len(p.responses)), 0
	for i, response := range p.responses {
		err := g.Target.Push(p.fence, response)
		switch refusal, refused := errors.AsType[*NotStoredError](err); {
		case err == nil:
			results[i].Stored = true
			stored++
		case refused:
			results[i].Reason = refusal.Reason
			results[i].Detail = strings.ToValidUTF8(refusal.Detail[:min(len(refusal.Detail), maxDetailBytes)], "")
		case errors.Is(err, ErrLostRace):
			g.refuse(w, r, http.StatusConflict, errUnknownFence)
			return
		default:
			g.refuse(w, r, http.StatusServiceUnavailable, fmt.Errorf("push failed: %w", err))
			return
		}
	}
	g.logger().InfoContext(r.Context(), "pushed", "responses", len(results), "stored", stored, "peer", r.RemoteAddr)
	writeJSON(w, http.StatusOK, answer{Results: results})
}

func (g *PushGateway) refuse(w http.ResponseWriter, r *http.Request, status int, cause error) {
	// The cause is not logged: it may quote a URL with a secret in it.
	g.logger().WarnContext(r.Context(), "push refused", "status", status, "peer", r.RemoteAddr)
	writeJSON(w, status, answer{Error: cause.Error()})
}

func (g *PushGateway) logger() *slog.Logger {
	return cmp.Or(g.Logger, slog.New(slog.DiscardHandler))
}
