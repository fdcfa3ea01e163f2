package main

import (
	"errors"

	"github.com/spf13/cobra"
)

// between accepts so many arguments, and otherwise gives the advice. cobra's own checks only count them.
func between(least, most int, advice string) cobra.PositionalArgs {
	return func(_ *cobra.Command, args []string) error {
		if len(args) < least || len(args) > most {
			return errors.New(advice)
		}
		return nil
	}
}
