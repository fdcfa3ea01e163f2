//go:build linux

package main

import (
	"context"
	"fmt"
	"io"
	"slices"
	"strings"
)

// keep leaves an experiment's servers running warm, for a profiler, until ctx ends.
func (b *bench) keep(ctx context.Context, e experiment, out io.Writer) error {
	trials := slices.Concat(b.prepare(ctx, e)...)
	defer stopAll(trials)
	if ctx.Err() != nil {
		return context.Cause(ctx)
	}
	for _, t := range trials {
		if t.gap.Absence != "" {
			fmt.Fprintf(out, "# %s: %s (%s)\n", t, t.gap.Absence, t.gap.Reason)
			continue
		}
		fmt.Fprintf(out, "# %s: process %d, %s\n", t, t.process.PID, t.server.program)
		if t.server.kind == edge {
			fmt.Fprintf(out, "# admin listener: http://%s\n", t.admin)
		}
		if t.workload.fetches == fetchPerPurge {
			fmt.Fprintln(out, "# -keep sends no purges")
		}
		if t.workload.fetches == storePerRequest {
			fmt.Fprintln(out, "# raise the last argument for each run, or its URLs are hits")
		}
		fmt.Fprintln(out, shellLine(b.generator(t).Command(b.load(t, b.duration, 1))))
	}
	fmt.Fprintln(out, "# Ctrl-C ends the servers.")
	<-ctx.Done()
	return nil
}

func shellLine(args []string) string {
	words := slices.Clone(args)
	for i, word := range words {
		if strings.Contains(word, " ") {
			words[i] = "'" + word + "'"
		}
	}
	return strings.Join(words, " ")
}
