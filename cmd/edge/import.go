package main

import (
	"errors"

	"github.com/spf13/cobra"
)

func newImportCommand() *cobra.Command {
	var c comparison
	cmd := &cobra.Command{
		Use:   "import --compare A B [FILE]",
		Short: "Move from Varnish",
		Long: `With --compare, ask two running proxies for the same URLs, and print where they differ.
FILE has one URL or path on each line. A URL's host is sent as Host, and connections
go only to A and B. Each is asked twice, to see whether the second answer is a hit.
The exit code is 1 if any URL differs.`,
		Example: `  edge import --compare 127.0.0.1:6081 127.0.0.1:8080 urls.txt`,
		RunE: func(cmd *cobra.Command, args []string) error {
			if !c.wanted {
				return usageError{errors.New("give --compare")}
			}
			return c.run(cmd, args)
		},
	}
	c.addFlags(cmd)
	return cmd
}
