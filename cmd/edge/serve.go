package main

import (
	"cmp"
	"os"

	"github.com/spf13/cobra"

	"github.com/esi-edge/edge/internal/config"
)

func newServeCommand() *cobra.Command {
	sources := &config.Sources{Flags: map[string][]string{}, Getenv: os.Getenv}
	cmd := &cobra.Command{
		Use:   "serve",
		Short: "Run the proxy in front of your application",
		Long: `Run the proxy in front of your application (the origin).

Every flag has an environment variable: --cache-size is EDGE_CACHE_SIZE. A flag overrides
its variable, which overrides the configuration file.

If --admin is not a loopback address, it needs a token: a secret word that you put in
EDGE_ADMIN_TOKEN or in a file.

SIGHUP reloads the configuration. SIGUSR2 replaces the process with a newly installed
binary, and drops no request. SIGTERM finishes in-flight requests and exits.`,
		Example: `  edge serve --origin http://127.0.0.1:3000
  edge serve --origin http://127.0.0.1:3000 --domain shop.example
  edge serve --origin http://app1:3000 --origin http://app2:3000 --cache-size 2GiB
  edge serve --config edge.yaml --listen :443 --tls-cert chain.pem --tls-key key.pem`,
		Args: between(0, 0, "give the origin with --origin, or a file with --config"),
		RunE: func(*cobra.Command, []string) error {
			sources.File = cmp.Or(sources.File, os.Getenv(config.Variable("config")))
			return serve(sources)
		},
	}
	cmd.Flags().SortFlags = false
	cmd.Flags().StringVar(&sources.File, "config", "", "the YAML configuration `file`")
	for _, option := range config.Options() {
		define := cmd.Flags().Func
		if option.IsSwitch() {
			define = cmd.Flags().BoolFunc
		}
		define(option.Flag, option.Usage, func(value string) error {
			sources.Flags[option.Flag] = append(sources.Flags[option.Flag], value)
			return nil
		})
		if text := option.DefaultText(); text != "" {
			cmd.Flags().Lookup(option.Flag).Usage += " (default " + text + ")"
		}
	}
	return cmd
}
