// Command edge is an ESI caching reverse proxy.
package main

import (
	"errors"
	"fmt"
	"os"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/esi-edge/edge/internal/config"
)

const (
	exitFailed = 1
	exitUsage  = 2
)

func main() { os.Exit(run(os.Args[1:])) }

func run(args []string) int {
	root := newRootCommand()
	root.SetArgs(args)
	suggestOnlyTypos(root, args)
	started := false
	root.PersistentPreRun = func(*cobra.Command, []string) { started = true }
	cmd, err := root.ExecuteC()
	if err == nil {
		return 0
	}
	_, badSetting := errors.AsType[config.UsageError](err)
	if _, misused := errors.AsType[usageError](err); misused || badSetting || !started {
		fmt.Fprintf(os.Stderr, "edge: %s (see '%s --help')\n", strings.Join(strings.Fields(err.Error()), " "), cmd.CommandPath())
		return exitUsage
	}
	if !errors.Is(err, errReported) {
		for line := range strings.Lines(err.Error() + "\n") {
			fmt.Fprint(os.Stderr, "edge: ", line)
		}
	}
	return exitFailed
}

// suggestOnlyTypos replaces cobra's measure, by which "dump" is close to "demo".
func suggestOnlyTypos(root *cobra.Command, args []string) {
	root.SuggestionsMinimumDistance = 1
	for _, cmd := range root.Commands() {
		if len(args) > 0 && config.Closest(args[0], []string{cmd.Name()}) != "" && !slices.Contains(root.SuggestionsFor(args[0]), cmd.Name()) {
			cmd.SuggestFor = append(cmd.SuggestFor, args[0])
		}
	}
}

// usageError is a command line that cannot work.
type usageError struct{ error }

// errReported is a failure that the command has already explained.
var errReported = errors.New("failed")

func newRootCommand() *cobra.Command {
	root := &cobra.Command{
		Use:   "edge",
		Short: "A caching reverse proxy for personalised pages",
		Long: `edge is a caching reverse proxy for personalised pages. Your application (the origin)
marks the parts of a page with ESI (Edge Side Includes) tags. edge caches each part
and assembles the page for each visitor.

The exit code is 0 for success, 1 for failure and 2 for wrong usage.`,
		Example: `  edge demo
  edge serve --origin http://127.0.0.1:3000
  edge purge --id product:42`,
		Version:       version(),
		SilenceErrors: true,
		SilenceUsage:  true,
	}
	root.SetVersionTemplate("edge {{.Version}}\n")
	root.AddCommand(newServeCommand(), newDemoCommand(), newPurgeCommand(), newExplainCommand(), newCheckCommand(), newPresetCommand(), newImportCommand(), newRenderCommand(), newConformCommand(), newLoadtestCommand(), newVersionCommand())
	return root
}
