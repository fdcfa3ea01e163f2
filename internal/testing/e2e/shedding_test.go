package e2e_test

import (
	"io"
	"net/http"
	"strconv"
	"sync/atomic"
	"testing"
	"time"

	. "github.com/esi-edge/edge/internal/testing/edgetest" //nolint:revive // the tests read as scripts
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

func TestAFailedRefreshIsNotRepeatedAtOnce(t *testing.T) {
	t.Parallel()
	var failing atomic.Bool
	e := Start(t, func(w http.ResponseWriter, _ *http.Request) {
		if failing.Load() {
			ReplyStatus(w, http.StatusTooManyRequests, "refused")
			return
		}
		Reply(w, "good", "Surrogate-Control: max-age=10+600")
	})
	e.Get("/").Cached("stored")
	e.Advance(time.Minute)
	failing.Store(true)
	Eventually(t, "many stale hits without a fetch", func() bool {
		before := e.Origin.Count("/")
		for range 50 {
			e.Get("/").Is("good")
		}
		return before > 1 && e.Origin.Count("/") == before
	})
	failing.Store(false)
	e.Advance(2 * time.Second)
	Eventually(t, "a fresh copy", func() bool { return e.Get("/").Header.Get("Cache-Status") == "edge; hit; ttl=10" })
}

func TestAFillThatNobodySharesOutlivesItsVisitor(t *testing.T) {
	t.Parallel()
	var storable atomic.Bool
	gate := NewGate(t)
	e := Start(t, func(w http.ResponseWriter, r *http.Request) {
		if !storable.Load() {
			ReplyStatus(w, http.StatusNotFound, "not yet", "Cache-Control: no-store")
			return
		}
		Reply(w, "first", public, `ETag: "1"`)
		Flush(w)
		gate.Pass(r)
		_, _ = io.WriteString(w, " and last")
	})
	e.Get("/").Cached("detail=no-store") // later requests fetch side by side
	storable.Store(true)
	e.Get("/", `If-None-Match: "1"`).HasStatus(http.StatusNotModified)
	e.Client.CloseIdleConnections()
	gate.Open()
	Eventually(t, "the whole body in the cache", func() bool { return e.Get("/", "Cache-Control: only-if-cached").Body == "first and last" })
}
