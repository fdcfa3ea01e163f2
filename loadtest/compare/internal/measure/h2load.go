//go:build linux

package measure

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"
)

const (
	// Streams is how many requests h2load keeps open on each connection.
	Streams = 4
	// Cipher is the only one that h2load offers, so every server does the same work.
	Cipher = "TLS_AES_128_GCM_SHA256"
)

// H2load sends HTTP/2 over TLS. It draws no numbers: every request is the same.
type H2load struct {
	log  string
	core int
}

// NewH2load keeps its log of requests in the folder.
func NewH2load(folder string, core int) H2load {
	return H2load{log: filepath.Join(folder, "h2load.log"), core: core}
}

// Command implements [Generator].
func (h H2load) Command(l Load) []string {
	args := Pinned([]int{h.core}, "h2load", "-c"+strconv.Itoa(l.Connections), "-m"+strconv.Itoa(Streams),
		"-D"+strconv.Itoa(l.Seconds), "--tls13-ciphers="+Cipher, "--log-file="+h.log)
	for _, header := range l.Headers {
		args = append(args, "-H", header)
	}
	return append(args, l.URL)
}

// Run implements [Generator].
func (h H2load) Run(ctx context.Context, l Load) (Summary, error) {
	// h2load appends to its log.
	defer os.Remove(h.log)
	output, err := outputOf(ctx, h.Command(l))
	if err != nil {
		return Summary{}, fmt.Errorf("h2load: %w", err)
	}
	log, err := os.ReadFile(h.log)
	if err != nil {
		return Summary{}, err
	}
	s, err := parseH2load(output, string(log))
	s.Elapsed = time.Duration(l.Seconds) * time.Second
	return s, err
}

var h2loadSummary = regexp.MustCompile(`(?s)Cipher: ` + Cipher + `\n.*Application protocol: h2\n` +
	`.* succeeded, 0 failed, 0 errored, 0 timeout\n.*\ntraffic: \S+ \((\d+)\) total`)

// parseH2load takes the times from the log, since the summary has no percentiles.
func parseH2load(output, log string) (s Summary, err error) {
	match := h2loadSummary.FindStringSubmatch(output)
	if match == nil {
		return Summary{}, fmt.Errorf("h2load saw errors, or another protocol or cipher: %s", output)
	}
	if s.Bytes, err = strconv.ParseInt(match[1], 10, 64); err != nil {
		return Summary{}, err
	}
	var micros []int
	for line := range strings.Lines(log) {
		fields := strings.Fields(line)
		if len(fields) < 3 || fields[1] != "200" {
			return Summary{}, fmt.Errorf("h2load logged %q", line)
		}
		took, err := strconv.Atoi(fields[2])
		if err != nil {
			return Summary{}, err
		}
		micros = append(micros, took)
	}
	if micros == nil {
		return Summary{}, errors.New("h2load got no answer")
	}
	slices.Sort(micros)
	s.Requests, s.P99 = int64(len(micros)), time.Duration(micros[len(micros)*99/100])*time.Microsecond
	return s, nil
}
