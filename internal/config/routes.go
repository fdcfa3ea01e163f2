package config

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/esi-edge/edge/internal/httpcache"
	"github.com/esi-edge/edge/internal/httpmsg"
	"github.com/esi-edge/edge/internal/route"
)

// Table builds the routes of a validated configuration. It also returns the origins that
// they use, each once and at its [route.Origin.Index].
func (c *Config) Table() (*route.Table, []*Origin, error) {
	b := tableBuilder{Config: c}
	var sites []*route.Site
	for i := range c.Sites {
		sites = append(sites, b.site(&c.Sites[i]))
	}
	if c.Origin != nil {
		sites = append(sites, b.fallback())
	}
	if b.err != nil {
		return nil, nil, b.err
	}
	return route.NewTable(sites), b.used, nil
}

type tableBuilder struct {
	*Config
	used []*Origin
	err  error
}

// fallback is the site for all other hosts. It hides what any site hides on the same
// origin, or a made-up Host would reach it.
func (b *tableBuilder) fallback() *route.Site {
	fallback := b.site(&Site{})
	for _, s := range b.Sites {
		for _, r := range s.Routes {
			if r.Internal && slices.Equal(b.resolve(cmp.Or(r.Origin, s.Origin, b.Origin)).URL, b.resolve(b.Origin).URL) {
				hidden := *fallback.Default
				hidden.Internal, hidden.Match = true, route.Match{Paths: asStrings(r.Path)}
				fallback.Routes = append(fallback.Routes, &hidden)
			}
		}
	}
	return fallback
}

func (b *tableBuilder) site(s *Site) *route.Site {
	preset, err := cmp.Or(s.Preset, b.Preset).load()
	b.err = cmp.Or(b.err, err)
	// A site's own origin has no name in the keys, so moving it keeps the cache.
	home := b.origin(cmp.Or(s.Origin, b.Origin), "")
	site := &route.Site{Hosts: asStrings(s.Hosts), Default: b.route(preset.Defaults.extendedBy(&b.Defaults, &s.Defaults), home)}
	add := func(r *Route, settings *Settings) *route.Route {
		origin := home
		if r.Origin != nil {
			origin = b.origin(r.Origin, cmp.Or(r.Origin.reference, strings.Join(asStrings(r.Origin.URL), " ")))
		}
		built := b.route(settings, origin)
		built.Name, built.Internal = cmp.Or(r.Name, fmt.Sprintf("line %d", r.Line)), r.Internal
		built.Match = r.match()
		site.Routes = append(site.Routes, built)
		return built
	}
	for _, r := range slices.Concat(s.Routes, b.Routes) {
		// A route for "/*" or for a cookie is not meant to bring the checkout into the cache,
		// nor a logged-in visitor's page.
		built := add(&r, preset.Defaults.extendedBy(&b.Defaults, &s.Defaults, &r.Settings))
		if built.Guards = preset.guardsFor(&r); r.Pass == nil {
			built.PassIf.Paths = preset.passedPaths()
		}
	}
	for _, r := range preset.Routes {
		add(&r, r.inPreset(preset.Defaults, &b.Defaults, &s.Defaults))
	}
	for _, host := range slices.Concat(s.IncludeHosts, b.IncludeHosts) {
		url := host.Scheme + "://" + host.Host
		origin := b.origin(&Origin{URL: []OriginURL{OriginURL(url)}}, url)
		site.Foreign = append(site.Foreign, route.Foreign{Scheme: host.Scheme, Host: host.Host, Route: b.route(&Settings{Pin: new(false)}, origin)})
	}
	return site
}

func (b *tableBuilder) origin(o *Origin, name string) *route.Origin {
	o = b.resolve(o)
	if !slices.Contains(b.used, o) {
		b.used = append(b.used, o)
	}
	return &route.Origin{Name: name, Index: slices.Index(b.used, o)}
}

// Fault places an error at the origin's line in the file.
func (o *Origin) Fault(err error) error { return o.fault(err.Error()) }

func (b *tableBuilder) route(s *Settings, origin *route.Origin) *route.Route {
	// A header that the route sets is the same for everyone, so it names nobody.
	visitorHeaders := slices.DeleteFunc(asStrings(s.VisitorHeaders), func(name string) bool {
		_, set := s.SetRequestHeaders[EditableHeader(name)]
		return set
	})
	ttlHeader := string(valueOf(s.TTLHeader))
	response := edits(s.SetResponseHeaders, s.RemoveResponseHeaders)
	if ttlHeader != "" {
		response.Remove = append(response.Remove, ttlHeader)
	}
	context := s.UserContext.forRoute()
	if context != nil {
		response.Remove = append(response.Remove, context.Header)
	}
	return &route.Route{
		Name:          "default",
		Pass:          valueOf(s.Pass),
		PassIf:        route.PassIf{Cookies: conditions(s.PassCookies), Headers: conditions(s.PassHeaders), Params: conditions(s.PassQuery)},
		Unstored:      s.unstored(),
		Pin:           s.pinning(),
		Piggyback:     valueOf(s.Piggyback),
		Origin:        origin,
		OriginTimeout: time.Duration(cmp.Or(valueOf(s.OriginTimeout), b.OriginTimeout)),
		Lifetime: httpcache.Overrides{
			DefaultTTL:       cmp.Or(s.AdaptiveTTL.bounds().Max, time.Duration(valueOf(s.TTL))),
			ForcedTTL:        time.Duration(valueOf(s.ForceTTL)),
			Grace:            time.Duration(valueOf(s.Grace)),
			ErrorGrace:       time.Duration(valueOf(s.ErrorGrace)),
			TTLHeader:        ttlHeader,
			ShareWithCookies: valueOf(s.ShareWithCookies),
		},
		Adaptive:  s.AdaptiveTTL.bounds(),
		KeepFresh: valueOf(s.KeepFresh),
		ESI: route.ESI{
			Types: asStrings(s.ESITypes), Holes: valueOf(s.ESIHoles), Stream: valueOf(s.ESIStream), EarlyHints: valueOf(s.ESIEarlyHints),
			InheritQuery: valueOf(s.ESIInheritQuery), Prefetch: valueOf(s.ESIPrefetch),
		},
		Query: route.Query{Filter: route.Filter{Drop: asStrings(s.DropQuery), Keep: asStrings(s.KeepQuery)}, Sort: valueOf(s.SortQuery)},
		Key: route.Key{
			Cookies: asStrings(s.KeyCookies), Headers: asStrings(s.KeyHeaders),
			VisitorCookies: asStrings(s.VisitorCookies), VisitorHeaders: visitorHeaders,
		},
		Cookies:        route.Filter{Drop: asStrings(s.StripCookies), Keep: asStrings(s.KeepCookies)},
		IgnoredCookies: asStrings(s.IgnoreCookies),
		CookieHeaders:  cookieHeaders(s.CookieHeaders),
		UserContext:    context,
		StripSetCookie: valueOf(s.StripSetCookie),
		Request:        edits(s.SetRequestHeaders, s.RemoveRequestHeaders),
		Response:       response,
	}
}

func (r *Route) match() route.Match {
	return route.Match{Paths: asStrings(r.Path), Methods: asStrings(r.Method), Cookies: conditions(r.Cookie), Headers: conditions(r.Header)}
}

func (s *Settings) unstored() route.Unstored {
	return route.Unstored{Statuses: asStrings(s.UnstoredStatuses), Headers: conditions(s.UnstoredHeaders)}
}

func (s *Settings) pinning() route.Pinning {
	switch {
	case s.Pin == nil:
		return route.PinIfAsked
	case *s.Pin:
		return route.PinAll
	}
	return route.PinNone
}

func cookieHeaders(headers map[ExactName]HeaderName) (list []route.CookieHeader) {
	for _, cookie := range slices.Sorted(maps.Keys(headers)) {
		list = append(list, route.CookieHeader{Cookie: string(cookie), Header: string(headers[cookie])})
	}
	return list
}

func (u *UserContext) forRoute() *route.UserContext {
	if u == nil || u.off {
		return nil
	}
	return &route.UserContext{Path: u.Path, Accept: string(u.Accept), Header: string(u.Header)}
}

func edits(set map[EditableHeader]HeaderValue, remove []EditableHeader) route.HeaderEdits {
	e := route.HeaderEdits{Remove: asStrings(remove)}
	for _, name := range slices.Sorted(maps.Keys(set)) {
		e.Set = append(e.Set, httpmsg.Field{Name: string(name), Value: string(set[name])})
	}
	return e
}

func conditions(list []Condition) (converted []route.Condition) {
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

// URLs returns the origin's servers.
func (o *Origin) URLs() []string { return asStrings(o.URL) }
