//go:build peers

package varnish

import (
	"flag"
	"fmt"
	"hash/crc32"
	"math/rand/v2"
	"net/http"
	"slices"
	"strings"
)

var seed = flag.Uint64("seed", 1, "chooses the requests")

// balancer is the one source that edge trusts to say X-Forwarded-Proto.
const balancer = "127.0.0.70"

// What every site is asked, besides its own words.
var (
	stockPaths   = []string{"/page/*", "/*", "/a/b/*.html", "/theme/*.css", "/photo/*.jpg"}
	stockQueries = []string{"a=1", "b=2", "q=two+words", "q=caf%C3%A9", "utm_source=mail", "utm_campaign=may"}
	stockCookies = []string{"_ga=GA1.2", "_gid=7", "session=ann", "session=bob", "theme=dark"}
	stockHeaders = []string{
		"Accept-Encoding: gzip", "Accept-Encoding: gzip, deflate", "Accept-Language: de-CH", "Accept-Language: fr", "Accept: text/html",
		"User-Agent: Mozilla/5.0 (iPhone)", "Authorization: Bearer t1", "Referer: https://site.example/", "X-Forwarded-For: 192.0.2.7",
	}
	stockMethods = []string{"HEAD", "HEAD", "POST", "POST", "PUT", "DELETE", "OPTIONS", "PATCH", "PROPFIND"}
	sources      = []string{"127.0.0.1", "127.0.0.2", "127.0.0.9", "127.0.0.10", "127.0.0.20", "127.0.0.40", "127.0.0.130", "127.0.0.200"}
)

type request struct {
	method, host, path, source string
	query, cookies, headers    []string
	// late marks a request for what may have expired.
	late bool
}

func (r request) target() string {
	if len(r.query) == 0 {
		return r.path
	}
	return r.path + "?" + strings.Join(r.query, "&")
}

func (r request) header() http.Header {
	h := http.Header{"User-Agent": {"Mozilla/5.0 (X11)"}}
	for _, line := range r.headers {
		name, value, _ := strings.Cut(line, ": ")
		h.Set(name, value)
	}
	if len(r.cookies) > 0 {
		h.Set("Cookie", strings.Join(r.cookies, "; "))
	}
	return h
}

func (r request) String() string {
	text := fmt.Sprintf("%s %s%s from %s", r.method, r.host, r.target(), r.source)
	if len(r.cookies) > 0 {
		text += " | Cookie: " + strings.Join(r.cookies, "; ")
	}
	return strings.Join(append([]string{text}, r.headers...), " | ")
}

// generator makes requests in episodes. Each has a path of its own, so that a difference in one does not echo through the rest.
type generator struct {
	*rand.Rand
	site     *site
	episodes int
}

func generate(s *site) []request {
	g := generator{Rand: rand.New(rand.NewPCG(*seed, uint64(crc32.ChecksumIEEE([]byte(s.name))))), site: s}
	// What expires comes last, since it leaves fetches running in the background.
	return slices.Concat(g.everyWord(), g.atRandom(), g.purges(), g.expiries())
}

// everyWord makes sure that each of the site's own words is tried, whatever the seed.
func (g *generator) everyWord() (requests []request) {
	for _, path := range g.site.paths {
		for _, trait := range []string{"plain", "setcookie", "s404"} {
			page := g.page(path, trait)
			other := g.vary(page)
			requests = append(requests, page, page, other)
		}
	}
	for _, path := range []string{stockPaths[0], g.pick(g.site.paths, stockPaths)} {
		page := g.page(path, "public")
		requests = append(requests, page)
		for _, word := range g.site.cookies {
			alone, among := page, page
			alone.cookies, among.cookies = []string{word}, []string{"_ga=GA1.2", word, "theme=dark"}
			requests = append(requests, alone, alone, among)
		}
		for _, word := range g.site.headers {
			r := page
			r.headers = []string{word}
			requests = append(requests, r.routed(), r.routed())
		}
		for _, word := range g.site.queries {
			r := page
			r.query = []string{word}
			requests = append(requests, r, r)
		}
	}
	return requests
}

func (g *generator) atRandom() (requests []request) {
	common := []string{"plain", "public", "public"}
	if g.site.says("do_esi") {
		common[0] = "esi"
	}
	for _, trait := range slices.Concat(traitNames(), traitNames(), slices.Repeat(common, 12)) {
		first := g.fresh(trait)
		for range g.IntN(4) {
			first = g.vary(first)
		}
		second, third := g.vary(first), g.vary(first)
		requests = append(requests, first, first, second, second, third, first)
	}
	return requests
}

// purges reads two pages before and after each purge, which comes from addresses within and without the ACLs.
func (g *generator) purges() (requests []request) {
	for _, purge := range g.site.purges {
		for _, source := range []string{"127.0.0.1", "127.0.0.1", "127.0.0.2", "127.0.0.9", "127.0.0.20", "127.0.0.130"} {
			page, other := g.fresh("public"), g.fresh("public")
			requests = append(requests, page, other, purgeOf(page, purge, source), page, other)
		}
	}
	return requests
}

func (g *generator) expiries() (requests []request) {
	var expired []request
	for range 4 {
		page := g.fresh("brief")
		if strings.Contains(page.path, "brief") {
			requests = append(requests, page)
			page.late = true
			expired = append(expired, page)
		}
	}
	return append(requests, expired...)
}

func (g *generator) fresh(trait string) request {
	return g.page(g.pick(g.site.paths, stockPaths), trait)
}

func (g *generator) page(path, trait string) request {
	g.episodes++
	path = strings.Replace(path, "*", fmt.Sprint(trait, "-", g.episodes), 1)
	return request{method: http.MethodGet, host: g.pick(g.site.hosts, nil), path: path, source: g.pick(nil, sources)}
}

// pick prefers the site's own words.
func (g *generator) pick(own, stock []string) string {
	if len(own) > 0 && (len(stock) == 0 || g.IntN(5) < 3) {
		stock = own
	}
	return stock[g.IntN(len(stock))]
}

// vary changes one thing.
func (g *generator) vary(r request) request {
	switch n := g.IntN(20); {
	case n < 6:
		r.cookies = g.with(r.cookies, g.pick(g.site.cookies, stockCookies), "=")
	case n < 12:
		r.headers = g.with(r.headers, g.pick(g.site.headers, stockHeaders), ":")
	case n < 16:
		r.query = g.with(r.query, g.pick(g.site.queries, stockQueries), "=")
	case n < 17:
		r.source = g.pick(nil, sources)
	case n < 18:
		r.host = g.pick(g.site.hosts, nil) + g.pick(nil, []string{"", ":8000"})
	default:
		r.method = g.pick(nil, stockMethods)
	}
	return r.routed()
}

// routed makes a request come from the load balancer if it has that one's header.
func (r request) routed() request {
	if r.header().Get("X-Forwarded-Proto") != "" {
		r.source = balancer
	}
	return r
}

// with puts the item anywhere in a copy of the list, in place of one with its name.
func (g *generator) with(list []string, item, separator string) []string {
	name, _, _ := strings.Cut(item, separator)
	list = slices.DeleteFunc(slices.Clone(list), func(other string) bool { return strings.HasPrefix(other+separator, name+separator) })
	return slices.Insert(list, g.IntN(len(list)+1), item)
}

func purgeOf(page request, line, source string) request {
	words := strings.SplitN(line, " ", 3)
	purge := request{method: words[0], host: page.host, path: strings.Replace(words[1], "URL", page.path, 1), source: source}
	if len(words) == 3 {
		purge.headers = strings.Split(words[2], " | ")
	}
	return purge
}
