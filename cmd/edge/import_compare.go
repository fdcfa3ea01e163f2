package main

import (
	"errors"
	"fmt"
	"net/http"
	"os"
	"strings"
	"time"

	"github.com/spf13/cobra"
	"golang.org/x/net/http/httpguts"
	"golang.org/x/term"

	"github.com/esi-edge/edge/internal/vcl/compare"
	"github.com/esi-edge/edge/loadtest"
)

// comparison is edge import --compare.
type comparison struct {
	wanted  bool
	headers []string
	options compare.Options // the part that flags set directly
}

func (c *comparison) addFlags(cmd *cobra.Command) {
	flags := cmd.Flags()
	flags.SortFlags = false
	flags.BoolVar(&c.wanted, "compare", false, "ask the running proxies A and B for each URL in FILE or on standard input, and print what differs")
	flags.StringArrayVarP(&c.headers, "header", "H", nil, "with --compare, send a header, as '`Name: value`'; repeatable")
	flags.StringSliceVar(&c.options.Ignore, "ignore-header", nil, "with --compare, leave out the response header of this `name`; repeatable")
	flags.DurationVar(&c.options.Timeout, "timeout", 30*time.Second, "with --compare, the limit on one request")
	flags.BoolVarP(&c.options.Insecure, "insecure", "k", false, "with --compare, accept any certificate")
	cmd.PreRunE = func(*cobra.Command, []string) error {
		for _, name := range []string{"header", "ignore-header", "timeout", "insecure"} {
			if flags.Changed(name) && !c.wanted {
				return usageError{fmt.Errorf("--%s needs --compare", name)}
			}
		}
		return nil
	}
}

func (c *comparison) run(cmd *cobra.Command, args []string) error {
	list, err := c.parse(args)
	if err != nil {
		return usageError{err}
	}
	// A bare path goes to both with A's address as its Host, since an answer may repeat that.
	if c.options.URLs, err = loadtest.ReadURLs(list, c.options.A.String()); err != nil {
		return err
	}
	differing, err := compare.Run(cmd.Context(), c.options, cmd.OutOrStdout())
	if err == nil && differing > 0 {
		return errReported
	}
	return err
}

// parse completes the options but for their URLs, and returns the file that has those.
func (c *comparison) parse(args []string) (list string, err error) {
	if len(args) < 2 || len(args) > 3 {
		return "", errors.New("give --compare two proxies and a file of URLs, as in 127.0.0.1:6081 127.0.0.1:8080 urls.txt")
	}
	if c.options.A, err = compare.ParseProxy(args[0]); err != nil {
		return "", err
	}
	if c.options.B, err = compare.ParseProxy(args[1]); err != nil {
		return "", err
	}
	if c.options.Header, err = c.header(); err != nil {
		return "", err
	}
	for _, name := range c.options.Ignore {
		if !httpguts.ValidHeaderFieldName(name) {
			return "", fmt.Errorf("--ignore-header: %q is not a header's name", name)
		}
	}
	switch {
	case c.options.Timeout <= 0:
		return "", errors.New("--timeout must be more than 0")
	case len(args) == 3 && strings.Contains(args[2], "://"):
		return "", errors.New("give the URLs in a file or on standard input, one on each line")
	case len(args) == 3 && args[2] != "-":
		return args[2], nil
	case len(args) == 2 && term.IsTerminal(int(os.Stdin.Fd())):
		return "", errors.New("give a file of URLs after the two proxies, or pipe one in")
	}
	return "/dev/stdin", nil
}

func (c *comparison) header() (http.Header, error) {
	header, err := (&loadtestFlags{headers: c.headers}).header()
	for name, values := range header {
		value := strings.Join(values, ",")
		if !httpguts.ValidHeaderFieldName(name) || !httpguts.ValidHeaderFieldValue(value) || name == "Host" && !httpguts.ValidHostHeader(value) {
			return nil, fmt.Errorf("--header: %q has a character that cannot be sent", name)
		}
	}
	return header, err
}
