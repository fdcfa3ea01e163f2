package main

import (
	"fmt"
	"reflect"
	"strings"
	"testing"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/esi-edge/edge/internal/config"
	"github.com/esi-edge/edge/internal/testing/apicheck"
)

func TestCommandsFlagsAndVariablesAreThoseReleased(t *testing.T) {
	t.Parallel()
	lines := describeCommand(newRootCommand())
	for _, option := range config.Options() {
		lines = append(lines, "variable "+config.Variable(option.Flag))
	}
	apicheck.Match(t, "commands.txt", append(lines, "variable "+config.TokenVariable))
}

func describeCommand(cmd *cobra.Command) []string {
	lines := []string{cmd.CommandPath()}
	cmd.LocalFlags().VisitAll(func(flag *pflag.Flag) {
		line := fmt.Sprintf("%s --%s", cmd.CommandPath(), flag.Name)
		if flag.Shorthand != "" {
			line += " -" + flag.Shorthand
		}
		if flag.NoOptDefVal == "" {
			line += " VALUE"
		}
		if flag.DefValue != "" && flag.DefValue != "[]" {
			line += ", default " + flag.DefValue
		}
		lines = append(lines, line)
	})
	for _, sub := range cmd.Commands() {
		lines = append(lines, describeCommand(sub)...)
	}
	return lines
}

func TestConfigurationKeysAreThoseReleased(t *testing.T) {
	t.Parallel()
	apicheck.Match(t, "configuration.txt", keysBelow("", reflect.TypeFor[config.Config]()))
}

// keysBelow returns the path of each key, with [] for an item of a list and * for a name of the user's.
func keysBelow(path string, t reflect.Type) (keys []string) {
	switch {
	case t.Kind() == reflect.Pointer:
		return keysBelow(path, t.Elem())
	case t.Kind() == reflect.Slice:
		return keysBelow(path+"[]", t.Elem())
	case t.Kind() == reflect.Map:
		return keysBelow(path+".*", t.Elem())
	case t == reflect.TypeFor[config.ErrorPage](): // a path, or a mapping
		return append(keysBelow(path, reflect.TypeFor[config.Respond]()), path)
	case t.Kind() == reflect.Struct:
		for field := range t.Fields() {
			switch name := field.Tag.Get("yaml"); name {
			case "", "-":
			case ",inline":
				keys = append(keys, keysBelow(path, field.Type)...)
			default:
				keys = append(keys, keysBelow(strings.TrimPrefix(path+"."+name, "."), field.Type)...)
			}
		}
	}
	if len(keys) == 0 {
		return []string{path}
	}
	return keys
}
