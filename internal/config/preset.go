package config

import (
	"embed"
	"io/fs"
	"slices"
	"strings"
)

//go:embed presets/*.yaml
var presets embed.FS

// Preset is the name of an embedded configuration for some kind of application.
type Preset string

// noPreset lets a site do without the top level's.
const noPreset = "none"

// PresetNames lists the presets.
func PresetNames() (names []string) {
	files, _ := fs.Glob(presets, "presets/*.yaml") // it fails only on a bad pattern
	for _, file := range files {
		names = append(names, strings.TrimSuffix(strings.TrimPrefix(file, "presets/"), ".yaml"))
	}
	return names
}

// UnmarshalText takes any case.
func (p *Preset) UnmarshalText(text []byte) error {
	return oneOf(p, text, append(PresetNames(), noPreset)...)
}

// Text returns the preset's file, which is empty for none.
func (p Preset) Text() []byte {
	text, _ := presets.ReadFile("presets/" + string(p) + ".yaml")
	return text
}

func (p Preset) load() (*Config, error) {
	c := Default()
	return c, c.read("preset "+string(p), p.Text())
}

// PurgesAnyHost reports whether the Host of a purge is to be ignored: as the file says, or
// else if a preset in use does.
func (c *Config) PurgesAnyHost() bool {
	if c.PurgeAnyHost != nil {
		return *c.PurgeAnyHost
	}
	return slices.ContainsFunc(c.presetsInUse(), func(p Preset) bool {
		preset, err := p.load()
		return err == nil && valueOf(preset.PurgeAnyHost)
	})
}

func (c *Config) presetsInUse() []Preset {
	used := []Preset{c.Preset}
	for _, site := range c.Sites {
		if !slices.Contains(used, site.Preset) {
			used = append(used, site.Preset)
		}
	}
	return used
}
