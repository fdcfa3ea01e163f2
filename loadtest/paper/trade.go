package main

import (
	"context"
	"fmt"
	"io"
	"slices"

	"github.com/esi-edge/edge/loadtest/internal/brokerage"
)

// warmUpShare of the duration is run first, unmeasured, so that hit ratios have settled.
const warmUpShare = 5

type tradeSample struct {
	rate float64
	// micros is the CPU time for each request.
	micros cpu
}

// trial is what one figure is measured for.
type trial struct {
	setup
	policy brokerage.Policy
	mix
}

// results has a sample from each round.
type results map[trial][]tradeSample

func (r results) median(t trial, figure func(tradeSample) float64) float64 {
	return seriesOf(r[t], figure).median()
}

// uncached is the trial without a cache, for which the policy makes no difference.
func uncached(how setup, m mix) trial { return trial{how.baseline(), brokerage.Paper, m} }

func trialsOf(s settings) (all []trial) {
	for i := range operations {
		all = append(all, uncached(setup{}, alone(i)))
	}
	for _, m := range s.mixes {
		for _, how := range s.setups {
			for _, policy := range s.policies {
				t := trial{how, policy, m}
				if how == how.baseline() {
					t = uncached(how, m)
				}
				if !slices.Contains(all, t) {
					all = append(all, t)
				}
			}
		}
	}
	return all
}

// compareModes runs every trial in each round, so that a slow spell of the machine hits all alike.
func compareModes(ctx context.Context, s settings, tables, progress io.Writer) error {
	fmt.Fprintln(progress, "building edge and trade")
	shop, err := openWorkshop(ctx, s.database)
	if err != nil {
		return err
	}
	defer shop.close()
	fmt.Fprintln(progress, "the database is", shop.databaseName())
	measured := results{}
	for round := range s.rounds {
		for _, t := range trialsOf(s) {
			sample, err := measureTrade(ctx, shop, s, t)
			if err != nil {
				return fmt.Errorf("%s with the %s policy on the mix %s: %w", t.setup, t.policy, t.mix, err)
			}
			measured[t] = append(measured[t], sample)
			fmt.Fprintf(progress, "round %d, %s, %s, %s policy: %.0f requests a second\n", round+1, t.mix, t.setup, t.policy, sample.rate)
		}
	}
	printCosts(tables, s, shop.databaseName(), measured)
	for _, m := range s.mixes {
		printModes(tables, s, m, measured)
	}
	return nil
}

func measureTrade(ctx context.Context, shop *workshop, s settings, t trial) (tradeSample, error) {
	site, err := shop.start(ctx, s, t)
	if err != nil {
		return tradeSample{}, err
	}
	defer site.stop()
	users := newCrowd(site.address, s, t.summaryLag())
	defer users.leave()
	if err := users.open(ctx); err != nil {
		return tradeSample{}, err
	}
	// A page is measured alone only after the accounts have orders to show, and the tables their history.
	warmUp := t.mix
	if total(t.weights) == 1 {
		warmUp = mixes()[0]
	}
	if _, err := users.drive(ctx, warmUp, s.duration/warmUpShare); err != nil {
		return tradeSample{}, err
	}
	before := site.cpuSeconds()
	done, err := users.drive(ctx, t.mix, s.duration)
	return tradeSample{done.perSecond(), site.cpuSeconds().since(before, done.requests)}, err
}
