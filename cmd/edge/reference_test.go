package main

import (
	"fmt"
	"regexp"
	"strings"
	"testing"

	"github.com/spf13/pflag"

	"github.com/esi-edge/edge/internal/testing/reference"
)

func TestTheCommandReferenceIsCurrent(t *testing.T) { // not parallel: with -update it writes what other tests read
	root := newRootCommand()
	var page strings.Builder
	fmt.Fprintf(&page, "# Commands\n\n<!-- Generated from --help by: go test ./cmd/edge -run %s -update -->\n\n", t.Name())
	fmt.Fprintf(&page, "%s\n\n`edge COMMAND --help` has more examples. `edge completion --help` sets up your shell.\n"+
		"The flags of [`edge serve`](#edge-serve) are also [configuration keys](configuration.md) and `EDGE_*` variables.\n", markdownOf(root.Long))
	for _, cmd := range root.Commands() {
		example, _, _ := strings.Cut(strings.TrimSpace(cmd.Example), "\n")
		fmt.Fprintf(&page, "\n## %s\n\n", cmd.CommandPath())
		if cmd.Use != cmd.Name() {
			fmt.Fprintf(&page, "`edge %s`\n\n", cmd.Use)
		}
		fmt.Fprintf(&page, "%s\n\n    %s\n", markdownOf(cmd.Long), example)
		if cmd.HasFlags() {
			page.WriteString("\n| Flag | Meaning |\n|---|---|\n")
		}
		cmd.Flags().VisitAll(func(flag *pflag.Flag) { page.WriteString(flagRow(flag)) })
	}
	reference.Generated(t, "../../docs/reference/commands.md", page.String(), "./cmd/edge")
}

// markup matches the words of a help text that Markdown would take for emphasis or a tag.
var markup = regexp.MustCompile(`\w*\*[\w.]*\w|\w+\*|<\w+>`)

func markdownOf(help string) string { return markup.ReplaceAllString(help, "`$0`") }

func flagRow(flag *pflag.Flag) string {
	value, usage := pflag.UnquoteUsage(flag)
	name := strings.TrimSpace("--" + flag.Name + " " + value)
	if flag.Shorthand != "" {
		name = "-" + flag.Shorthand + ", " + name
	}
	switch flag.DefValue {
	case "", "[]", "0", "0s", "false":
	default:
		usage += " (default " + flag.DefValue + ")"
	}
	return fmt.Sprintf("| `%s` | %s |\n", name, markdownOf(usage))
}

func TestEveryCommandHasHelpWithExamplesThatParse(t *testing.T) {
	t.Parallel()
	root := newRootCommand()
	for _, cmd := range append(root.Commands(), root) {
		if cmd.Short == "" || cmd.Long == "" || cmd.Example == "" {
			t.Errorf("give %s a Short, a Long and an Example", cmd.CommandPath())
		}
		for example := range strings.Lines(cmd.Example) {
			if err := parseExample(example); err != nil {
				t.Errorf("the example %q: %v", strings.TrimSpace(example), err)
			}
		}
	}
}

var shellWord = regexp.MustCompile(`'[^']*'|\S+`)

// parseExample checks a command line's flags and arguments without running it.
func parseExample(line string) error {
	line, _, _ = strings.Cut(line, " > ")
	cmd, args, err := newRootCommand().Find(shellWord.FindAllString(line, -1)[1:])
	if err != nil {
		return err
	}
	if err := cmd.ParseFlags(args); err != nil {
		return err
	}
	return cmd.ValidateArgs(cmd.Flags().Args())
}
