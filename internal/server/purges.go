package server

import (
	"context"
	"net/http"
	"strings"

	"github.com/esi-edge/edge/internal/admin"
	"github.com/esi-edge/edge/internal/config"
	"github.com/esi-edge/edge/internal/forwarded"
	"github.com/esi-edge/edge/internal/httpmsg"
)

func (s *Server) serveAdmin(w http.ResponseWriter, r *http.Request) {
	if s.successor.Load() != nil {
		w.Header().Set("Connection", "close")
	}
	s.current.Load().admin.ServeHTTP(s.observed(w, r))
}

// answerPurge answers a purge that has come to the visitors' listener.
func (s *Server) answerPurge(ctx context.Context, in *httpmsg.Request, from forwarded.Visitor, out httpmsg.Responder) {
	httpmsg.WillWait(ctx)
	current, r, answer := s.current.Load(), toHTTP(ctx, in), &heldResponse{header: http.Header{}}
	r.Host, r.RemoteAddr = strings.Clone(from.Host), from.Client.String()
	w, r := s.observed(answer, r)
	if current.purgeGuard.Admit(w, r, admin.Purger{Client: from.Client, Listed: current.PurgeFrom.Contains(from.Client), Forwarded: from.Unverified}) {
		current.gateway.ServeHTTP(w, r)
	}
	answer.send(out)
}

// withoutHeaders hides headers from the gateway, which refuses a purge for one that may be a selector.
func withoutHeaders(names []config.HeaderName, gateway http.Handler) http.Handler {
	if len(names) == 0 {
		return gateway
	}
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		r = r.Clone(r.Context())
		for _, name := range names {
			r.Header.Del(string(name))
		}
		gateway.ServeHTTP(w, r)
	})
}
