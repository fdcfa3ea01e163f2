package engine

import (
	"log/slog"
	"testing"
	"testing/synctest"
	"time"

	"github.com/esi-edge/edge/fragcache"
)

func TestCloseWaitsForBackgroundWork(t *testing.T) {
	t.Parallel()
	synctest.Test(t, func(t *testing.T) {
		e := New(Options{Memory: fragcache.Options{MaxBytes: 1 << 20, Now: time.Now}, Logger: slog.New(slog.DiscardHandler)})
		var ended bool
		e.Go(func() {
			<-e.Background.Done()
			time.Sleep(time.Second)
			ended = true
		})
		e.Close()
		if !ended {
			t.Error("Close has returned before the work")
		}
	})
}
