package config

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/esi-edge/edge/internal/route"
)

// MinDiskSize is the smallest disk tier that can be opened.
const MinDiskSize Size = 16 << 20

// validator checks the rules that involve more than one value.
type validator struct {
	*Config
	faults []error
}

func (v *validator) require(ok bool, at Position, message string) {
	if !ok {
		v.faults = append(v.faults, at.fault(message))
	}
}

func (c *Config) validate() error {
	v := validator{Config: c}
	v.frontDoor()
	v.require(c.CacheSize >= 64<<10, c.places[&c.CacheSize],
		fmt.Sprintf("a cache size of %v is too small: give a unit, as in 256MiB", c.CacheSize))
	v.require(c.PinnedSize == 0 || c.PinnedSize >= 1<<10, c.places[&c.PinnedSize],
		fmt.Sprintf("a pinned_size of %v is too small: give a unit, as in 64MiB", c.PinnedSize))
	v.require(c.PinnedSize <= c.CacheSize/2, c.places[&c.PinnedSize],
		fmt.Sprintf("a pinned_size of %v is more than half of the cache size, %v", c.PinnedSize, c.CacheSize))
	v.require(c.DiskSize >= MinDiskSize, c.places[&c.DiskSize],
		fmt.Sprintf("a disk size of %v is below the minimum, %v: give a unit, as in 10GiB", c.DiskSize, MinDiskSize))
	v.require(c.Limits.RequestHead >= 1<<10 && c.Limits.RequestHead <= 16<<20, c.places[&c.Limits.RequestHead],
		"limits.request_head must be between 1KiB and 16MiB")
	v.require(c.OriginTimeout > 0, c.places[&c.OriginTimeout], "the origin timeout must be above zero")
	v.require(c.IncludeTimeout > 0, c.places[&c.IncludeTimeout], "the include timeout must be above zero")
	v.require(c.ClientTimeout > 0, c.places[&c.ClientTimeout], "client_timeout must be above zero")
	v.require(c.IdleTimeout > 0, c.places[&c.IdleTimeout], "idle_timeout must be above zero")
	v.require(c.ReadReportInterval > 0, c.places[&c.ReadReportInterval], "read_report_interval must be above zero")
	v.require(c.Limits.Piggyback >= 256, c.places[&c.Limits.Piggyback],
		"limits.piggyback is the size of a header, at least 256 bytes: give a unit, as in 2KiB")
	v.cluster()

	for _, name := range slices.Sorted(maps.Keys(c.Origins)) {
		origin := c.Origins[name]
		v.require(origin.reference == "", origin.Position, fmt.Sprintf("the origin %q needs a URL, such as http://127.0.0.1:3000", name))
		v.pool(origin)
	}
	v.common(&c.Common, &Settings{})
	v.rules(&c.Rules)
	for _, preset := range c.presetsInUse() {
		v.ttlsHiddenByPreset(c.Routes, preset)
	}
	hosts := map[Host]int{}
	for i := range c.Sites {
		site := &c.Sites[i]
		v.require(len(site.Hosts) > 0, site.Position, `a site needs hosts; "*" matches every host`)
		v.require(site.Origin != nil || c.Origin != nil, site.Position, "the site has no origin, and there is none at the top level")
		for _, host := range site.Hosts {
			line, taken := hosts[host]
			v.require(!taken, site.Position, fmt.Sprintf("the host %s belongs to the site on line %d", host, line))
			hosts[host] = site.Line
		}
		v.common(&site.Common, &c.Defaults)
		v.rules(&site.Rules)
		v.ttlsHiddenByPreset(site.Routes, cmp.Or(site.Preset, c.Preset))
	}
	for i := range c.Tests {
		v.test(&c.Tests[i])
	}
	return errors.Join(v.faults...)
}

func (v *validator) common(c *Common, inherited *Settings) {
	v.origin(c.Origin)
	v.settings(&c.Defaults, inherited)
	defaults := c.Defaults.over(inherited)
	for i := range c.Routes {
		r := &c.Routes[i]
		v.origin(r.Origin)
		v.settings(&r.Settings, defaults)
		v.match(r)
		// An internal route hides its paths whatever its position in the list.
		if first := slices.IndexFunc(c.Routes[:i], r.isCoveredBy); first >= 0 && !r.Internal {
			v.require(false, r.Position, fmt.Sprintf(
				"the route is never reached: the one on line %d matches all its requests, and the first match wins", c.Routes[first].Line))
		}
	}
}

// ttlsHiddenByPreset reports TTLs that have no effect, because the preset passes their paths.
func (v *validator) ttlsHiddenByPreset(routes []Route, name Preset) {
	preset, err := name.load()
	if err != nil {
		v.faults = append(v.faults, err)
	}
	for _, r := range routes {
		for _, passing := range preset.Routes {
			if r.Pass == nil && r.setsTTL() && valueOf(passing.Pass) && r.isCoveredBy(passing) {
				v.require(false, r.Position, fmt.Sprintf(
					"the route %q of the preset %s passes these paths, so this TTL has no effect: add pass: false", passing.Name, name))
			}
		}
	}
}

func (v *validator) match(r *Route) {
	others := len(r.Method) + len(r.Cookie) + len(r.Header)
	v.require(len(r.Path)+others > 0, r.Position,
		"a route needs a path, method, cookie or header to match; settings for every request go under defaults")
	const widens = " is an empty list, which would match every request"
	v.require(!isEmptyList(r.Path), v.places[&r.Path], "path"+widens)
	v.require(!isEmptyList(r.Method), v.places[&r.Method], "method"+widens)
	v.require(!isEmptyList(r.Cookie), v.places[&r.Cookie], "cookie"+widens)
	v.require(!isEmptyList(r.Header), v.places[&r.Header], "header"+widens)
	v.require(!r.Internal || len(r.Path) > 0 && others == 0, r.Position,
		"an internal route must match by path alone, because a visitor could get around a method, cookie or header")
}

// isCoveredBy reports whether an earlier route takes, by path alone, all of this one's paths.
func (r *Route) isCoveredBy(earlier Route) bool {
	var paths route.Globs
	for _, p := range earlier.Path {
		paths = append(paths, string(p))
	}
	return len(r.Path) > 0 && earlier.matchesByPathAlone() &&
		!slices.ContainsFunc(r.Path, func(p PathGlob) bool { return !paths.Match(string(p)) })
}

func (r *Route) matchesByPathAlone() bool { return len(r.Method)+len(r.Cookie)+len(r.Header) == 0 }

func isEmptyList[T any](list []T) bool { return list != nil && len(list) == 0 }

func (v *validator) settings(s, inherited *Settings) {
	v.adaptiveTTL(s)
	v.require(!valueOf(s.Pass) || !valueOf(s.KeepFresh), v.places[&s.KeepFresh], "pass stores nothing, so keep_fresh beside it has no effect")
	v.require(!valueOf(s.Pass) || !valueOf(s.Pin), v.places[&s.Pin], "pass stores nothing, so pin beside it has no effect")
	if s.setsTTL() {
		at := cmp.Or(v.places[&s.TTL], v.places[&s.ForceTTL], v.places[&s.AdaptiveTTL])
		v.require(!valueOf(s.Pass), at, "pass stores nothing, so a TTL beside it has no effect")
		v.require(s.Pass != nil || !valueOf(inherited.Pass), at, "the defaults set pass: true, so this TTL has no effect: add pass: false")
		v.require(valueOf(s.TTL) == 0 || valueOf(s.ForceTTL) == 0, at, "force_ttl always applies, so a ttl beside it has no effect")
	}
	v.require(s.OriginTimeout == nil || *s.OriginTimeout > 0, v.places[&s.OriginTimeout], "origin_timeout must be above zero")
	if u := s.UserContext; u.IsOn() {
		v.require(strings.HasPrefix(u.Path, "/") && !strings.ContainsAny(u.Path, " #") && u.Header != "", u.Position,
			"user_context needs a path that starts with a slash, and a header")
	}
	v.keepLists(&s.KeepQuery, &s.KeepCookies)
}

func (v *validator) keepLists(query, cookies *[]Name) {
	v.require(!isEmptyList(*query), v.places[query], `an empty keep_query is unclear: keep_query: "*" keeps all, drop_query: "*" none`)
	v.require(!isEmptyList(*cookies), v.places[cookies], `an empty keep_cookies is unclear: keep_cookies: "*" keeps all, strip_cookies: "*" none`)
}

func (v *validator) origin(o *Origin) {
	switch {
	case o == nil:
	case o.reference == "":
		v.pool(o)
	case len(v.Origins) == 0:
		v.require(false, o.Position, fmt.Sprintf("the origin %q is neither a URL such as http://%s:80 nor a name under origins", o.reference, o.reference))
	default:
		v.require(v.Origins[o.reference] != nil, o.Position, unknownOrigin(o.reference, slices.Sorted(maps.Keys(v.Origins))))
	}
}

func (v *validator) pool(o *Origin) {
	v.require(len(o.URL) > 0 || o.reference != "", o.Position, "the origin has no url")
	servers := slices.Concat(o.URL, o.Backup)
	for i, backup := range o.Backup {
		v.require(!slices.Contains(servers[:len(o.URL)+i], backup), v.places[&o.Backup],
			fmt.Sprintf("backup: %s is already among this origin's servers", backup))
	}
	secure := slices.ContainsFunc(servers, func(u OriginURL) bool { return strings.HasPrefix(strings.ToLower(string(u)), "https:") })
	v.require(secure || o.CA == "" && o.ServerName == "", o.Position, "ca and server_name need an https:// url")
	if h := o.Health; h != nil {
		v.require(strings.HasPrefix(h.Path, "/"), h.Position, "a health check needs a path, such as /healthz")
	}
}

// Resolve follows an origin's name to its pool.
func (c *Config) Resolve(o *Origin) *Origin {
	if o != nil && o.reference != "" {
		return c.Origins[o.reference]
	}
	return o
}

func valueOf[T any](p *T) (value T) {
	if p != nil {
		value = *p
	}
	return value
}
