package logging

import (
	"bytes"
	"encoding/json"
	"errors"
	"io"
	"log"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"net/netip"
	"strings"
	"testing"
	"time"

	"github.com/esi-edge/edge/internal/event"
	"github.com/esi-edge/edge/internal/httpmsg"
)

func TestTheLogHidesSecrets(t *testing.T) {
	for _, asJSON := range []bool{false, true} {
		var out bytes.Buffer
		New(&out, slog.LevelInfo, asJSON).With("url", "/a?token=hush\n").Warn("failed", "error", errors.New("include /b?sig=hush failed"))
		if got := out.String(); strings.Contains(got, "hush") || strings.Count(got, "REDACTED") != 2 || strings.Count(got, "\n") != 1 {
			t.Errorf("logged %q", got)
		}
	}
}

type lineWriter chan string

func (w lineWriter) Write(p []byte) (int, error) {
	w <- string(p)
	return len(p), nil
}

func TestTheLogHidesWhatAnOriginSendsPastItsLength(t *testing.T) {
	lines := make(lineWriter, 1)
	defer log.SetOutput(log.Writer())
	log.SetOutput(slog.NewLogLogger(New(lines, slog.LevelInfo, false).Handler(), slog.LevelInfo).Writer())
	defer log.SetFlags(log.Flags())
	log.SetFlags(0) // as slog.SetDefault does
	origin := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		conn, _, _ := http.NewResponseController(w).Hijack()
		defer conn.Close()
		_, _ = io.WriteString(conn, "HTTP/1.1 200 OK\r\nContent-Length: 0\r\n\r\nhush")
	}))
	defer origin.Close()
	resp, err := origin.Client().Get(origin.URL)
	if err != nil {
		t.Fatal(err)
	}
	resp.Body.Close()
	if got := <-lines; strings.Contains(got, "hush") || !strings.Contains(got, "Content-Length") {
		t.Errorf("logged %q", got)
	}
}

const hostileAgent = "a\" \\\n\x1b[2J\xff"

func accessLine(t *testing.T, format Format) string {
	var out bytes.Buffer
	access := NewAccessLog(slog.New(slog.DiscardHandler))
	if err := access.Open("-", format, &out); err != nil {
		t.Fatal(err)
	}
	access.Log(&event.Served{
		In: &httpmsg.Request{
			Method: "GET", Host: "shop", Target: `/"?token=hush`, Proto: "HTTP/1.1", Peer: netip.MustParseAddr("192.0.2.1"),
			Header: httpmsg.Header{
				{Name: "Cookie", Value: "id=hush"}, {Name: "Authorization", Value: "Bearer hush"},
				{Name: "Referer", Value: "https://u:hush@a/?sid=hush"}, {Name: "User-Agent", Value: hostileAgent},
			},
		},
		Began: time.Date(2026, 3, 4, 5, 6, 7, 0, time.UTC), Took: 1500 * time.Microsecond, Status: 200, Bytes: 5,
	})
	access.Close()
	return out.String()
}

func TestCombinedFormat(t *testing.T) {
	const want = `192.0.2.1 - - [04/Mar/2026:05:06:07 +0000] "GET /\x22?token=REDACTED HTTP/1.1" 200 5 ` +
		`"https://a/?sid=REDACTED" "a\x22 \x5C\x0A\x1B[2J\xFF"` + "\n"
	if got := accessLine(t, Combined); got != want {
		t.Errorf("got  %swant %s", got, want)
	}
}

func TestJSONFormat(t *testing.T) {
	line := accessLine(t, JSON)
	var got map[string]any
	if err := json.Unmarshal([]byte(line), &got); err != nil || strings.Contains(line, "hush") || strings.Count(line, "\n") != 1 {
		t.Fatalf("%q: %v", line, err)
	}
	for key, want := range map[string]any{
		"time": "2026-03-04T05:06:07Z", "client": "192.0.2.1", "host": "shop", "target": `/"?token=REDACTED`,
		"status": 200.0, "bytes": 5.0, "duration_ms": 1.5, "user_agent": strings.ToValidUTF8(hostileAgent, "\ufffd"),
	} {
		if got[key] != want {
			t.Errorf("%s is %v, want %v", key, got[key], want)
		}
	}
}
