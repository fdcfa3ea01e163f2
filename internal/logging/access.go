package logging

import (
	"bufio"
	"cmp"
	"encoding/json"
	"fmt"
	"io"
	"log/slog"
	"os"
	"strconv"
	"sync"
	"sync/atomic"
	"time"

	"github.com/esi-edge/edge/internal/event"
	"github.com/esi-edge/edge/internal/redact"
)

// flushDelay is how long a line may wait for others before it is written.
const flushDelay = 200 * time.Millisecond

// Format is how a line of the access log is laid out.
type Format uint32

// The formats. A log that writes nowhere has none.
const (
	noFormat Format = iota
	Combined
	JSON
)

// AccessLog writes a line for each request. It can be reopened while it is in use.
type AccessLog struct {
	logger *slog.Logger
	format atomic.Uint32 // a Format, read by every request

	mu       sync.Mutex
	file     *os.File // nil for standard output, which is not closed
	sink     io.Writer
	buffer   *bufio.Writer
	flusher  *time.Timer
	reported bool
}

// NewAccessLog returns a log that writes nowhere yet, and reports its failures to logger.
func NewAccessLog(logger *slog.Logger) *AccessLog {
	return &AccessLog{logger: logger, sink: io.Discard, buffer: bufio.NewWriterSize(io.Discard, 64<<10)}
}

// Open switches to a file, to stdout for "-", or to nowhere for "". After an error the
// old one stays.
func (l *AccessLog) Open(path string, format Format, stdout io.Writer) error {
	var file *os.File
	sink := io.Discard
	switch path {
	case "":
		format = noFormat
	case "-":
		sink = stdout
	default:
		var err error
		if file, err = os.OpenFile(path, os.O_WRONLY|os.O_APPEND|os.O_CREATE, 0o640); err != nil {
			return fmt.Errorf("opening the access log: %w", err)
		}
		sink = file
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	l.flush()
	if l.file != nil {
		l.file.Close()
	}
	l.file, l.sink = file, sink
	l.buffer.Reset(sink)
	l.format.Store(uint32(format))
	return nil
}

// Close writes what is pending.
func (l *AccessLog) Close() { _ = l.Open("", noFormat, nil) }

func (l *AccessLog) flush() {
	if l.flusher != nil {
		l.flusher.Stop()
		l.flusher = nil
	}
	err := l.buffer.Flush()
	if err != nil {
		l.buffer.Reset(l.sink) // the disk may have room again later
		if !l.reported {
			l.logger.Error("access log lines are being lost", "error", err)
		}
	}
	l.reported = err != nil
}

func (l *AccessLog) write(line []byte) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if len(line) > l.buffer.Available() {
		l.flush() // so that a line is never split between writes
	}
	_, _ = l.buffer.Write(line) // an error stays until the flush
	if l.flusher == nil {
		l.flusher = time.AfterFunc(flushDelay, func() {
			l.mu.Lock()
			defer l.mu.Unlock()
			l.flush()
		})
	}
}

// Log writes the line for a request.
func (l *AccessLog) Log(served *event.Served) {
	switch Format(l.format.Load()) {
	case Combined:
		l.writeCombined(served)
	case JSON:
		l.writeJSON(served)
	case noFormat:
	}
}

// statusVisitorLeft is nginx's code for a request that got no answer.
const statusVisitorLeft = 499

func (l *AccessLog) writeCombined(a *event.Served) {
	r := a.In
	line := append(make([]byte, 0, 256), client(a)+" - - ["...)
	line = append(a.Began.AppendFormat(line, "02/Jan/2006:15:04:05 -0700"), "] "...)
	line = appendQuoted(line, r.Method+" "+redact.URLs(r.Target)+" "+r.Proto)
	line = append(line, " "+strconv.Itoa(cmp.Or(a.Status, statusVisitorLeft))+" "+strconv.FormatInt(a.Bytes, 10)+" "...)
	line = append(appendQuoted(line, cmp.Or(redact.URLs(r.Header.Get("Referer")), "-")), ' ')
	l.write(append(appendQuoted(line, cmp.Or(r.Header.Get("User-Agent"), "-")), '\n'))
}

// appendQuoted escapes as nginx does, so that a visitor can end neither field nor line.
func appendQuoted(line []byte, text string) []byte {
	line = append(line, '"')
	for _, c := range []byte(text) {
		if c < ' ' || c > '~' || c == '"' || c == '\\' {
			line = fmt.Appendf(line, `\x%02X`, c)
		} else {
			line = append(line, c)
		}
	}
	return append(line, '"')
}

func (l *AccessLog) writeJSON(a *event.Served) {
	r, cache := a.In, cmp.Or(string(a.Own), a.Result.String())
	line, err := json.Marshal(struct {
		Time       time.Time `json:"time"`
		Client     string    `json:"client"`
		Method     string    `json:"method"`
		Host       string    `json:"host"`
		Target     string    `json:"target"`
		Protocol   string    `json:"protocol"`
		Status     int       `json:"status"`
		Bytes      int64     `json:"bytes"`
		DurationMS float64   `json:"duration_ms"`
		Cache      string    `json:"cache"`
		Includes   int       `json:"includes,omitempty"`
		Rules      []string  `json:"rules,omitempty"`
		RequestID  string    `json:"request_id,omitempty"`
		Referer    string    `json:"referer,omitempty"`
		UserAgent  string    `json:"user_agent,omitempty"`
	}{
		a.Began, client(a), r.Method, r.Host, redact.URLs(r.Target), r.Proto, cmp.Or(a.Status, statusVisitorLeft), a.Bytes,
		float64(a.Took.Microseconds()) / 1000, cache, a.Includes, a.Rules, a.RequestID(),
		redact.URLs(r.Header.Get("Referer")), r.Header.Get("User-Agent"),
	})
	if err == nil {
		l.write(append(line, '\n'))
	}
}

func client(a *event.Served) string { return cmp.Or(a.Client, a.In.Peer).WithZone("").String() }
