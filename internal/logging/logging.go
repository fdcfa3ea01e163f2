// Package logging makes the log and the access log. Neither holds a cookie, a token or
// a password, in a header or in a URL.
package logging

import (
	"io"
	"log/slog"
	"strings"

	"github.com/esi-edge/edge/internal/redact"
)

// New returns a logger that writes text, or JSON, and limits how often each warning repeats.
func New(w io.Writer, level slog.Leveler, asJSON bool) *slog.Logger {
	opts := &slog.HandlerOptions{Level: level, ReplaceAttr: func(_ []string, a slog.Attr) slog.Attr {
		switch {
		case a.Key == "url", a.Key == "error":
			a.Value = slog.StringValue(redact.URLs(a.Value.String()))
		case a.Key == slog.MessageKey && strings.HasPrefix(a.Value.String(), "Unsolicited response"):
			// net/http quotes those bytes, which are some visitor's page or cookies.
			a.Value = slog.StringValue("an origin sent bytes after the end of a response: its Content-Length may be wrong")
		}
		return a
	}}
	if asJSON {
		return slog.New(withLimit(slog.NewJSONHandler(w, opts)))
	}
	return slog.New(withLimit(slog.NewTextHandler(w, opts)))
}
