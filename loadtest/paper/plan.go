package main

import (
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/esi-edge/edge/loadtest/internal/brokerage"
)

// setup is one way to run Trade.
type setup struct {
	mode brokerage.Mode
	soap bool
	// paperGain is 0 where the paper has none.
	paperGain float64
}

func (s setup) String() string {
	if s.soap && s.mode == brokerage.None {
		return "none-soap"
	}
	return string(s.mode)
}

func (s setup) baseline() setup { return setup{brokerage.None, s.soap, 1} }

// summaryLag is how old a market summary may be. An edge counts its lifetime from when it has arrived.
func (t trial) summaryLag() time.Duration {
	if t.policy == brokerage.Exact || t.mode == brokerage.None {
		return 0
	}
	return brokerage.SummaryLifetime + 500*time.Millisecond
}

func setups() []setup {
	return []setup{
		{brokerage.None, false, 1},
		{brokerage.Servlet, false, 2.2},
		{brokerage.ServletESI, false, 2.8},
		{brokerage.Command, false, 3.5},
		{brokerage.ServletCommand, false, 3.9},
		{brokerage.All, false, 0},
		{brokerage.None, true, 1},
		{brokerage.WebServices, true, 1.6},
	}
}

func withBaselines(chosen []setup) []setup {
	return slices.DeleteFunc(setups(), func(s setup) bool {
		return !slices.ContainsFunc(chosen, func(c setup) bool { return s == c || s == c.baseline() })
	})
}

func namesOf[T fmt.Stringer](all []T) string {
	names := make([]string, len(all))
	for i, one := range all {
		names[i] = one.String()
	}
	return strings.Join(names, ",")
}

func choose[T fmt.Stringer](kind, names string, all []T) (chosen []T, err error) {
	for name := range strings.SplitSeq(names, ",") {
		i := slices.IndexFunc(all, func(one T) bool { return one.String() == name })
		if i < 0 {
			return nil, fmt.Errorf("there is no %s %q: choose from %s", kind, name, namesOf(all))
		}
		chosen = append(chosen, all[i])
	}
	return chosen, nil
}
