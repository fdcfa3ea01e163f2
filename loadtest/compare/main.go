//go:build linux

// Compare measures edge beside Varnish, nginx, Traffic Server and the limit, a bare fasthttp
// server that sends ready bytes. It needs Linux, two cores, taskset, wrk and h2load. In a checkout:
//
//	go run ./loadtest/compare -svg chart.svg -json figures.json
//	go run ./loadtest/compare -workloads page10,personal -servers edge,limit
//	go run ./loadtest/compare -edge old=./edge-old -edge new=./edge-new -servers edge
//	go run ./loadtest/compare -workloads memory
//	go run ./loadtest/compare -workloads h2-hit -servers edge,nginx -profiles profiles
//	go run ./loadtest/compare -workloads page10 -servers edge -keep
//
// Each workload gets fresh servers on one core. The load and the origin, which is this process, share
// another. Every body is checked first, and then the servers take turns. The exit code is 1 if a
// measurement failed; a missed target is only reported.
package main

import (
	"context"
	"encoding/json"
	"errors"
	"flag"
	"fmt"
	"io"
	"os"
	"os/signal"
	"syscall"

	"github.com/esi-edge/edge/loadtest/compare/internal/report"
)

func main() {
	if len(os.Args) == 4 && os.Args[1] == limitCommand {
		fmt.Fprintln(os.Stderr, serveLimit(os.Args[2], os.Args[3]))
		os.Exit(1)
	}
	o, err := parseOptions(os.Args[1:], os.Stderr)
	if errors.Is(err, flag.ErrHelp) {
		return
	} else if err != nil {
		os.Exit(2)
	}
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM, syscall.SIGHUP)
	// Otherwise a closed output would end this process and leave the servers behind.
	signal.Notify(make(chan os.Signal, 1), syscall.SIGPIPE)
	err = run(ctx, o, os.Stdout, os.Stderr)
	stop()
	if err != nil {
		fmt.Fprintln(os.Stderr, "compare:", err)
		os.Exit(1)
	}
}

func run(ctx context.Context, o options, out, progress io.Writer) error {
	folder, err := os.MkdirTemp("", "edge-compare-")
	if err != nil {
		return err
	}
	defer os.RemoveAll(folder)
	b, err := newBench(ctx, o, folder, progress)
	if err != nil {
		return err
	}
	if o.keep {
		return b.keep(ctx, o.experiments[0], out)
	}
	r := b.describe(ctx)
	for _, e := range o.experiments {
		rows, memory := b.conduct(ctx, e)
		if ctx.Err() != nil {
			break
		}
		r.Rows, r.Memory = append(r.Rows, rows...), append(r.Memory, memory...)
	}
	fmt.Fprint(out, r.Markdown())
	if err := errors.Join(save(r, o), context.Cause(ctx)); err != nil {
		return err
	}
	if n := r.Failures(); n > 0 {
		return fmt.Errorf("%d measurements failed", n)
	}
	return nil
}

func save(r report.Report, o options) error {
	if o.svg != "" {
		if err := os.WriteFile(o.svg, []byte(r.SVG()), 0o644); err != nil {
			return err
		}
	}
	if o.json == "" {
		return nil
	}
	text, err := json.MarshalIndent(r, "", "  ")
	if err != nil {
		return err
	}
	return os.WriteFile(o.json, append(text, '\n'), 0o644)
}
