package route

import (
	"iter"
	"maps"
	"net/http"
	"slices"
	"strings"

	"github.com/esi-edge/edge/internal/httpcache"
	"github.com/esi-edge/edge/internal/httpmsg"
)

// Table is every site. It does not change once it is made.
type Table struct {
	sites    []*Site
	byHost   map[string]*Site
	patterns []hostPattern // longest first
	queries  []*Query
	byPrint  map[string]*Route
	digest   string
}

type hostPattern struct {
	glob string
	site *Site
}

// Site is the routes of some hosts.
type Site struct {
	// Hosts are names without a port, in lower case, with * as a wildcard. A site
	// without any takes the hosts that no other site has.
	Hosts Globs
	// Routes are tried in order; Default takes the rest.
	Routes  []*Route
	Default *Route
	// Foreign lists the other hosts that this site's pages may include from.
	Foreign []Foreign
	// HTTPSRedirect sends its plain visitors to HTTPS.
	HTTPSRedirect bool
	// Index is its place among the sites of the configuration. The site for all other hosts comes last.
	Index int
	// Diverted has the same site once more for each origin that a rule may choose, with all routes leading there.
	Diverted map[string]*Site

	// UserContexts are those of its routes.
	UserContexts []UserContext

	hasInternal bool
	home        *Site // of one that is diverted
	ambiguous   *Route
}

// Foreign is a host that is reached only by includes.
type Foreign struct {
	Scheme, Host string
	Route        *Route
}

// NewTable takes ownership of the sites. Its routes take over those of the earlier fingerprints whose
// entries they can use.
func NewTable(sites []*Site, earlier ...Lineage) *Table {
	t := &Table{sites: slices.Clip(sites), byHost: map[string]*Site{}, byPrint: map[string]*Route{}}
	var fallback []hostPattern
	for _, site := range sites {
		for _, r := range site.Routes {
			site.hasInternal = site.hasInternal || r.Internal
		}
		for _, host := range site.Hosts {
			if strings.Contains(host, "*") {
				t.patterns = append(t.patterns, hostPattern{host, site})
			} else if t.byHost[host] == nil {
				t.byHost[host] = site
			}
		}
		if len(site.Hosts) == 0 {
			fallback = append(fallback, hostPattern{"*", site})
		}
	}
	slices.SortStableFunc(t.patterns, func(a, b hostPattern) int { return len(b.glob) - len(a.glob) })
	t.patterns = append(t.patterns, fallback...)
	for _, site := range sites {
		for _, name := range slices.Sorted(maps.Keys(site.Diverted)) {
			site.Diverted[name].home = site
			t.sites = append(t.sites, site.Diverted[name])
		}
	}
	for _, site := range t.sites {
		for _, r := range site.all() {
			if r.UserContext == nil {
				continue
			}
			r.contextLookup = r.newContextLookup()
			if !slices.Contains(site.UserContexts, *r.UserContext) {
				site.UserContexts = append(site.UserContexts, *r.UserContext)
			}
		}
	}
	inherit(slices.Collect(t.Routes()), earlier)
	for r := range t.Routes() {
		r.seal()
		t.byPrint[r.fingerprint] = r
		if !slices.ContainsFunc(t.queries, r.Query.equal) {
			t.queries = append(t.queries, &r.Query)
		}
	}
	for _, site := range t.sites {
		site.ambiguous = site.Default.twin(httpcache.ByAmbiguousPath)
	}
	t.digest = digestOf(list(sites, (*Site).keyingText))
	return t
}

// Digest is the same for two tables only if they give every request the same key. It is as long as a
// fingerprint. Equal configurations may differ in it, since a fingerprint can be inherited.
func (t *Table) Digest() string { return t.digest }

func (s *Site) keyingText() string {
	return tuple(texts(s.Hosts), list(s.all(), func(r *Route) string {
		return tuple(matchText(&r.Match), pair(r.fingerprint, fingerprintOf(r)))
	}))
}

// Queries returns each of the ways in which a route rewrites queries, or does not.
func (t *Table) Queries() []*Query { return t.queries }

// ByFingerprint returns one of the routes that have a fingerprint, or nil.
func (t *Table) ByFingerprint(fingerprint string) *Route { return t.byPrint[fingerprint] }

// Routes yields every route of every site.
func (t *Table) Routes() iter.Seq[*Route] {
	return func(yield func(*Route) bool) {
		for _, site := range t.sites {
			for _, r := range site.all() {
				if !yield(r) || r.contextLookup != nil && !yield(r.contextLookup) {
					return
				}
			}
		}
	}
}

func (s *Site) all() []*Route {
	all := append([]*Route{s.Default}, s.Routes...)
	for _, foreign := range s.Foreign {
		all = append(all, foreign.Route)
	}
	return all
}

// Site returns the site for a Host header, or nil.
func (t *Table) Site(arena *httpmsg.Arena, host string) *Site {
	if len(t.sites) == 1 && len(t.sites[0].Hosts) == 0 {
		return t.sites[0]
	}
	name, _ := httpmsg.SplitHost(host)
	name = arena.String(func(dst []byte) []byte { return httpmsg.AppendLower(dst, strings.TrimSuffix(name, ".")) })
	if site := t.byHost[name]; site != nil {
		return site
	}
	for _, pattern := range t.patterns {
		if matchGlob(pattern.glob, name, exactCase) {
			return pattern.site
		}
	}
	return nil
}

// Via returns the site whose routes lead to the origin that a rule has chosen, if one has.
func (s *Site) Via(origin string) *Site {
	if s.home != nil {
		s = s.home
	}
	if origin == "" {
		return s
	}
	return s.Diverted[origin]
}

// Route returns the first route that a request matches. Origins disagree on what a
// path such as /account/..%2Fstatic/a.css means, so if its readings lead to different
// routes it is passed, under the site's default.
func (s *Site) Route(arena *httpmsg.Arena, method, target string, header httpmsg.Header) *Route {
	path, query := httpmsg.SplitTarget(target)
	r := s.routeOfPath(arena, method, path, header)
	if method != http.MethodGet && method != http.MethodHead {
		return r.Uncached()
	}
	return r.orPassing(arena, path, query, header)
}

func (s *Site) routeOfPath(arena *httpmsg.Arena, method, path string, header httpmsg.Header) *Route {
	if len(s.Routes) == 0 {
		return s.Default
	}
	literal := literalPath(arena, path)
	r := s.first(method, literal, header)
	if hasOneReading(path) {
		return r
	}
	for _, reading := range readings(arena, path) {
		if reading != literal && s.first(method, reading, header) != r {
			return s.ambiguous
		}
	}
	return r
}

func (s *Site) first(method, path string, header httpmsg.Header) *Route {
	for _, r := range s.Routes {
		if r.Match.matchesPath(path) && r.Match.matchesRest(method, header) {
			return r
		}
	}
	return s.Default
}

// RoutesAlike reports whether every GET of a target takes the same route, whatever its header.
func (s *Site) RoutesAlike(arena *httpmsg.Arena, target string) bool {
	path, _ := httpmsg.SplitTarget(target)
	literal := literalPath(arena, path)
	for _, r := range s.Routes {
		if m := &r.Match; m.matchesPath(literal) && m.matchesMethod(http.MethodGet) {
			return len(m.Cookies)+len(m.Headers) == 0 && !r.PassIf.readsHeader() && hasOneReading(path)
		}
	}
	return !s.Default.PassIf.readsHeader() && (len(s.Routes) == 0 || hasOneReading(path))
}

// Deciders returns what in a request, beside its URL, may have sent it to one origin or
// set of request headers and not another. Caches beyond the edge cannot know of that. It is
// personal if that is a cookie, or headers that Vary cannot name.
func (s *Site) Deciders(chosen *Route, method, target string) (headers []string, personal bool) {
	path, _ := httpmsg.SplitTarget(target)
	for _, r := range s.Routes {
		m := &r.Match
		diverts := r.Origin.Name != s.Default.Origin.Name || !slices.Equal(r.Request.Set, s.Default.Request.Set)
		if diverts && m.matchesMethod(method) && m.matchesPath(LiteralPath(path)) {
			personal = personal || len(m.Cookies) > 0
			for _, c := range m.Headers {
				if strings.Contains(c.Name, "*") {
					personal = true
				} else {
					headers = append(headers, c.Name)
				}
			}
		}
		if chosen.isOrIsTwinOf(r) {
			break
		}
	}
	return headers, personal
}

// ForeignRoute returns the route for an include of another host, or nil if the site
// does not list that host.
func (s *Site) ForeignRoute(scheme, host string) *Route {
	for _, foreign := range s.Foreign {
		if foreign.Scheme == scheme && strings.EqualFold(foreign.Host, host) {
			return foreign.Route
		}
	}
	return nil
}
