// Package build makes running things from a validated configuration: the route table, the
// pools of origin servers and the cluster's node.
package build

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/esi-edge/edge/internal/adapt"
	"github.com/esi-edge/edge/internal/config"
	"github.com/esi-edge/edge/internal/httpcache"
	"github.com/esi-edge/edge/internal/httpmsg"
	"github.com/esi-edge/edge/internal/route"
)

// Table builds the routes. It also returns the origins that they use, each once and at its
// [route.Origin.Index]. The lineages are those of what is stored already.
func Table(c *config.Config, earlier ...route.Lineage) (*route.Table, []*config.Origin, error) {
	b := tableBuilder{Config: c}
	var sites []*route.Site
	for i := range c.Sites {
		site, err := b.siteWithDiversions(&c.Sites[i], i)
		if err != nil {
			return nil, nil, err
		}
		sites = append(sites, site)
	}
	if c.Origin != nil {
		fallback, err := b.siteWithDiversions(&config.Site{}, len(c.Sites))
		if err != nil {
			return nil, nil, err
		}
		b.hideInternalRoutes(fallback)
		sites = append(sites, fallback)
	}
	return route.NewTable(sites, earlier...), b.used, nil
}

type tableBuilder struct {
	*config.Config
	used []*config.Origin
}

// hideInternalRoutes has the site for all other hosts hide what any site hides on the same
// origin. Otherwise a made-up Host would reach it.
func (b *tableBuilder) hideInternalRoutes(fallback *route.Site) {
	for _, s := range b.Sites {
		for _, r := range s.Routes {
			if r.Internal && isSameApplication(b.Resolve(cmp.Or(r.Origin, s.Origin, b.Origin)), b.Resolve(b.Origin)) {
				hidden := *fallback.Default
				hidden.Internal, hidden.Match = true, route.Match{Paths: asStrings(r.Path)}
				fallback.Routes = append(fallback.Routes, &hidden)
			}
		}
	}
}

// isSameApplication also holds if a backup leads the requests of one origin to a server of the other.
func isSameApplication(a, b *config.Origin) bool {
	backsUp := func(one, other *config.Origin) bool {
		return slices.ContainsFunc(slices.Concat(other.URL, other.Backup), func(u config.OriginURL) bool { return slices.Contains(one.Backup, u) })
	}
	return slices.Equal(a.URL, b.URL) || backsUp(a, b) || backsUp(b, a)
}

func (b *tableBuilder) siteWithDiversions(given *config.Site, index int) (*route.Site, error) {
	s, err := b.Merge(given)
	if err != nil {
		return nil, err
	}
	rules := b.RulesOf(given)
	digest := route.RulesDigest(rules.Keying())
	build := func(diversion string) *route.Site {
		site := b.site(s, diversion)
		site.Index, site.HTTPSRedirect = index, valueOf(cmp.Or(given.HTTPSRedirect, b.HTTPSRedirect))
		for _, r := range append(slices.Clip(site.Routes), site.Default) {
			r.Rules = digest
		}
		return site
	}
	site := build("")
	site.Diverted = map[string]*route.Site{}
	for _, name := range b.RuleOrigins(&rules) {
		site.Diverted[name] = build(name)
	}
	return site, nil
}

// site has all its routes lead to the origin with the diversion's name, unless that is empty.
func (b *tableBuilder) site(s *config.MergedSite, diversion string) *route.Site {
	// A site's own origin has no name in the keys, so moving it keeps the cache.
	home := b.origin(s.Origin, "")
	if diversion != "" {
		home = b.origin(config.OriginNamed(diversion), diversion)
	}
	site := &route.Site{Hosts: asStrings(s.Hosts), Default: b.route(s.Defaults, home)}
	for _, r := range s.Routes {
		origin := home
		if r.Origin != nil && diversion == "" {
			origin = b.origin(r.Origin, cmp.Or(r.Origin.Reference(), strings.Join(asStrings(r.Origin.URL), " ")))
		}
		built := b.route(&r.Settings, origin)
		built.Name, built.Internal = cmp.Or(r.Name, fmt.Sprintf("line %d", r.Line)), r.Internal
		built.Match, built.PassIf.Paths = match(&r.Route), asStrings(r.PassedPaths)
		for _, guard := range r.Guards {
			built.Guards = append(built.Guards, route.Guard{Match: match(&guard), Unstored: unstored(&guard.Settings)})
		}
		site.Routes = append(site.Routes, built)
	}
	for _, host := range s.IncludeHosts {
		url := host.Scheme + "://" + host.Host
		origin := b.origin(&config.Origin{URL: []config.OriginURL{config.OriginURL(url)}}, url)
		built := b.route(&config.Settings{Pin: new(false)}, origin)
		site.Foreign = append(site.Foreign, route.Foreign{Scheme: host.Scheme, Host: host.Host, Route: built})
	}
	return site
}

func (b *tableBuilder) origin(o *config.Origin, name string) *route.Origin {
	o = b.Resolve(o)
	if !slices.Contains(b.used, o) {
		b.used = append(b.used, o)
	}
	return &route.Origin{Name: name, Index: slices.Index(b.used, o)}
}

func (b *tableBuilder) route(s *config.Settings, origin *route.Origin) *route.Route {
	// A header that the route sets is the same for everyone, so it cannot identify a visitor.
	visitorHeaders := slices.DeleteFunc(asStrings(s.VisitorHeaders), func(name string) bool {
		_, set := s.SetRequestHeaders[config.EditableHeader(name)]
		return set
	})
	ttlHeader := string(valueOf(s.TTLHeader))
	response := edits(s.SetResponseHeaders, s.RemoveResponseHeaders)
	if ttlHeader != "" {
		response.Remove = append(response.Remove, ttlHeader)
	}
	context := userContext(s.UserContext)
	if context != nil {
		response.Remove = append(response.Remove, context.Header)
	}
	shortest, longest := s.AdaptiveTTL.Bounds()
	return &route.Route{
		Name: "default",
		Pass: valueOf(s.Pass),
		PassIf: route.PassIf{
			Cookies: conditions(s.PassCookies), Headers: conditions(s.PassHeaders), Params: conditions(s.PassQuery),
		},
		Unstored:      unstored(s),
		Pin:           pinning(s),
		Piggyback:     valueOf(s.Piggyback),
		Origin:        origin,
		OriginTimeout: time.Duration(cmp.Or(valueOf(s.OriginTimeout), b.OriginTimeout)),
		Lifetime: httpcache.Overrides{
			DefaultTTL:       cmp.Or(longest, time.Duration(valueOf(s.TTL))),
			ForcedTTL:        time.Duration(valueOf(s.ForceTTL)),
			Grace:            time.Duration(valueOf(s.Grace)),
			ErrorGrace:       time.Duration(valueOf(s.ErrorGrace)),
			TTLHeader:        ttlHeader,
			ShareWithCookies: valueOf(s.ShareWithCookies),
		},
		IgnoreDate:    valueOf(s.IgnoreDate),
		Adaptive:      adapt.Bounds{Min: shortest, Max: longest},
		KeepFresh:     valueOf(s.KeepFresh),
		IgnoresWrites: valueOf(s.IgnoreWrites),
		Uncompressed:  s.Compress != nil && !*s.Compress,
		ESI: route.ESI{
			Types: asStrings(s.ESITypes), Holes: valueOf(s.ESIHoles), Stream: valueOf(s.ESIStream),
			EarlyHints: valueOf(s.ESIEarlyHints), InheritQuery: valueOf(s.ESIInheritQuery), Prefetch: valueOf(s.ESIPrefetch),
		},
		Query: route.Query{
			Filter: config.FilterOf(s.DropQuery, s.KeepQuery), Sort: valueOf(s.SortQuery),
		},
		Key: route.Key{
			Cookies: asStrings(s.KeyCookies), Headers: asStrings(s.KeyHeaders),
			VisitorCookies: asStrings(s.VisitorCookies), VisitorHeaders: visitorHeaders,
		},
		Cookies:        config.FilterOf(s.StripCookies, s.KeepCookies),
		IgnoredCookies: asStrings(s.IgnoreCookies),
		CookieHeaders:  cookieHeaders(s.CookieHeaders),
		UserContext:    context,
		StripSetCookie: valueOf(s.StripSetCookie),
		Request:        edits(s.SetRequestHeaders, s.RemoveRequestHeaders),
		Response:       response,
	}
}

func match(r *config.Route) route.Match {
	return route.Match{
		Paths: asStrings(r.Path), Methods: asStrings(r.Method), Cookies: conditions(r.Cookie), Headers: conditions(r.Header),
	}
}

func unstored(s *config.Settings) route.Unstored {
	return route.Unstored{Statuses: asStrings(s.UnstoredStatuses), Headers: conditions(s.UnstoredHeaders)}
}

func pinning(s *config.Settings) route.Pinning {
	switch {
	case s.Pin == nil:
		return route.PinIfAsked
	case *s.Pin:
		return route.PinAll
	}
	return route.PinNone
}

func cookieHeaders(headers map[config.ExactName]config.HeaderName) (list []route.CookieHeader) {
	for _, cookie := range slices.Sorted(maps.Keys(headers)) {
		list = append(list, route.CookieHeader{Cookie: string(cookie), Header: string(headers[cookie])})
	}
	return list
}

func userContext(u *config.UserContext) *route.UserContext {
	if !u.IsOn() {
		return nil
	}
	return &route.UserContext{Path: u.Path, Accept: string(u.Accept), Header: string(u.Header)}
}

func edits(set config.HeaderValues, remove []config.EditableHeader) route.HeaderEdits {
	e := route.HeaderEdits{Remove: asStrings(remove)}
	for _, name := range slices.Sorted(maps.Keys(set)) {
		e.Set = append(e.Set, httpmsg.Field{Name: string(name), Value: string(set[name])})
	}
	return e
}

func conditions(list []config.Condition) (converted []route.Condition) {
	for _, c := range list {
		converted = append(converted, route.Condition(c))
	}
	return converted
}

func asStrings[T ~string](list []T) (converted []string) {
	for _, item := range list {
		converted = append(converted, string(item))
	}
	return converted
}

func valueOf[T bool | config.Duration | config.HeaderName](p *T) (value T) {
	if p != nil {
		value = *p
	}
	return value
}
