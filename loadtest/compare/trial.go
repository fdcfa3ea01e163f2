//go:build linux

package main

import (
	"context"
	"fmt"
	"net"
	"net/http"
	"os"
	"time"

	"github.com/valyala/fasthttp"

	"github.com/esi-edge/edge/internal/testing/daemon"
	"github.com/esi-edge/edge/internal/testing/loopback"
	"github.com/esi-edge/edge/loadtest/compare/internal/measure"
	"github.com/esi-edge/edge/loadtest/compare/internal/report"
	"github.com/esi-edge/edge/loadtest/compare/internal/site"
)

const requestTimeout = 30 * time.Second

// trial is one server, with an origin of its own, under one workload.
type trial struct {
	server   server
	workload workload

	folder         string
	address, admin *net.TCPAddr
	origin         *site.Origin
	process        *daemon.Process
	client         *fasthttp.Client
	http2Client    *http.Client

	// shortest is the length of the shortest body as sent.
	shortest      int64
	empty, filled measure.Usage
	samples       []report.Sample
	gap           report.Gap
}

func newTrial(s server, w workload) *trial {
	t := &trial{server: s, workload: w, client: &fasthttp.Client{ReadTimeout: requestTimeout, WriteTimeout: requestTimeout}}
	if !s.installed() {
		t.gap = report.Gap{Absence: report.Missing, Reason: s.program + " is not installed"}
	} else if reason := s.cannot(w); reason != "" {
		t.gap = report.Gap{Absence: report.NotApplicable, Reason: reason}
	}
	return t
}

func (t *trial) String() string { return t.workload.title + ", " + t.server.name }

func (t *trial) url(path string) string {
	if t.workload.http2 {
		return "https://" + t.address.String() + path
	}
	return "http://" + t.address.String() + path
}

func (t *trial) cell() report.Cell {
	if t.gap.Absence != "" {
		return report.Cell{Gap: t.gap}
	}
	return report.NewCell(t.samples)
}

func (b *bench) start(ctx context.Context, t *trial, experiment string) (err error) {
	if t.folder, err = os.MkdirTemp(b.folder, string(t.server.kind)); err != nil {
		return err
	}
	if t.http2Client, err = certify(t.folder); err != nil {
		return err
	}
	if t.origin, err = b.site.Listen(t.server.dialect); err != nil {
		return err
	}
	free, err := loopback.FreeAddresses(2)
	if err != nil {
		return err
	}
	t.address, t.admin = free[0], free[1]
	listeners := []string{t.address.String()}
	if t.server.kind == edge {
		listeners = append(listeners, t.admin.String())
	}
	cores := []int{b.proxyCore}
	if t.workload.twoCores {
		cores = append(cores, b.loadCore)
	}
	command, err := t.command(experiment, len(cores), b.cacheBytes)
	if err != nil {
		return err
	}
	command.Args = measure.Pinned(cores, command.Args...)
	if t.process, err = command.Start(ctx, t.folder, listeners...); err != nil {
		return err
	}
	// An answer shows that its workers have started.
	if err := t.get(ctx, site.Uncacheable, "0", new(fasthttp.Response)); err != nil {
		return fmt.Errorf("first request: %w", err)
	}
	if t.empty, err = measure.UsageOf(t.process.PID); err != nil {
		return err
	}
	return measure.PinTree(ctx, t.process.PID, cores)
}

func stopAll(trials []*trial) {
	for _, t := range trials {
		t.client.CloseIdleConnections()
		if t.process != nil {
			t.process.Stop()
		}
		if t.origin != nil {
			t.origin.Close()
		}
		if t.folder != "" {
			os.RemoveAll(t.folder)
		}
	}
}
