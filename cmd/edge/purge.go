package main

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/esi-edge/edge/invalidator"
)

const sayWhatToPurge = "say what to purge with --id, --url, --prefix, --regex or --all"

func newPurgeCommand() *cobra.Command {
	var message invalidator.Message
	var expressions []string
	var admin adminFlags
	cmd := &cobra.Command{
		Use:   "purge",
		Short: "Remove responses from the cache of a running edge",
		Long: `Remove responses from the cache of a running edge, and print how many matched. Once it
returns, no new request gets them, unless the purge is --soft.`,
		Example: `  edge purge --id product:42 --id category:7
  edge purge --url /news/today --prefix https://shop.example/sale/
  edge purge --regex '\.css$'
  edge purge --all --soft`,
		Args: between(0, 0, sayWhatToPurge),
		RunE: func(cmd *cobra.Command, _ []string) error {
			for _, expression := range expressions {
				message.Patterns = append(message.Patterns, invalidator.Pattern{URL: expression})
			}
			if len(message.IDs)+len(message.URLs)+len(message.Prefixes)+len(message.Patterns) == 0 && !message.All {
				return usageError{errors.New(sayWhatToPurge)}
			}
			if err := message.Validate(); err != nil {
				return usageError{err}
			}
			client, err := newAdminClient(admin.address, admin.tokenFile)
			if err != nil {
				return err
			}
			result, err := client.Invalidate(cmd.Context(), message)
			if err != nil {
				return err
			}
			fmt.Fprintln(cmd.OutOrStdout(), describePurge(result))
			if result.Entries == 0 && strings.Contains(strings.Join(slices.Concat(message.URLs, message.Prefixes), ""), "*") {
				fmt.Fprintln(cmd.ErrOrStderr(), "* is no wildcard in a purge: for all below a path, use --prefix without it")
			}
			return nil
		},
	}
	flags := cmd.Flags()
	flags.SortFlags = false
	flags.StringArrayVar(&message.IDs, "id", nil, "purge what has this dependency `ID` (tag); repeatable")
	flags.StringArrayVar(&message.URLs, "url", nil, "purge this `URL`, or this path on every host; repeatable")
	flags.StringArrayVar(&message.Prefixes, "prefix", nil, "purge the URLs or paths with this `prefix`; repeatable")
	flags.StringArrayVar(&expressions, "regex", nil, "purge where path and query match this `regexp`; repeatable")
	flags.BoolVar(&message.All, "all", false, "purge everything")
	flags.BoolVar(&message.Soft, "soft", false, "mark responses as stale instead of removing them")
	admin.register(cmd)
	return cmd
}

func describePurge(result invalidator.Result) string {
	switch result.Nodes {
	case 0:
		return fmt.Sprint("invalidated ", result.Entries)
	case 1:
		return fmt.Sprintf("invalidated %d on 1 node", result.Entries)
	}
	return fmt.Sprintf("invalidated %d on %d nodes", result.Entries, result.Nodes)
}
