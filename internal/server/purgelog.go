package server

import (
	"cmp"
	"context"
	"encoding/json"
	"net/http"
	"net/netip"
	"strings"
	"time"

	"github.com/esi-edge/edge/internal/event"
	"github.com/esi-edge/edge/internal/feature/purge"
	"github.com/esi-edge/edge/internal/monitor"
	"github.com/esi-edge/edge/invalidator"
)

type purgerKey struct{}

func withPurger(ctx context.Context, who monitor.Purge) context.Context {
	return context.WithValue(ctx, purgerKey{}, who)
}

// recordedPurges is the gateway's target. It notes each message under whoever its context names.
type recordedPurges struct {
	*purge.Service
	log *monitor.PurgeLog
}

func (p recordedPurges) Invalidate(ctx context.Context, m invalidator.Message) (invalidator.Result, error) {
	result, err := p.Service.Invalidate(ctx, m)
	record, _ := ctx.Value(purgerKey{}).(monitor.Purge)
	record.Time, record.Count = time.Now(), result.Entries
	if err != nil {
		record.Failed = err.Error()
	}
	p.log.Add(record, m)
	return result, err
}

// observed counts the answer to a purge and notes a refusal, whether a guard or the gateway gives it.
func (s *Server) observed(w http.ResponseWriter, r *http.Request) (http.ResponseWriter, *http.Request) {
	who := monitor.Purge{Sender: r.RemoteAddr, Dialect: invalidator.Dialect(r)}
	if who.Dialect == "" {
		return w, r
	}
	if peer, err := netip.ParseAddrPort(r.RemoteAddr); err == nil {
		who.Sender = peer.Addr().String()
	}
	return &purgeAnswer{ResponseWriter: w, server: s, request: r, who: who}, r.WithContext(withPurger(r.Context(), who))
}

type purgeAnswer struct {
	http.ResponseWriter
	server  *Server
	request *http.Request
	who     monitor.Purge
	refusal int // the status, until the body has given its reason
}

func (a *purgeAnswer) WriteHeader(status int) {
	a.server.engine.Events.PurgeAnswered.Publish(event.PurgeAnswered{Dialect: a.who.Dialect, Status: status})
	if status/100 == 4 {
		a.refusal = status
	}
	a.ResponseWriter.WriteHeader(status)
}

func (a *purgeAnswer) Write(body []byte) (int, error) {
	if a.refusal != 0 {
		var answer struct{ Error, Detail, Msg string }
		if json.Unmarshal(body, &answer) != nil {
			answer.Error = strings.TrimSpace(string(body))
		}
		a.who.Time, a.who.Refused = time.Now(), cmp.Or(answer.Error, answer.Detail, answer.Msg, http.StatusText(a.refusal))
		a.server.purgeLog.AddRequest(a.who, a.server.current.Load().purgeGuard.Describe(a.request))
		a.refusal = 0
	}
	return a.ResponseWriter.Write(body)
}
