package logging

import (
	"context"
	"log/slog"
	"sync"

	"golang.org/x/time/rate"
)

// In an outage every request has something to warn of. Each message may be logged so often, at once
// and then each second.
const (
	burst     = 100
	perSecond = 5
	// maxMessages bounds the table. Further messages share one allowance.
	maxMessages = 256
)

// limited drops warnings and errors that repeat too often, before they are formatted.
type limited struct {
	slog.Handler
	allowances *allowances
	// attrs wait for a record that is kept, since the inner handler would format them at once.
	attrs []slog.Attr
}

type allowances struct {
	mu        sync.Mutex
	byMessage map[string]*allowance
}

type allowance struct {
	*rate.Limiter
	unlogged int
}

func withLimit(h slog.Handler) slog.Handler {
	return limited{Handler: h, allowances: &allowances{byMessage: map[string]*allowance{}}}
}

func (l limited) Handle(ctx context.Context, r slog.Record) error {
	if r.Level >= slog.LevelWarn {
		unlogged, ok := l.allowances.take(&r)
		if !ok {
			return nil
		}
		if unlogged > 0 {
			r = r.Clone()
			r.AddAttrs(slog.Int("unlogged_before", unlogged))
		}
	}
	return l.Handler.WithAttrs(l.attrs).Handle(ctx, r)
}

func (l limited) WithAttrs(attrs []slog.Attr) slog.Handler {
	l.attrs = append(l.attrs[:len(l.attrs):len(l.attrs)], attrs...)
	return l
}

func (l limited) WithGroup(name string) slog.Handler {
	return limited{Handler: l.Handler.WithAttrs(l.attrs).WithGroup(name), allowances: l.allowances}
}

// take reports whether a record may be logged, and how many like it were dropped since the last that was.
func (a *allowances) take(r *slog.Record) (unlogged int, ok bool) {
	a.mu.Lock()
	defer a.mu.Unlock()
	message := r.Message
	if a.byMessage[message] == nil && len(a.byMessage) >= maxMessages {
		message = ""
	}
	own := a.byMessage[message]
	if own == nil {
		own = &allowance{Limiter: rate.NewLimiter(perSecond, burst)}
		a.byMessage[message] = own
	}
	ok = own.AllowN(r.Time, 1)
	if !ok {
		own.unlogged++
		return 0, false
	}
	unlogged, own.unlogged = own.unlogged, 0
	return unlogged, true
}
