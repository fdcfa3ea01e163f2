package brokerage

import (
	"context"
	"fmt"
	"time"

	"github.com/esi-edge/edge/origin"
)

// Policy says how soon figures that are computed from many prices follow other users' trades. Under both,
// a user sees their own trade at once, and a quote is current.
type Policy string

const (
	// Exact shows no figure from before a completed trade.
	Exact Policy = "exact"
	// Paper gives those figures a lifetime, as Trade3 did.
	Paper Policy = "paper"
)

// The lifetimes under [Paper].
const (
	SummaryLifetime   = 3 * time.Second
	ValuationLifetime = time.Minute
)

// ParsePolicy returns the policy of that name.
func ParsePolicy(name string) (Policy, error) {
	if p := Policy(name); p == Exact || p == Paper {
		return p, nil
	}
	return "", fmt.Errorf("there is no policy %q: choose %s or %s", name, Exact, Paper)
}

// market is the ID of the summary.
const market = "market"

// follow ties what is being computed to some IDs, or else limits its lifetime.
func (p Policy) follow(ctx context.Context, lifetime time.Duration, ids ...string) {
	if p == Paper {
		origin.ExpireIn(ctx, lifetime)
	} else {
		origin.DependOn(ctx, ids...)
	}
}

// trading is the options of a command that moves the market.
func trading[A any](p Policy) origin.CommandOptions[A] {
	if p == Paper {
		return origin.CommandOptions[A]{}
	}
	return origin.CommandOptions[A]{Invalidates: func(A) []string { return []string{market} }}
}
