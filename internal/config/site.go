package config

// MergedSite is a site with all that it inherits from the top level and from its preset.
type MergedSite struct {
	Hosts        []Host
	Origin       *Origin
	IncludeHosts []IncludeHost
	// Defaults is for the requests that no route matches.
	Defaults *Settings
	// Routes is in the order of matching: the site's, the top level's, the preset's.
	Routes []MergedRoute
}

// MergedRoute is a route whose Settings hold all that it inherits.
//
// A user's route for "/*" or for a cookie takes requests away from the preset's routes, but is not
// meant to bring the checkout or a logged-in visitor's page into the cache. So it keeps their refusals.
type MergedRoute struct {
	Route
	// PassedPaths are those that the preset passes. There are none if the route itself gives pass.
	PassedPaths []PathGlob
	// Guards are the preset's routes that refuse to store some responses.
	Guards []Route
}

// Merge works out what a site inherits. The zero Site stands for the top level alone.
func (c *Config) Merge(s *Site) (*MergedSite, error) {
	common := merge(&s.Common, &c.Common)
	preset, err := common.Preset.load()
	if err != nil {
		return nil, err
	}
	if c.choseOriginTimeout {
		preset.Defaults.OriginTimeout = nil
	}
	site := &MergedSite{
		Hosts: s.Hosts, Origin: common.Origin, IncludeHosts: common.IncludeHosts,
		Defaults: preset.Defaults.extendedBy(&c.Defaults, &s.Defaults),
	}
	for _, r := range common.Routes {
		merged := MergedRoute{Route: r, Guards: preset.guardsFor(&r)}
		merged.Settings = *preset.Defaults.extendedBy(&c.Defaults, &s.Defaults, &r.Settings)
		if r.Pass == nil {
			merged.PassedPaths = preset.passedPaths()
		}
		site.Routes = append(site.Routes, merged)
	}
	for _, r := range preset.Routes {
		// A preset's route inherits from the preset's defaults as any route does from its
		// file's. The lists of the user's defaults are added to the result.
		defaults := preset.Defaults
		defaults.drop(&r.Settings, clearsOrReplaces)
		r.Settings = *r.overPreset(defaults.extendedBy(&c.Defaults, &s.Defaults))
		site.Routes = append(site.Routes, MergedRoute{Route: r})
	}
	return site, nil
}

// passedPaths returns the paths that a preset keeps out of the cache, whoever asks.
func (c *Config) passedPaths() (paths []PathGlob) {
	for _, r := range c.Routes {
		if valueOf(r.Pass) && r.matchesByPathAlone() {
			paths = append(paths, r.Path...)
		}
	}
	return paths
}

// guardsFor returns the routes of a preset that refuse to store something, without the lists
// that the user's route clears.
func (c *Config) guardsFor(user *Route) (guards []Route) {
	for _, r := range c.Routes {
		r.drop(&user.Settings, clears)
		if len(r.UnstoredStatuses)+len(r.UnstoredHeaders) > 0 {
			guards = append(guards, r)
		}
	}
	return guards
}
