package main

import (
	"fmt"
	"io"
)

func rate(t tradeSample) float64        { return t.rate }
func appCPU(t tradeSample) float64      { return t.micros.app }
func databaseCPU(t tradeSample) float64 { return t.micros.database }
func edgeCPU(t tradeSample) float64     { return t.micros.edge }
func driverCPU(t tradeSample) float64   { return t.micros.driver }
func tiersCPU(t tradeSample) float64    { return t.micros.behindEdge() }

func printCosts(w io.Writer, s settings, database string, r results) {
	printHead(w, "Trade without a cache, on "+database, s, "Request", "Requests/s", "Application CPU µs", "Database CPU µs", "Driver CPU µs")
	for i, op := range operations {
		t := uncached(setup{}, alone(i))
		printRow(w, op.name, whole(r.median(t, rate)), whole(r.median(t, appCPU)), whole(r.median(t, databaseCPU)), whole(r.median(t, driverCPU)))
	}
	fmt.Fprintln(w)
}

// printModes gives the figures for the first policy, and a gain for any other.
func printModes(w io.Writer, s settings, m mix, r results) {
	columns := []string{
		"Mode", "Requests/s", "Range", "Gain", "For an application core", "For a database core", "For an edge core",
		"Gain by application and database CPU", "Ceiling", "Paper's gain",
	}
	for _, policy := range s.policies[1:] {
		columns = append(columns, "Gain by CPU, "+string(policy)+" policy")
	}
	writes := m.ofWrites(func(int) float64 { return 1 })
	printHead(w, fmt.Sprintf("Trade, %s mix: %.0f%% writes, %d users, %s policy", m, 100*writes, s.users, s.policies[0]), s, columns...)
	// The ceiling is the gain if reads cost nothing.
	ofWrites := m.ofWrites(func(i int) float64 { return r.median(uncached(setup{}, alone(i)), tiersCPU) })
	for _, how := range s.setups {
		baseline, trials := uncached(how, m), []trial{}
		for _, policy := range s.policies {
			if how == how.baseline() {
				trials = append(trials, baseline)
			} else {
				trials = append(trials, trial{how, policy, m})
			}
		}
		t := trials[0]
		perCore := func(tier func(tradeSample) float64) string { return whole(1e6 / r.median(t, tier)) }
		gain := func(t trial) string { return times(r.median(baseline, tiersCPU) / r.median(t, tiersCPU)) }
		cells := []string{
			how.String(), whole(r.median(t, rate)), seriesOf(r[t], rate).span(), times(r.median(t, rate) / r.median(baseline, rate)),
			perCore(appCPU), perCore(databaseCPU), perCore(edgeCPU), gain(t), times(r.median(baseline, tiersCPU) / ofWrites), times(how.paperGain),
		}
		for _, other := range trials[1:] {
			cells = append(cells, gain(other))
		}
		printRow(w, cells...)
	}
	fmt.Fprintln(w)
}
