package e2e_test

import (
	"net/http"
	"strconv"
	"sync/atomic"
	"testing"
	"time"

	. "github.com/esi-edge/edge/internal/testing/edgetest"
)

func TestARefusalOfOneRequestLeavesTheStaleCopyAndSharedFetches(t *testing.T) {
	t.Parallel()
	for status, keeps := range map[int]bool{400: true, 408: true, 429: true, 431: true, 403: false, 404: false} {
		t.Run(strconv.Itoa(status), func(t *testing.T) {
			t.Parallel()
			var answer atomic.Int64
			gate := NewGate(t)
			e := Start(t, func(w http.ResponseWriter, r *http.Request) {
				switch status := int(answer.Load()); status {
				case 0:
					Reply(w, "good", "Cache-Control: public, max-age=10, stale-if-error=600")
				case http.StatusServiceUnavailable:
					gate.Pass(r)
					fallthrough
				default:
					ReplyStatus(w, status, "refused")
				}
			})
			e.Get("/").Cached("stored")
			e.Advance(time.Minute)
			answer.Store(int64(status))
			e.Get("/").HasStatus(status)

			answer.Store(http.StatusServiceUnavailable)
			if !keeps {
				gate.Open()
				e.Get("/").HasStatus(http.StatusServiceUnavailable)
				return
			}
			first := e.Go("/")
			gate.Await(1)
			second := e.Go("/")
			e.AwaitWaiters(1)
			gate.Open()
			first().Is("good")
			second().Is("good")
		})
	}
}
