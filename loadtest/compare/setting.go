//go:build linux

package main

import (
	"context"
	"fmt"
	"os"
	"os/exec"
	"regexp"
	"runtime"
	"runtime/debug"
	"strings"

	"github.com/esi-edge/edge/loadtest/compare/internal/measure"
	"github.com/esi-edge/edge/loadtest/compare/internal/report"
)

// describe returns a report that so far says what is measured, and on what.
func (b *bench) describe(ctx context.Context) report.Report {
	r := report.Report{Setting: []string{
		fmt.Sprintf("Machine: %s, %d cores, %s of memory, Linux %s.", find("/proc/cpuinfo", `model name\s*: (.*)`),
			b.coreCount, find("/proc/meminfo", `MemTotal:\s*(.*)`), find("/proc/sys/kernel/osrelease", `(.+)`)),
		fmt.Sprintf("Load: %s; %d connections on loopback, with a browser's ten headers; medians of %d interleaved runs of %v.",
			firstLine(ctx, "wrk", "-v"), b.connections, b.rounds, b.duration),
		fmt.Sprintf("The proxy runs on core %d; the load and the origin on core %d, where they may bound a fast server's throughput.", b.proxyCore, b.loadCore),
		fmt.Sprintf("Caches hold %d MiB; in the workloads of many URLs, %d MiB.", defaultCacheBytes>>20, b.cacheBytes>>20),
	}}
	if b.needHTTP2() {
		r.Setting = append(r.Setting, fmt.Sprintf("HTTP/2: %s; %d streams on each connection; %s.",
			firstLine(ctx, "h2load", "--version"), measure.Streams, measure.Cipher))
	}
	for _, s := range b.servers {
		r.Servers = append(r.Servers, report.Server{Name: s.name, Version: s.version(ctx), Edge: s.kind == edge})
		if s.kind == trafficServer && s.installed() {
			r.Setting = append(r.Setting, "Traffic Server runs with a malloc that clears memory, which its ESI plug-in needs and which costs it time.")
		}
	}
	return r
}

func (s server) version(ctx context.Context) string {
	if !s.installed() {
		return "missing, since " + s.program + " is not installed"
	}
	if s.kind != limit {
		return firstLine(ctx, s.program, s.versionFlag)
	}
	if info, ok := debug.ReadBuildInfo(); ok {
		for _, module := range info.Deps {
			if module.Path == "github.com/valyala/fasthttp" {
				return "fasthttp " + module.Version + ", " + runtime.Version()
			}
		}
	}
	return runtime.Version()
}

// firstLine ignores the exit code, since wrk's is 1 when it prints its version.
func firstLine(ctx context.Context, program, flag string) string {
	out, _ := exec.CommandContext(ctx, program, flag).CombinedOutput()
	line, _, _ := strings.Cut(string(out), "\n")
	line, _, _ = strings.Cut(line, " Copyright")
	return line
}

func find(file, pattern string) string {
	text, _ := os.ReadFile(file)
	if match := regexp.MustCompile(pattern).FindSubmatch(text); match != nil {
		return string(match[1])
	}
	return "unknown"
}
