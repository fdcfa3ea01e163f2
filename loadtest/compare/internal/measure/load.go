//go:build linux

// Package measure drives wrk and h2load, and reads what a tree of processes uses.
package measure

import (
	"context"
	"fmt"
	"os/exec"
	"time"
)

// Number stands, in a URL or header, for the number drawn for each request.
const Number = "NUMBER"

// Spread is how numbers are drawn.
type Spread string

// The spreads. Zipf's exponent is 1. Rising counts up from Seed times Count, so no two runs share a number.
const (
	Uniform Spread = "uniform"
	Zipf    Spread = "zipf"
	Rising  Spread = "rising"
)

// Load is one run of a generator.
type Load struct {
	URL         string
	Headers     []string
	Count       int
	Spread      Spread
	Seed        int
	Seconds     int
	Connections int
}

// Summary is what a generator saw in a run without errors.
type Summary struct {
	Requests, Bytes int64
	Elapsed, P99    time.Duration
}

// Generator is a program that sends a load from one core.
type Generator interface {
	// Command returns the command line for the load.
	Command(l Load) []string
	// Run fails if any request does.
	Run(ctx context.Context, l Load) (Summary, error)
}

func outputOf(ctx context.Context, args []string) (string, error) {
	out, err := exec.CommandContext(ctx, args[0], args[1:]...).CombinedOutput()
	if err != nil {
		return "", fmt.Errorf("%w: %s", err, out)
	}
	return string(out), nil
}
