package main

import (
	"cmp"
	"os"

	"github.com/spf13/cobra"

	"github.com/esi-edge/edge/internal/config"
	"github.com/esi-edge/edge/internal/purgeapi"
	"github.com/esi-edge/edge/invalidator"
)

// adminFlags says how to reach a running proxy.
type adminFlags struct{ address, tokenFile string }

func (f *adminFlags) register(cmd *cobra.Command) {
	cmd.Flags().StringVar(&f.address, "admin", "", "edge's admin `address` or URL (default "+string(config.Default().Admin)+", or EDGE_ADMIN)")
	cmd.Flags().StringVar(&f.tokenFile, "admin-token-file", "", "the admin token's `file`, instead of EDGE_ADMIN_TOKEN")
}

func (f *adminFlags) resolve() (baseURL, token string, err error) {
	token, err = config.Token(os.Getenv(config.TokenVariable), cmp.Or(f.tokenFile, os.Getenv(config.Variable("admin-token-file"))), f.tokenFile != "")
	if err != nil {
		return "", "", err
	}
	if baseURL, err = purgeapi.BaseURL(cmp.Or(f.address, os.Getenv(config.Variable("admin")), string(config.Default().Admin))); err != nil {
		return "", "", usageError{err}
	}
	return baseURL, token, nil
}

func newAdminClient(admin, tokenFile string) (*invalidator.Client, error) {
	return newAdminClientWith(admin, tokenFile, invalidator.ClientOptions{})
}

func newAdminClientWith(admin, tokenFile string, opts invalidator.ClientOptions) (*invalidator.Client, error) {
	baseURL, token, err := (&adminFlags{admin, tokenFile}).resolve()
	if err != nil {
		return nil, err
	}
	opts.Token = token
	client, err := invalidator.NewClient(baseURL, opts)
	if err != nil {
		return nil, usageError{err}
	}
	return client, nil
}
