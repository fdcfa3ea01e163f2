package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"os/signal"
	"syscall"

	"github.com/spf13/cobra"
	"golang.org/x/term"

	"github.com/esi-edge/edge/loadtest"
)

func newLoadtestCommand() *cobra.Command {
	var f loadtestFlags
	cmd := &cobra.Command{
		Use:   "loadtest URL|FILE...",
		Short: "Measure a site's throughput, latency and hit ratio",
		Long: `Measure your own site's throughput, latency, errors and hit ratio with GET requests.
A FILE has one URL on each line. Ctrl-C ends the run and still prints the report.

The exit code is 1 if a file is bad, a site accepts no connection within 3 seconds, the
first purge fails or no request succeeds. Other errors only show in the report.`,
		Example: `  edge loadtest http://127.0.0.1:8080/ --rate 2000 --duration 1m
  edge loadtest urls.txt --html report.html
  edge loadtest http://127.0.0.1:8080/ --users 1000 --user-cookie session
  edge loadtest http://127.0.0.1:8080/ --purge-id product:42 --purge-rate 100`,
		RunE: func(cmd *cobra.Command, args []string) error {
			opts, err := f.options(args, cmd.Flags().Changed)
			if err != nil {
				return err
			}
			return f.run(cmd.Context(), opts, cmd.OutOrStdout())
		},
	}
	f.register(cmd)
	return cmd
}

func (f *loadtestFlags) run(ctx context.Context, opts loadtest.Options, out io.Writer) error {
	if err := checkWritable(f.html); err != nil {
		return fmt.Errorf("--html: %w", err)
	}
	report, err := runWithProgress(ctx, opts)
	if _, misused := errors.AsType[*loadtest.OptionError](err); misused {
		return usageError{err}
	}
	if err != nil {
		return err
	}
	write := report.WriteText
	if f.json {
		write = report.WriteJSON
	}
	// Save the HTML page before printing, so that a closed output pipe does not lose it.
	if err := cmp.Or(saveLoadtestPage(f.html, report), write(out)); err != nil {
		return err
	}
	if report.Failed == report.Requests {
		return errors.New("no request succeeded")
	}
	return nil
}

func runWithProgress(ctx context.Context, opts loadtest.Options) (*loadtest.Report, error) {
	ctx, stop := signal.NotifyContext(ctx, os.Interrupt, syscall.SIGTERM)
	defer stop()
	if terminal := int(os.Stderr.Fd()); term.IsTerminal(terminal) && os.Getenv("TERM") != "dumb" {
		const clearLine = "\r\x1b[K"
		defer fmt.Fprint(os.Stderr, clearLine)
		opts.Progress = func(p loadtest.Progress) {
			// A line that wraps cannot be redrawn.
			width, _, _ := term.GetSize(terminal)
			fmt.Fprintf(os.Stderr, "%s%.*s", clearLine, cmp.Or(width, 80)-1, p)
		}
	}
	return loadtest.Run(ctx, opts)
}

// checkWritable finds a bad path before the run instead of after it, and changes no file.
func checkWritable(path string) error {
	if path == "" {
		return nil
	}
	_, missing := os.Lstat(path)
	file, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE, 0o666)
	if err != nil {
		return err
	}
	file.Close()
	if missing != nil {
		return os.Remove(path)
	}
	return nil
}

func saveLoadtestPage(path string, report *loadtest.Report) error {
	if path == "" {
		return nil
	}
	file, err := os.Create(path)
	if err != nil {
		return err
	}
	return cmp.Or(report.WriteHTML(file), file.Close())
}
