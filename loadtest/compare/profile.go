//go:build linux

package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"time"

	"github.com/valyala/fasthttp"
)

// profileTime gives a profile about 500 samples.
const profileTime = 5 * time.Second

// profile saves edge's CPU profile of one more run, which does not count since profiling slows it.
func (b *bench) profile(ctx context.Context, t *trial, experiment string) error {
	if err := os.MkdirAll(b.profiles, 0o750); err != nil {
		return err
	}
	running := make(chan error, 1)
	go func() {
		_, err := b.sample(ctx, t, profileTime, b.rounds+1)
		running <- err
	}()
	var request fasthttp.Request
	request.SetRequestURI(fmt.Sprintf("http://%s/debug/pprof/profile?seconds=%d", t.admin, profileTime/time.Second))
	response, err := t.send(&request, fasthttp.StatusOK)
	if err := errors.Join(err, <-running); err != nil {
		return err
	}
	file := filepath.Join(b.profiles, experiment+"-"+t.server.name+".pprof")
	fmt.Fprintf(b.progress, "%s: profile in %s\n", t, file)
	return os.WriteFile(file, response.Body(), 0o644)
}
