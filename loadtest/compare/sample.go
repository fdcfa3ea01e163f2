//go:build linux

package main

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/esi-edge/edge/loadtest/compare/internal/measure"
	"github.com/esi-edge/edge/loadtest/compare/internal/report"
)

func (b *bench) generator(t *trial) measure.Generator {
	if t.workload.http2 {
		return b.h2load
	}
	return b.wrk
}

func (b *bench) load(t *trial, duration time.Duration, seed int) measure.Load {
	w := t.workload
	l := measure.Load{URL: t.url(w.path), Headers: w.headers(measure.Number), Count: w.variants(), Spread: measure.Uniform,
		Seed: seed, Seconds: int(duration / time.Second), Connections: b.connections}
	if w.zipf {
		l.Spread = measure.Zipf
	} else if w.fetches == storePerRequest {
		l.Spread, l.Count = measure.Rising, numbersPerRun
	}
	return l
}

// sample makes one run, and fails if it was not the workload that it claims to be.
func (b *bench) sample(ctx context.Context, t *trial, duration time.Duration, seed int) (report.Sample, error) {
	before, err := measure.UsageOf(t.process.PID)
	if err != nil {
		return report.Sample{}, err
	}
	fetched := t.origin.Requests()
	purging := make(chan error, 1)
	if t.workload.fetches == fetchPerPurge {
		go func() { purging <- t.purgeSteadily(ctx, duration) }()
	} else {
		purging <- nil
	}
	s, runErr := b.generator(t).Run(ctx, b.load(t, duration, seed))
	purgeErr := <-purging
	after, err := measure.UsageOf(t.process.PID)
	if err := errors.Join(runErr, purgeErr, err); err != nil {
		return report.Sample{}, err
	}
	if s.Bytes < s.Requests*t.shortest {
		return report.Sample{}, fmt.Errorf("%d responses had only %d bytes", s.Requests, s.Bytes)
	}
	fetched = t.origin.Requests() - fetched
	if t.workload.fetches == storePerRequest {
		if err := b.confirmStored(ctx, t, seed, int(s.Requests)); err != nil {
			return report.Sample{}, err
		}
	}
	requests := float64(s.Requests)
	return report.Sample{
		CPUMicros:       (after.CPU - before.CPU).Seconds() * 1e6 / requests,
		PerSecond:       requests / s.Elapsed.Seconds(),
		P99Millis:       s.P99.Seconds() * 1e3,
		BytesPerRequest: float64(s.Bytes) / requests,
		OriginRequests:  float64(fetched),
	}, t.workload.fetches.verify(fetched, s.Requests)
}

func (f fetches) verify(fetched, requests int64) error {
	switch {
	case f == noFetches && fetched > 0:
		return fmt.Errorf("not all hits: %d requests made %d to the origin", requests, fetched)
	case (f == fetchPerRequest || f == storePerRequest) && fetched < requests:
		return fmt.Errorf("not all fetched: %d requests made %d to the origin", requests, fetched)
	case f == fetchPerPurge && fetched == 0:
		return errors.New("the purges had no effect")
	}
	return nil
}
