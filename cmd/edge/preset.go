package main

import (
	"fmt"
	"strings"

	"github.com/spf13/cobra"

	"github.com/esi-edge/edge/internal/config"
)

func newPresetCommand() *cobra.Command {
	return &cobra.Command{
		Use:   "preset [NAME]",
		Short: "Print the built-in settings for an application, such as WordPress",
		Long: `Print a preset: the built-in configuration for an application such as WordPress.
Without NAME, list the presets. To add to one, write "preset: NAME" in your own
configuration. To change one, save it and edit the copy.`,
		Example: `  edge preset magento > edge.yaml
  edge preset`,
		Args:      between(0, 1, "give one preset's name, or none"),
		ValidArgs: config.PresetNames(),
		RunE: func(cmd *cobra.Command, args []string) error {
			if len(args) == 0 {
				fmt.Fprintln(cmd.OutOrStdout(), strings.Join(config.PresetNames(), "\n"))
				return nil
			}
			var preset config.Preset
			if preset.UnmarshalText([]byte(args[0])) != nil || len(preset.Text()) == 0 {
				return usageError{fmt.Errorf("%q is not one of %s", args[0], strings.Join(config.PresetNames(), ", "))}
			}
			_, err := cmd.OutOrStdout().Write(preset.Text())
			return err
		},
	}
}
