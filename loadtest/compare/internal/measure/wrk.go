//go:build linux

package measure

import (
	"context"
	_ "embed" // for the script
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"time"
)

//go:embed load.lua
var script []byte

// Wrk sends HTTP/1.1.
type Wrk struct {
	script string
	core   int
}

// NewWrk keeps its script in the folder.
func NewWrk(folder string, core int) (Wrk, error) {
	w := Wrk{script: filepath.Join(folder, "load.lua"), core: core}
	return w, os.WriteFile(w.script, script, 0o600)
}

// Command implements [Generator].
func (w Wrk) Command(l Load) []string {
	args := Pinned([]int{w.core}, "wrk", "-t1", "-c"+strconv.Itoa(l.Connections), "-d"+strconv.Itoa(l.Seconds),
		"--timeout", "10", "-s", w.script)
	for _, header := range l.Headers {
		args = append(args, "-H", header)
	}
	return append(args, l.URL, "--", strconv.Itoa(l.Count), string(l.Spread), strconv.Itoa(l.Seed))
}

// Run implements [Generator].
func (w Wrk) Run(ctx context.Context, l Load) (Summary, error) {
	output, err := outputOf(ctx, w.Command(l))
	if err != nil {
		return Summary{}, fmt.Errorf("wrk: %w", err)
	}
	return parseSummary(output)
}

func parseSummary(output string) (Summary, error) {
	var s Summary
	var elapsed, p99, broken, refused int64
	_, line, _ := strings.Cut(output, "\nsummary ")
	if _, err := fmt.Sscan(line, &s.Requests, &s.Bytes, &elapsed, &p99, &broken, &refused); err != nil {
		return Summary{}, fmt.Errorf("reading wrk's summary: %w: %s", err, output)
	}
	if broken+refused > 0 {
		return Summary{}, fmt.Errorf("wrk saw %d socket errors and %d error statuses", broken, refused)
	}
	if s.Requests == 0 {
		return Summary{}, errors.New("wrk got no answer")
	}
	s.Elapsed = time.Duration(elapsed) * time.Microsecond
	s.P99 = time.Duration(p99) * time.Microsecond
	return s, nil
}
