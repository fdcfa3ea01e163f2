package main

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"os"
	"regexp"
	"slices"
	"text/tabwriter"
	"time"

	"github.com/spf13/cobra"

	"github.com/esi-edge/edge/conformance"
	"github.com/esi-edge/edge/internal/config"
	"github.com/esi-edge/edge/internal/server"
	"github.com/esi-edge/edge/invalidator"
)

type conformFlags struct {
	proxy, listen, admin, tokenFile string
	filter, folder                  string
	timeout                         time.Duration
	json, verbose                   bool
}

func newConformCommand() *cobra.Command {
	var f conformFlags
	cmd := &cobra.Command{
		Use:   "conform [PROXY-URL]",
		Short: "Test how well any proxy implements ESI",
		Long: `Test how well any proxy implements ESI. Without a URL, test a built-in edge.

The command plays both client and origin, so first point the proxy at --origin-listen.
The ESI specifications, Akamai's extensions and edge's own behaviour are scored
separately. The exit code is 1 if any case fails.`,
		Example: `  edge conform http://127.0.0.1:6081 --origin-listen 127.0.0.1:9000
  edge conform http://127.0.0.1:8080 --admin http://127.0.0.1:8081
  edge conform --run '^(include|try)/' --verbose`,
		Args: between(0, 1, "give one proxy's URL, or none"),
		RunE: func(cmd *cobra.Command, args []string) error {
			if len(args) == 1 {
				f.proxy = args[0]
			}
			switch {
			case len(args) == 1 && f.proxy == "":
				return usageError{conformance.ErrProxyURL}
			case f.proxy == "" && (f.admin != "" || cmd.Flags().Changed("origin-listen")):
				return usageError{errors.New("--admin and --origin-listen need a proxy's URL")}
			case f.tokenFile != "" && f.admin == "":
				return usageError{errors.New("--admin-token-file needs --admin")}
			case f.timeout <= 0:
				return usageError{errors.New("--timeout must be more than 0")}
			}
			return f.conform(cmd.Context(), cmd.OutOrStdout())
		},
	}
	flags := cmd.Flags()
	flags.SortFlags = false
	flags.StringVar(&f.listen, "origin-listen", "127.0.0.1:9000", "the test origin's `address`")
	flags.StringVar(&f.admin, "admin", "", "the `URL` that takes POST /v1/invalidate; without it, purge cases are skipped")
	flags.StringVar(&f.tokenFile, "admin-token-file", "", "the admin token's `file`, instead of EDGE_ADMIN_TOKEN")
	flags.StringVar(&f.filter, "run", "", "run only the cases whose name matches this `regexp`")
	flags.StringVar(&f.folder, "cases", "", "run the .case files in this `folder` instead")
	flags.DurationVar(&f.timeout, "timeout", 10*time.Second, "how long a step waits for the proxy")
	flags.BoolVar(&f.json, "json", false, "print every result as JSON")
	flags.BoolVarP(&f.verbose, "verbose", "v", false, "list passed and skipped cases too")
	return cmd
}

func (f conformFlags) conform(ctx context.Context, out io.Writer) error {
	cases, err := f.cases()
	if err != nil {
		return err
	}
	results, err := f.run(ctx, cases)
	if errors.Is(err, conformance.ErrProxyURL) {
		return usageError{err}
	}
	if err != nil {
		return err
	}
	if f.json {
		err = printConformJSON(out, results)
	} else {
		err = printConformTable(out, results, f.verbose)
	}
	if err == nil && slices.ContainsFunc(results, func(r conformance.Result) bool { return r.Outcome == conformance.Failed }) {
		return errReported
	}
	return err
}

func (f conformFlags) cases() ([]conformance.Case, error) {
	filter, err := regexp.Compile(f.filter)
	if err != nil {
		return nil, usageError{fmt.Errorf("--run: %w", err)}
	}
	var cases []conformance.Case
	if f.folder == "" {
		cases, err = conformance.Cases()
	} else if _, err = os.ReadDir(f.folder); err == nil { // for an error that names the folder
		cases, err = conformance.Load(os.DirFS(f.folder))
	}
	if err != nil {
		return nil, err
	}
	if len(cases) == 0 {
		return nil, fmt.Errorf("%s holds no .case file", f.folder)
	}
	cases = slices.DeleteFunc(cases, func(c conformance.Case) bool { return !filter.MatchString(c.Name) })
	if len(cases) == 0 {
		return nil, usageError{fmt.Errorf("no case matches --run %q", f.filter)}
	}
	return cases, nil
}

func (f conformFlags) run(ctx context.Context, cases []conformance.Case) ([]conformance.Result, error) {
	opts := conformance.Options{Proxy: f.proxy, Origin: new(conformance.Origin), Timeout: f.timeout}
	if f.proxy == "" {
		f.listen = "127.0.0.1:0"
	}
	l, err := net.Listen("tcp", f.listen)
	if err != nil {
		return nil, fmt.Errorf("--origin-listen: %w", err)
	}
	origin := &http.Server{Handler: opts.Origin, ReadHeaderTimeout: time.Minute}
	go func() { _ = origin.Serve(l) }() // it ends only by Close
	defer origin.Close()

	switch {
	case f.proxy == "":
		var s *server.Server
		if s, err = startConformEdge(urlOf(l)); err != nil {
			return nil, err
		}
		defer func() {
			// Nothing that is still in flight matters any more.
			ctx, cancel := context.WithTimeout(ctx, 100*time.Millisecond)
			defer cancel()
			s.Shutdown(ctx)
		}()
		opts.Proxy = "http://" + s.Addr().String()
		opts.Invalidator, err = invalidator.NewClient(s.AdminAddr().String(), invalidator.ClientOptions{})
	case f.admin != "":
		opts.Invalidator, err = newAdminClient(f.admin, f.tokenFile)
	}
	if err != nil {
		return nil, err
	}
	return conformance.Run(ctx, cases, opts)
}

// startConformEdge starts an edge with the default settings, whatever the environment says.
func startConformEdge(origin string) (*server.Server, error) {
	c, err := config.Load(&config.Sources{Flags: map[string][]string{"origin": {origin}, "listen": {"127.0.0.1:0"}, "admin": {"127.0.0.1:0"}}})
	if err != nil {
		return nil, err
	}
	return server.Start(c, server.Options{Log: io.Discard, Stdout: io.Discard})
}

var conformKinds = []struct {
	kind  conformance.Kind
	label string
}{
	{conformance.Spec, "Specifications"},
	{conformance.Dialect, "Akamai's dialect"},
	{conformance.Promise, "edge's own promises"},
}

func printConformTable(out io.Writer, results []conformance.Result, verbose bool) error {
	listed, skipped := false, 0
	for _, r := range results {
		if r.Outcome == conformance.Skipped {
			skipped++
		}
		if r.Outcome == conformance.Failed || verbose {
			listed = true
			fmt.Fprintf(out, "%-7s  %s (%s: %s)\n", r.Outcome, r.Name, r.Kind, r.Source)
		}
		if r.Outcome == conformance.Failed {
			fmt.Fprintf(out, "         %s\n         %s\n", r.Title, r.Reason)
		}
	}
	if listed {
		fmt.Fprintln(out)
	}
	table := tabwriter.NewWriter(out, 0, 0, 2, ' ', 0)
	fmt.Fprintln(table, "Cases\tPassed\tFailed\tSkipped")
	for _, k := range conformKinds {
		s := conformance.Tally(results, k.kind)
		fmt.Fprintf(table, "%s\t%6d\t%6d\t%7d\n", k.label, s.Passed, s.Failed, s.Skipped)
	}
	if skipped > 0 {
		fmt.Fprintln(table, "\nThe skipped cases purge, and need --admin.")
	}
	return table.Flush()
}

func printConformJSON(out io.Writer, results []conformance.Result) error {
	scores := map[conformance.Kind]conformance.Score{}
	for _, k := range conformKinds {
		scores[k.kind] = conformance.Tally(results, k.kind)
	}
	encoder := json.NewEncoder(out)
	encoder.SetIndent("", "  ")
	encoder.SetEscapeHTML(false)
	return encoder.Encode(struct {
		Scores  map[conformance.Kind]conformance.Score `json:"scores"`
		Results []conformance.Result                   `json:"results"`
	}{scores, results})
}
