package certificates

import (
	"context"
	"log/slog"
	"maps"
	"slices"

	"go.uber.org/zap/zapcore"
)

// debugCore takes certmagic's log to the debug level, its errors too. Each order ends in one line
// of edge's own, and any visitor can cause the others by asking for a challenge that is not there.
type debugCore struct{ logger *slog.Logger }

// Enabled leaves out certmagic's own debug level, which has the headers of each request.
func (c debugCore) Enabled(level zapcore.Level) bool {
	return level >= zapcore.InfoLevel && c.logger.Enabled(context.Background(), slog.LevelDebug)
}

func (c debugCore) With(fields []zapcore.Field) zapcore.Core {
	return debugCore{slog.New(c.logger.Handler().WithAttrs(attrsOf(fields)))}
}

func (c debugCore) Check(entry zapcore.Entry, checked *zapcore.CheckedEntry) *zapcore.CheckedEntry {
	if c.Enabled(entry.Level) {
		return checked.AddCore(entry, c)
	}
	return checked
}

func (c debugCore) Write(entry zapcore.Entry, fields []zapcore.Field) error {
	c.logger.LogAttrs(context.Background(), slog.LevelDebug, "ACME: "+entry.Message, attrsOf(fields)...)
	return nil
}

func (debugCore) Sync() error { return nil }

func attrsOf(fields []zapcore.Field) (attrs []slog.Attr) {
	values := zapcore.NewMapObjectEncoder()
	for _, field := range fields {
		field.AddTo(values)
	}
	for _, key := range slices.Sorted(maps.Keys(values.Fields)) {
		attrs = append(attrs, slog.Any(key, values.Fields[key]))
	}
	return attrs
}
