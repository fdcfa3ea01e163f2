// Command paper repeats the two experiments in IBM's paper on WebSphere's dynamic cache, and prints
// Markdown tables with the paper's gains beside the measured ones:
//
//	go run ./loadtest/paper > tables.md
//
// The experiment "trade" builds edge and loadtest/trade from the checkout, and measures Trade in
// each of its modes. If PostgreSQL is installed it starts a throw-away server on loopback, and
// otherwise it uses SQLite. The first table says which. The experiment "objects" measures an object
// map. With the defaults, a run takes about twenty minutes.
//
// # Columns
//
// The paper's tiers had a machine each, and here they share one with the users. So beside the
// throughput stands what each tier would manage on a core of its own, from its CPU time. That comes
// from /proc, so those columns are empty except on Linux.
//
// The ceiling is the gain by CPU if reads cost nothing: the cost of an average request without a
// cache, over that of the writes in it.
//
// # Flags
//
// The flag -h lists them all. Some need more explanation:
//
//   - Each figure is the median of -rounds measurements.
//   - In -mixes, "paper" has as many buys and sells as views, and "browsing" has 5% of them. In both,
//     the views are of home, five quotes, portfolio and account in equal shares, and one request in
//     a hundred is a logout, with a login after it. "daytrader" is the standard mix of Apache
//     DayTrader, which Trade3 became: 8% trades, 6% logouts, 4% changes of profile, 40% quotes.
//   - The flag -modes takes the modes of loadtest/trade, and also none-soap, which is the baseline
//     of webservices. The flag -policies takes its policies.
//   - The -users are active at once, and divide the -accounts among them.
//
// # Checks
//
// Every answer is checked, and the first wrong one ends the run with an error:
//
//   - Home, account and portfolio must show the user's own name.
//   - Home and account must show the last nickname, and a different balance than before the user's
//     last trade. Home must show the current number of holdings, and account the last order.
//   - Portfolio must show exactly the user's holdings.
//   - Each quote, there and in a list, must show a volume that includes every trade, by anyone, that
//     was confirmed before the request.
//   - So must the market summary, but under the paper's policy only for the trades that are older
//     than its lifetime. Home's value of the holdings is not checked against others' trades.
//   - A quote from the object map must be no older than the last completed invalidation.
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"io"
	"os"
	"os/signal"
	"strings"
	"syscall"
	"time"

	"github.com/esi-edge/edge/loadtest/internal/brokerage"
)

type settings struct {
	trade, objects bool
	duration       time.Duration
	rounds         int
	seed           uint64
	mixes          []mix
	setups         []setup
	policies       []brokerage.Policy
	database       string
	// users are active at once, and share the accounts out among them.
	users, accounts, symbols int
}

func main() {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	err := run(ctx, os.Args[1:], os.Stdout, os.Stderr)
	stop()
	if err != nil && !errors.Is(err, flag.ErrHelp) {
		fmt.Fprintln(os.Stderr, "paper:", err)
		os.Exit(1)
	}
}

func run(ctx context.Context, args []string, tables, progress io.Writer) error {
	s, err := parseFlags(args, progress)
	if err == nil && s.trade {
		err = compareModes(ctx, s, tables, progress)
	}
	if err == nil && s.objects {
		err = compareObjectCaches(ctx, s, tables, progress)
	}
	return err
}

func parseFlags(args []string, usage io.Writer) (s settings, err error) {
	flags := flag.NewFlagSet("paper", flag.ContinueOnError)
	flags.SetOutput(usage)
	experiment := flags.String("experiment", "all", "trade, objects or all")
	mixNames := flags.String("mixes", namesOf(mixes()), "Trade's mixes, with commas between")
	modeNames := flags.String("modes", namesOf(setups()), "Trade's modes, with commas between; their baselines are added")
	policyNames := flags.String("policies", "paper,exact", "Trade's policies, with commas between; the first gets all columns")
	flags.StringVar(&s.database, "database", anyDatabase, "postgres, sqlite, or auto for PostgreSQL if it is installed")
	flags.DurationVar(&s.duration, "duration", 5*time.Second, "the length of each measurement")
	flags.IntVar(&s.rounds, "rounds", 3, "how often each is repeated")
	flags.Uint64Var(&s.seed, "seed", 1, "the seed of every random choice")
	flags.IntVar(&s.users, "users", 11, "Trade's concurrent users")
	flags.IntVar(&s.accounts, "accounts", 500, "Trade's accounts")
	flags.IntVar(&s.symbols, "symbols", 1000, "the stocks, in both experiments")
	if err := flags.Parse(args); err != nil {
		return s, err
	}
	s.trade, s.objects = *experiment == "all" || *experiment == "trade", *experiment == "all" || *experiment == "objects"
	switch {
	case flags.NArg() > 0:
		return s, fmt.Errorf("unexpected argument %q; -help lists the flags", flags.Arg(0))
	case !s.trade && !s.objects:
		return s, fmt.Errorf("there is no experiment %q: choose trade, objects or all", *experiment)
	case s.duration <= 0 || min(s.rounds, s.users, s.symbols) < 1:
		return s, errors.New("-duration, -rounds, -users and -symbols must be above zero")
	case s.database != anyDatabase && s.database != onPostgres && s.database != onSQLite:
		return s, fmt.Errorf("there is no database %q: choose postgres, sqlite or auto", s.database)
	case s.accounts < s.users:
		return s, errors.New("each user needs an account: raise -accounts")
	}
	for name := range strings.SplitSeq(*policyNames, ",") {
		policy, err := brokerage.ParsePolicy(name)
		if err != nil {
			return s, err
		}
		s.policies = append(s.policies, policy)
	}
	if s.mixes, err = choose("mix", *mixNames, mixes()); err != nil {
		return s, err
	}
	s.setups, err = choose("mode", *modeNames, setups())
	s.setups = withBaselines(s.setups)
	return s, err
}
