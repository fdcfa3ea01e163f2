package main

import (
	"bytes"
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
	return &cobra.Command{
		Use:   "check FILE...",
		Short: "Find mistakes in a configuration, an ESI template or a cachespec.xml",
		Long: `Find mistakes in files, and print each as file:line (with the column, in a template).

A file named *.yaml, *.yml or *.conf is a configuration. Its certificates and token file
are read too; no connection is opened, and EDGE_* variables are ignored. A file named
cachespec.xml, or whose root is <cache>, is a WebSphere cache policy. Any other is an ESI
template, unless it has neither an extension nor an ESI tag.

Mistakes give exit code 1. Features that edge ignores only give warnings.`,
		Example: `  edge check edge.yaml cachespec.xml templates/*.html`,
		Args:    between(1, math.MaxInt, "give a file, such as edge.yaml"),
		RunE: func(cmd *cobra.Command, files []string) (failed error) {
			for _, file := range files {
				if verdict, err := checkFile(file, cmd.ErrOrStderr()); err != nil {
					fmt.Fprintln(cmd.ErrOrStderr(), err)
					failed = errReported
				} else {
					fmt.Fprintf(cmd.OutOrStdout(), "%s: %s\n", file, verdict)
				}
			}
			return failed
		},
	}
}

func checkFile(file string, warnings io.Writer) (verdict string, err error) {
	extension := strings.ToLower(filepath.Ext(file))
	if extension == ".yaml" || extension == ".yml" || extension == ".conf" {
		return checkConfig(file)
	}
	if isCachespec(file) {
		return checkCachespec(file, warnings)
	}
	source, err := readTemplate(file)
	hasTags := bytes.Contains(source, []byte("esi:")) || bytes.Contains(source, []byte("<!--esi"))
	switch {
	case extension == "" && !hasTags:
		return checkConfig(file)
	case err != nil:
		return "", err
	case !hasTags:
		return "ok as a template, but it holds no ESI tag", nil
	}
	_, err = parseTemplate(file, source, typeOfFile(file, source), warnings)
	return "ok", err
}

func checkConfig(file string) (verdict string, err error) {
	c, err := config.Check(file)
	if err != nil {
		return "", err
	}
	if !c.HasOrigin() {
		return "ok, but it has no origin: serve will need --origin", server.Check(c)
	}
	return "ok", server.Check(c)
}
