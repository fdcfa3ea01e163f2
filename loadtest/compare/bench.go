//go:build linux

package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"syscall"

	"github.com/esi-edge/edge/loadtest/compare/internal/measure"
	"github.com/esi-edge/edge/loadtest/compare/internal/report"
	"github.com/esi-edge/edge/loadtest/compare/internal/site"
)

// bench is what all experiments share.
type bench struct {
	options
	folder              string
	progress            io.Writer
	site                *site.Site
	wrk                 measure.Wrk
	h2load              measure.H2load
	proxyCore, loadCore int
	coreCount           int
}

func newBench(ctx context.Context, o options, folder string, progress io.Writer) (*bench, error) {
	programs := []string{"wrk", "taskset"}
	if o.needHTTP2() {
		programs = append(programs, "h2load")
	}
	for _, program := range programs {
		if _, err := exec.LookPath(program); err != nil {
			return nil, err
		}
	}
	cores, err := measure.Cores()
	if err != nil {
		return nil, err
	}
	if len(cores) < 2 {
		return nil, errors.New("two cores are needed")
	}
	b := &bench{options: o, folder: folder, progress: progress, site: site.New(),
		h2load: measure.NewH2load(folder, cores[1]), proxyCore: cores[0], loadCore: cores[1], coreCount: len(cores)}
	for i, s := range b.servers {
		if b.servers[i].program, err = b.locate(ctx, s); err != nil {
			return nil, err
		}
	}
	if b.wrk, err = measure.NewWrk(folder, b.loadCore); err != nil {
		return nil, err
	}
	return b, measure.PinSelf(ctx, b.loadCore)
}

// locate returns the server's program, building it if need be.
func (b *bench) locate(ctx context.Context, s server) (string, error) {
	switch {
	case s.kind == limit:
		return os.Executable()
	case s.kind != edge:
		return s.program, nil
	case s.program != "":
		return exec.LookPath(s.program)
	}
	program := filepath.Join(b.folder, "edge")
	if out, err := exec.CommandContext(ctx, "go", "build", "-o", program, "github.com/esi-edge/edge/cmd/edge").CombinedOutput(); err != nil {
		return "", fmt.Errorf("building edge (outside a checkout, use -edge): %w\n%s", err, out)
	}
	return program, nil
}

// conduct measures every server under an experiment's workloads.
func (b *bench) conduct(ctx context.Context, e experiment) (rows []report.Row, memory []report.Memory) {
	byWorkload := b.prepare(ctx, e)
	trials := slices.Concat(byWorkload...)
	defer stopAll(trials)
	b.interleave(ctx, trials)
	for _, t := range byWorkload[0] {
		if b.profiles != "" && t.server.kind == edge {
			b.attempt(ctx, t, func() error {
				defer pauseOthers(trials, t)()
				return b.profile(ctx, t, e.name)
			})
		}
	}
	if e.name == memoryExperiment {
		for i, large := range byWorkload[0] {
			if large.gap.Absence != report.NotApplicable {
				memory = append(memory, b.weigh(ctx, large, byWorkload[1][i]))
			}
		}
	}
	for i, w := range e.workloads {
		row := report.Row{Title: w.title, Note: w.note, Targets: w.targets, Cells: map[string]report.Cell{}}
		for _, t := range byWorkload[i] {
			row.Cells[t.server.name] = t.cell()
		}
		rows = append(rows, row)
	}
	return rows, memory
}

// prepare starts and warms a server of each kind for each workload.
func (b *bench) prepare(ctx context.Context, e experiment) [][]*trial {
	byWorkload := make([][]*trial, len(e.workloads))
	for i, w := range e.workloads {
		for _, s := range b.servers {
			t := newTrial(s, w)
			b.attempt(ctx, t, func() error {
				fmt.Fprintf(b.progress, "%s: warming and checking\n", t)
				if err := b.start(ctx, t, e.name); err != nil {
					return err
				}
				return b.warm(ctx, t)
			})
			byWorkload[i] = append(byWorkload[i], t)
		}
	}
	return byWorkload
}

// interleave lets the trials take turns, so that a slow spell of the machine hits them alike.
func (b *bench) interleave(ctx context.Context, trials []*trial) {
	for round := range b.rounds {
		for i := range trials {
			t := trials[(round+i)%len(trials)]
			b.attempt(ctx, t, func() error {
				defer pauseOthers(trials, t)()
				if round == 0 && b.warmup > 0 {
					if _, err := b.generator(t).Run(ctx, b.load(t, b.warmup, 0)); err != nil {
						return err
					}
				}
				s, err := b.sample(ctx, t, b.duration, round+1)
				if err != nil {
					return err
				}
				t.samples = append(t.samples, s)
				fmt.Fprintf(b.progress, "%s: %.1f µs, %.0f/s, p99 %.2f ms\n", t, s.CPUMicros, s.PerSecond, s.P99Millis)
				return nil
			})
		}
	}
}

// pauseOthers stops the edges that wait for their turn, whose garbage collectors would run
// on the measured server's core. It returns the function to resume them.
func pauseOthers(trials []*trial, measured *trial) (resume func()) {
	signal := func(s syscall.Signal) {
		for _, t := range trials {
			if t != measured && t.process != nil && t.server.kind == edge {
				_ = syscall.Kill(t.process.PID, s) // one that has died fails in its own turn
			}
		}
	}
	signal(syscall.SIGSTOP)
	return func() { signal(syscall.SIGCONT) }
}

// attempt takes a step unless the trial is out. One server's failure does not end the others' runs.
func (b *bench) attempt(ctx context.Context, t *trial, step func() error) {
	if t.gap.Absence != "" || ctx.Err() != nil {
		return
	}
	if err := step(); err != nil && ctx.Err() == nil {
		t.gap = report.Gap{Absence: report.Failed, Reason: err.Error()}
		fmt.Fprintf(b.progress, "%s: failed: %v\n", t, err)
	}
}
