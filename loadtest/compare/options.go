//go:build linux

package main

import (
	"errors"
	"flag"
	"fmt"
	"io"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/esi-edge/edge/loadtest/compare/internal/site"
)

type options struct {
	experiments         []experiment
	servers             []server
	rounds, connections int
	duration, warmup    time.Duration
	cacheBytes          int64
	json, svg, profiles string
	keep                bool
}

// parseOptions explains any error on the output.
func parseOptions(args []string, output io.Writer) (options, error) {
	var (
		o      options
		scale  sizes
		builds []server
	)
	flags := flag.NewFlagSet("compare", flag.ContinueOnError)
	flags.SetOutput(output)
	workloads := flags.String("workloads", "table", "any of "+strings.Join(experimentNames(), ", ")+
		";\ntable is those with a target for CPU time, speed is all but memory, and all is all")
	servers := flags.String("servers", "all", "any of edge, limit, varnish, nginx, trafficserver, or all")
	flags.Func("edge", "a build of edge, as `[LABEL=]PATH`; repeat it to compare builds (default: build the checkout)", func(value string) error {
		label, path, labelled := strings.Cut(value, "=")
		if !labelled {
			label, path = filepath.Base(value), value
		}
		path, err := filepath.Abs(path)
		builds = append(builds, edgeBuild(label, path))
		return err
	})
	flags.IntVar(&o.rounds, "rounds", 5, "runs of each server under each workload")
	flags.DurationVar(&o.duration, "duration", 3*time.Second, "of a run, in whole seconds")
	flags.DurationVar(&o.warmup, "warmup", time.Second, "of a first run that does not count, in whole seconds")
	flags.IntVar(&o.connections, "connections", 32, "of wrk and h2load")
	flags.IntVar(&scale.pages, "pages", 100_000, "of the Zipf workloads")
	flags.IntVar(&scale.evenPages, "even-pages", 40_000, "of the evenly read workload")
	flags.IntVar(&scale.entries, "entries", 1_000_000, "of the memory experiment")
	cacheSize := flags.String("cache-size", "2GiB", "of every proxy in the workloads of many URLs, in MiB or GiB")
	flags.StringVar(&o.json, "json", "", "write every sample to this `file`")
	flags.StringVar(&o.svg, "svg", "", "write a bar chart to this `file`")
	flags.StringVar(&o.profiles, "profiles", "", "write a CPU profile of each edge under each workload to this `folder`")
	flags.BoolVar(&o.keep, "keep", false, "measure nothing: leave one workload's servers running warm, and print the commands that load them")
	if err := flags.Parse(args); err != nil {
		return o, err
	}
	var errs [4]error
	o.experiments, errs[0] = selectExperiments(*workloads, scale)
	o.servers, errs[1] = selectServers(*servers, builds)
	o.cacheBytes, errs[2] = parseSize(*cacheSize)
	errs[3] = o.validate(scale, flags.Args())
	err := errors.Join(errs[:]...)
	if err != nil {
		fmt.Fprintln(output, err)
	}
	return o, err
}

func (o options) validate(scale sizes, rest []string) error {
	switch {
	case len(rest) > 0:
		return fmt.Errorf("unexpected argument %q", rest[0])
	case o.rounds < 1 || o.connections < 1 || scale.pages < 1 || scale.evenPages < 1:
		return errors.New("-rounds, -connections, -pages and -even-pages must be at least 1")
	case scale.entries < site.Groups || scale.entries%site.Groups != 0:
		return fmt.Errorf("-entries must be a multiple of %d", site.Groups)
	case o.duration <= 0 || o.warmup < 0 || o.duration%time.Second != 0 || o.warmup%time.Second != 0:
		return errors.New("-duration and -warmup must be whole seconds, which is all that wrk takes")
	case o.keep && len(o.experiments) != 1:
		return errors.New("-keep needs exactly one of -workloads")
	}
	return nil
}

func (o options) needHTTP2() bool {
	return slices.ContainsFunc(o.experiments, func(e experiment) bool { return e.workloads[0].http2 })
}

func selectExperiments(list string, scale sizes) ([]experiment, error) {
	var chosen []experiment
	for name := range strings.SplitSeq(list, ",") {
		matches := slices.DeleteFunc(experiments(scale), func(e experiment) bool { return !e.answersTo(name) })
		if len(matches) == 0 {
			return nil, fmt.Errorf("no workload %q: there are %s", name, strings.Join(experimentNames(), ", "))
		}
		chosen = append(chosen, matches...)
	}
	return chosen, nil
}

func selectServers(list string, builds []server) ([]server, error) {
	if builds == nil {
		builds = []server{edgeBuild("edge", "")}
	}
	all := slices.Concat(builds, peers())
	var chosen []server
	for name := range strings.SplitSeq(list, ",") {
		before := len(chosen)
		for _, s := range all {
			if name != "all" && name != string(s.kind) {
				continue
			}
			if slices.ContainsFunc(chosen, func(other server) bool { return other.name == s.name }) {
				return nil, fmt.Errorf("two servers are named %q", s.name)
			}
			chosen = append(chosen, s)
		}
		if len(chosen) == before {
			return nil, fmt.Errorf("no server %q", name)
		}
	}
	return chosen, nil
}

func parseSize(size string) (int64, error) {
	for unit, shift := range map[string]int{"MiB": 20, "GiB": 30} {
		digits, ok := strings.CutSuffix(size, unit)
		if n, err := strconv.ParseInt(digits, 10, 32); ok && err == nil && n > 0 {
			return n << shift, nil
		}
	}
	return 0, fmt.Errorf("%q is not a size such as 512MiB or 2GiB", size)
}
