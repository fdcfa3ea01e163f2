package admin

import (
	"cmp"
	"context"
	"log/slog"
	"net/netip"
	"sync"
	"time"
)

// Anyone can cause a refusal, so only so many are logged. Each client has its own share, or
// one stranger would hide the refused purges of the operator's application.
const (
	refusalWindow    = time.Minute
	linesPerClient   = 5
	clientsPerWindow = 20
)

type refusalLog struct {
	logger *slog.Logger

	mu       sync.Mutex
	began    time.Time
	lines    map[netip.Addr]int
	unlogged int
}

func newRefusalLog(logger *slog.Logger) *refusalLog {
	return &refusalLog{logger: cmp.Or(logger, slog.New(slog.DiscardHandler))}
}

func (l *refusalLog) record(ctx context.Context, client netip.Addr, message string, attrs ...slog.Attr) {
	unlogged, ok := l.takeLine(client)
	if !ok {
		return
	}
	attrs = append(attrs, slog.String("client", client.String()))
	if unlogged > 0 {
		attrs = append(attrs, slog.Int("unlogged_before", unlogged))
	}
	l.logger.LogAttrs(ctx, slog.LevelWarn, message, attrs...)
}

// takeLine reports whether a client has a line left, and how many refusals got none since the last.
func (l *refusalLog) takeLine(client netip.Addr) (unlogged int, ok bool) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if now := time.Now(); now.Sub(l.began) >= refusalWindow {
		l.began, l.lines = now, map[netip.Addr]int{}
	}
	if used := l.lines[client]; used == linesPerClient || used == 0 && len(l.lines) == clientsPerWindow {
		l.unlogged++
		return 0, false
	}
	l.lines[client]++
	unlogged, l.unlogged = l.unlogged, 0
	return unlogged, true
}
