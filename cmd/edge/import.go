package main

import (
	"errors"
	"fmt"

	"github.com/spf13/cobra"

	"github.com/esi-edge/edge/internal/config"
	"github.com/esi-edge/edge/internal/server"
	"github.com/esi-edge/edge/internal/vcl"
)

func newImportCommand() *cobra.Command {
	var c comparison
	cmd := &cobra.Command{
		Use:   "import FILE.vcl | --compare A B [FILE]",
		Short: "Translate a Varnish configuration, or compare two running proxies",
		Long: `Print the configuration that does what a VCL 4.0 or 4.1 file does, with all that it includes.
Each part is marked with the lines that it came from.

A statement that cannot be carried over is listed as file:line with the reason, stays in the
output as a comment, and makes the exit code 1. Where it may have guarded access or privacy,
the output refuses those requests or does not cache them. A note says where edge behaves
otherwise than Varnish, and does not change the exit code.

With --compare, ask two running proxies for the same URLs, and print where they differ.
FILE has one URL or path on each line. A URL's host is sent as Host, and connections
go only to A and B. Each is asked twice, to see whether the second answer is a hit.
The exit code is 1 if any URL differs.`,
		Example: `  edge import /etc/varnish/default.vcl > edge.yaml
  edge import --compare 127.0.0.1:6081 127.0.0.1:8080 urls.txt`,
		RunE: func(cmd *cobra.Command, args []string) error {
			switch {
			case c.wanted:
				return c.run(cmd, args)
			case len(args) != 1:
				return usageError{errors.New("give one file, such as /etc/varnish/default.vcl")}
			}
			return importVCL(cmd, args[0])
		},
	}
	c.addFlags(cmd)
	return cmd
}

func importVCL(cmd *cobra.Command, file string) error {
	result, err := vcl.Import(file, func(name string, yaml []byte) error {
		c, err := config.CheckText(name, yaml)
		if err == nil {
			_, err = server.Check(c)
		}
		return err
	})
	if err != nil {
		return err
	}
	if _, err := cmd.OutOrStdout().Write(result.YAML); err != nil {
		return err
	}
	fmt.Fprint(cmd.ErrOrStderr(), result.Report())
	if !result.IsComplete() {
		return errReported
	}
	return nil
}
