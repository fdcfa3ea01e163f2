package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"io"
	"log/slog"
	"net"
	"net/http"
	"os"
	"os/signal"
	"path/filepath"
	"runtime/debug"
	"syscall"
	"time"

	"github.com/esi-edge/edge/invalidator"
	"github.com/esi-edge/edge/invalidator/cluster"
	"github.com/esi-edge/edge/loadtest/internal/brokerage"
	"github.com/esi-edge/edge/loadtest/internal/ledger"
)

const (
	sessionLifetime = 12 * time.Hour
	// gcPercent holds in every mode. The heap is a few megabytes, which Go's default would
	// collect many times a second.
	gcPercent = 800
)

type settings struct {
	mode, policy, listen, edgeAdmin, database, cluster string
	soap                                               bool
	ledger                                             ledger.Options
}

func main() {
	if os.Getenv("GOGC") == "" {
		debug.SetGCPercent(gcPercent)
	}
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	err := run(ctx, os.Args[1:], os.Stdout)
	stop()
	if err != nil {
		fmt.Fprintln(os.Stderr, "trade:", err)
		os.Exit(1)
	}
}

func parseFlags(args []string) (s settings, err error) {
	flags := flag.NewFlagSet("trade", flag.ExitOnError)
	flags.StringVar(&s.mode, "mode", string(brokerage.All), fmt.Sprint("what is cached: one of ", brokerage.Modes()))
	flags.StringVar(&s.policy, "policy", string(brokerage.Exact), "exact, or paper to let the market summary and the holdings' value lag")
	flags.StringVar(&s.cluster, "cluster", "", "the `URL` of the NATS server that joins several processes and their edges")
	flags.StringVar(&s.listen, "listen", "127.0.0.1:3000", "the `address` to serve on")
	flags.StringVar(&s.edgeAdmin, "edge-admin", "", "the admin `address` of the edge in front; its token is read from EDGE_ADMIN_TOKEN")
	flags.StringVar(&s.database, "db", "", "the `database`: a file for SQLite, or a postgres:// URL (default: a temporary file)")
	flags.BoolVar(&s.soap, "soap", false, "get quotes through the SOAP service, as -mode webservices always does")
	flags.IntVar(&s.ledger.Users, "users", 500, "users in a new database")
	flags.IntVar(&s.ledger.Symbols, "symbols", 1000, "stocks in a new database")
	flags.IntVar(&s.ledger.PasswordRounds, "password-rounds", ledger.DefaultPasswordRounds, "PBKDF2 iterations for new passwords")
	if err = flags.Parse(args); err == nil && flags.NArg() > 0 {
		err = fmt.Errorf("unexpected argument %q; -help lists the flags", flags.Arg(0))
	}
	return s, err
}

func run(ctx context.Context, args []string, out io.Writer) error {
	s, err := parseFlags(args)
	if err != nil {
		return err
	}
	opts, err := s.options()
	if err != nil {
		return err
	}
	listener, err := net.Listen("tcp", s.listen)
	if err != nil {
		return fmt.Errorf("%w; choose another address with -listen", err)
	}
	defer listener.Close()
	url := "http://" + listener.Addr().String()
	if s.soap || opts.Mode == brokerage.WebServices {
		opts.QuoteService = url + brokerage.QuoteServicePath
	}
	if s.database == "" {
		dir, err := os.MkdirTemp("", "trade")
		if err != nil {
			return err
		}
		defer os.RemoveAll(dir)
		s.database = filepath.Join(dir, "trade.db")
	}
	books, err := ledger.Open(ctx, s.database, s.ledger)
	if err != nil {
		return err
	}
	defer books.Close()
	leave := func() error { return nil }
	if s.cluster != "" {
		node, err := cluster.New(cluster.Options{URL: s.cluster})
		if err != nil {
			return err
		}
		opts.Cluster, leave = node, node.Close
	}
	app, err := brokerage.New(books, opts)
	if err != nil {
		return errors.Join(err, leave())
	}
	s.greet(out, url, opts.Mode)
	if err := app.PurgePages(ctx); err != nil {
		fmt.Fprintf(out, "The edge took no purge, and trades will report errors until it does: %v\n", err)
	}
	return errors.Join(serve(ctx, listener, app), leave(), app.Close())
}

func (s settings) options() (opts brokerage.Options, err error) {
	if opts.Mode, err = brokerage.ParseMode(s.mode); err != nil {
		return opts, err
	}
	if opts.Policy, err = brokerage.ParsePolicy(s.policy); err != nil {
		return opts, err
	}
	switch {
	case s.cluster != "" && !ledger.IsPostgres(s.database):
		err = errors.New("the processes of a -cluster share one database: give it as -db postgres://HOST/NAME")
	case s.edgeAdmin != "":
		opts.Edge, err = invalidator.NewClient(s.edgeAdmin, invalidator.ClientOptions{Token: os.Getenv("EDGE_ADMIN_TOKEN")})
	case opts.Mode == brokerage.ServletESI && s.cluster == "":
		err = errors.New("-mode servlet-esi has to purge the edge: add its admin address, as in -edge-admin 127.0.0.1:8081")
	}
	return opts, err
}

func (s settings) greet(out io.Writer, url string, mode brokerage.Mode) {
	fmt.Fprintf(out, "Trade is at %s in mode %s.\n", url, mode)
	if s.ledger.Users > 0 {
		fmt.Fprintf(out, "Log in as %s with the password %s, or register.\n", ledger.SeedUser(0), ledger.SeedPassword)
	}
	fmt.Fprintf(out, "To put the edge in front, on port 8080:\n\n    edge serve --origin %s", url)
	if s.edgeAdmin != "" {
		fmt.Fprintf(out, " --admin %s", s.edgeAdmin)
	}
	if s.cluster != "" {
		fmt.Fprint(out, " --cluster NATS_URL")
	}
	fmt.Fprint(out, "\n\n")
	if mode.UsesEdge() && s.edgeAdmin+s.cluster == "" {
		fmt.Fprintln(out, "It will cache pages only if Trade can purge them: start Trade with -edge-admin 127.0.0.1:8081.")
	}
}

func serve(ctx context.Context, listener net.Listener, app *brokerage.App) error {
	server := &http.Server{Handler: app, ReadTimeout: 30 * time.Second, IdleTimeout: 2 * time.Minute}
	failed := make(chan error, 1)
	go func() { failed <- server.Serve(listener) }()
	for sweep := time.Tick(time.Minute); ; {
		select {
		case err := <-failed:
			return err
		case <-sweep:
			if err := app.ExpireSessions(ctx, sessionLifetime); err != nil {
				slog.Error("expiring sessions", "error", err)
			}
		case <-ctx.Done():
			grace, cancel := context.WithTimeout(context.Background(), 10*time.Second)
			defer cancel()
			return server.Shutdown(grace)
		}
	}
}
