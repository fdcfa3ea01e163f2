package logging

import (
	"log/slog"
	"strings"
	"testing"
	"testing/synctest"
	"time"
)

func TestARepeatedWarningIsLimitedAndCounted(t *testing.T) {
	t.Parallel()
	synctest.Test(t, func(t *testing.T) {
		var out strings.Builder
		logger := New(&out, slog.LevelInfo, false)
		for range burst + 900 {
			logger.With("url", "/a?token=secret").Warn("failed")
			logger.Info("purged")
		}
		logger.Warn("another")
		time.Sleep(time.Second)
		logger.Warn("failed")
		for text, want := range map[string]int{
			`msg=failed url="/a?token=REDACTED"`: burst, "msg=purged": burst + 900, "msg=another": 1, "msg=failed unlogged_before=900": 1,
		} {
			if got := strings.Count(out.String(), text); got != want {
				t.Errorf("%s: %d lines, want %d", text, got, want)
			}
		}
	})
}
