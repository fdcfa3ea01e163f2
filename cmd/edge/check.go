package main

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"math"
	"path/filepath"
	"strings"

	"github.com/spf13/cobra"

	"github.com/esi-edge/edge/internal/config"
	"github.com/esi-edge/edge/internal/server"
)

func newCheckCommand() *cobra.Command {
	var against string
	cmd := &cobra.Command{
		Use:   "check FILE...",
		Short: "Find mistakes in a configuration, an ESI template or a cachespec.xml",
		Long: `Find mistakes in files, and print each as file:line (with the column, in a template).

A file named *.yaml, *.yml or *.conf is a configuration. Its certificates and token file
are read too; no connection is opened, and EDGE_* variables are ignored. A file named
cachespec.xml, or whose root is <cache>, is a WebSphere cache policy. Any other is an ESI
template, unless it has neither an extension nor an ESI tag.

A configuration's tests are run too, each with an empty cache and with the origin's
response that it gives. Every expectation that is not met counts as a mistake.

Mistakes give exit code 1. Features that edge ignores, hosts without a certificate and
certificates that are near or past their end only give warnings.

With --against, it also says which stored responses a reload would drop.`,
		Example: `  edge check edge.yaml cachespec.xml templates/*.html
  edge check new.yaml --against edge.yaml`,
		Args: between(1, math.MaxInt, "give a file, such as edge.yaml"),
		RunE: func(cmd *cobra.Command, files []string) (failed error) {
			if against != "" {
				if len(files) > 1 {
					return usageError{errors.New("--against compares one configuration with another")}
				}
				return checkAgainst(cmd.Context(), against, files[0], cmd.OutOrStdout(), cmd.ErrOrStderr())
			}
			for _, file := range files {
				if verdict, err := checkFile(cmd.Context(), file, cmd.ErrOrStderr()); err != nil {
					fmt.Fprintln(cmd.ErrOrStderr(), err)
					failed = errReported
				} else {
					fmt.Fprintf(cmd.OutOrStdout(), "%s: %s\n", file, verdict)
				}
			}
			return failed
		},
	}
	cmd.Flags().StringVar(&against, "against", "", "the configuration `file` that is in force")
	return cmd
}

func checkAgainst(ctx context.Context, inForce, file string, out, warnings io.Writer) error {
	verdict, err := checkConfig(ctx, file, warnings)
	if err != nil {
		return err
	}
	var pair [2]*config.Config
	for i, name := range []string{inForce, file} {
		if pair[i], err = config.Check(name); err != nil {
			return err
		}
		assumeOrigin(pair[i])
	}
	drops, err := server.Drops(pair[0], pair[1])
	if err != nil {
		return err
	}
	fmt.Fprintf(out, "%s: %s\n", file, verdict)
	if len(drops) == 0 {
		fmt.Fprintln(out, "A reload drops nothing from the cache.")
		return nil
	}
	fmt.Fprintf(out, "A reload drops from the cache:\n  %s\n", strings.Join(drops, "\n  "))
	return nil
}

func checkFile(ctx context.Context, file string, warnings io.Writer) (verdict string, err error) {
	extension := strings.ToLower(filepath.Ext(file))
	if extension == ".yaml" || extension == ".yml" || extension == ".conf" {
		return checkConfig(ctx, file, warnings)
	}
	if isCachespec(file) {
		return checkCachespec(file, warnings)
	}
	source, err := readTemplate(file)
	hasTags := bytes.Contains(source, []byte("esi:")) || bytes.Contains(source, []byte("<!--esi"))
	switch {
	case extension == "" && !hasTags:
		return checkConfig(ctx, file, warnings)
	case err != nil:
		return "", err
	case !hasTags:
		return "ok as a template, but it holds no ESI tag", nil
	}
	_, err = parseTemplate(file, source, typeOfFile(file, source), warnings)
	return "ok", err
}

func checkConfig(ctx context.Context, file string, warnings io.Writer) (verdict string, err error) {
	c, err := config.Check(file)
	if err != nil {
		return "", err
	}
	doubts, err := server.Check(c)
	for _, doubt := range doubts {
		fmt.Fprintln(warnings, "warning:", doubt)
	}
	if err != nil {
		return "", err
	}
	verdict = "ok"
	if !c.HasOrigin() {
		verdict = "ok, but it has no origin: serve will need --origin"
	}
	if len(c.Tests) == 0 {
		return verdict, nil
	}
	assumeOrigin(c)
	tests := fmt.Sprintf("%d tests", len(c.Tests))
	if len(c.Tests) == 1 {
		tests = "1 test"
	}
	if failed, err := server.RunTests(ctx, c); err != nil {
		return "", fmt.Errorf("%w\n%s: %d of %s failed", err, file, failed, tests)
	}
	return verdict + "; " + tests + " passed", nil
}

// assumeOrigin stands in for an origin that a flag gives. Its address is in no key, and no test reaches it.
func assumeOrigin(c *config.Config) {
	if !c.HasOrigin() {
		c.Origin = &config.Origin{URL: []config.OriginURL{"http://origin.invalid"}}
	}
}
