//go:build soak && linux && !race

package main

import (
	"fmt"
	"hash/fnv"
	"math/rand/v2"
	"net/http"
	"strconv"
	"strings"
	"sync/atomic"
	"time"
)

// A soakResource is a URL at the origin. Each of its bytes follows from its version and from
// whom it is for, so a visitor can work out all that the edge may send.
type soakResource struct {
	kind, target, id string
	size             int
	lines            []string // of its header
	// includes are a template's. With a greeting it also writes the visitor's cookie.
	includes []soakInclude
	greets   bool

	byLanguage, byUser bool
	// ticks is true if its version is the second of the run, and nothing purges it.
	ticks bool
	// A version is confirmed once a hard purge that came after it has been answered.
	version, confirmed atomic.Int64
}

type soakInclude struct {
	*soakResource
	optional bool
}

// soakIdentity is what responses may depend on, beside the URL.
type soakIdentity struct{ host, language, user string }

type soakSite struct {
	began    time.Time
	text     string
	byKind   map[string][]*soakResource
	byTarget map[string]*soakResource
	all      []*soakResource
}

const soakTemplateEnd = "</html>"

func newSoakSite() *soakSite {
	s := &soakSite{began: time.Now(), text: wordSalad(2 << 20), byKind: map[string][]*soakResource{}, byTarget: map[string]*soakResource{}}
	const (
		shared   = "Cache-Control: public, max-age=3600"
		template = `Surrogate-Control: max-age=3600, content="ESI/1.0"`
	)
	s.add("small", 1500, func(n int, r *soakResource) { r.size, r.lines = 100+n%40*300, []string{shared} })
	s.add("large", 8, func(n int, r *soakResource) { r.size, r.lines = 100<<10+n*170<<10, []string{shared} })
	// These have no IDs, so a write to one drops it.
	s.add("plain", 12, func(_ int, r *soakResource) { r.lines = []string{shared} })
	s.add("lenient", 20, func(_ int, r *soakResource) {
		r.lines = []string{"Cache-Control: public, max-age=1, stale-while-revalidate=3600, stale-if-error=3600"}
	})
	s.add("clock", 5, func(_ int, r *soakResource) {
		r.ticks, r.lines = true, []string{"Cache-Control: public, max-age=1, must-revalidate"}
	})
	s.add("translated", 20, func(_ int, r *soakResource) { r.byLanguage, r.lines = true, []string{shared, "Vary: Accept-Language"} })
	s.add("cart", 4, func(_ int, r *soakResource) {
		r.byUser, r.lines = true, []string{"Cache-Control: private", `Surrogate-Control: max-age=3600, cacheid="(,user)"`}
	})
	s.add("account", 4, func(_ int, r *soakResource) { r.byUser, r.lines = true, []string{"Cache-Control: private"} })
	s.add("fragment", 30, func(n int, r *soakResource) { r.size, r.lines = 50+n*90, []string{shared} })
	s.add("box", 6, func(n int, r *soakResource) {
		r.lines, r.includes = []string{template, shared}, []soakInclude{s.part("fragment", n), s.part("fragment", n+6)}
	})
	s.add("page", 12, func(n int, r *soakResource) {
		r.lines = []string{template, shared}
		r.includes = []soakInclude{s.part("fragment", 12+n), s.part("box", n), s.part("plain", n), {s.part("lenient", n).soakResource, true}}
	})
	personal := func(n int, r *soakResource) {
		r.lines, r.greets = []string{template, shared}, n%2 == 1
		r.includes = []soakInclude{s.part("box", n), s.part("cart", n), s.part("translated", n)}
		if n%3 == 2 {
			r.includes = append(r.includes, soakInclude{s.part("account", n).soakResource, true})
		}
	}
	s.add("personal", 12, personal)
	s.add("streamed", 6, personal)
	return s
}

func (s *soakSite) add(kind string, count int, describe func(n int, r *soakResource)) {
	for n := range count {
		r := &soakResource{kind: kind, target: fmt.Sprintf("/%s/%d", kind, n), id: fmt.Sprint(kind, ":", n), size: 900}
		describe(n, r)
		s.byKind[kind], s.byTarget[r.target], s.all = append(s.byKind[kind], r), r, append(s.all, r)
	}
}

func (s *soakSite) part(kind string, n int) soakInclude {
	return soakInclude{soakResource: s.byKind[kind][n%len(s.byKind[kind])]}
}

// find also knows the URLs of an endless crawl, which never change.
func (s *soakSite) find(target string) *soakResource {
	if strings.HasPrefix(target, "/crawl/") {
		return &soakResource{kind: "crawl", target: target, id: target, size: 9000, lines: []string{"Cache-Control: public, max-age=3600"}}
	}
	return s.byTarget[target]
}

// choose favours the first of a kind, so that some are hot and the rest sink to the lower tiers.
func (s *soakSite) choose(random *rand.Rand, kinds []string) *soakResource {
	kind := kinds[random.IntN(len(kinds))]
	if kind == "crawl" {
		return s.find(fmt.Sprint("/crawl/", random.Uint64()))
	}
	x := random.Float64()
	return s.byKind[kind][int(x*x*x*float64(len(s.byKind[kind])))]
}

func (s *soakSite) current(r *soakResource) int64 {
	if r.ticks {
		return int64(time.Since(s.began) / time.Second)
	}
	return r.version.Load()
}

// oldest is the first version that a request which begins now may get.
func (s *soakSite) oldest(r *soakResource) int64 {
	if r.ticks {
		// Its second of life starts when its head arrives, which may take the origin timeout.
		return max(s.current(r)-2, 0)
	}
	return r.confirmed.Load()
}

// content is a resource's own text, without its includes.
func (s *soakSite) content(r *soakResource, who soakIdentity, version int64) string {
	label := r.label(who, version)
	hash := fnv.New32a()
	hash.Write([]byte(label))
	size := r.size + int(hash.Sum32()%64)
	return label + s.text[int(hash.Sum32())%(len(s.text)-size):][:size]
}

func (r *soakResource) label(who soakIdentity, version int64) string {
	label := "{" + who.host + r.target + "@" + strconv.FormatInt(version, 10)
	if r.byLanguage {
		label += ":" + who.language
	}
	if r.byUser {
		label += ":" + who.user
	}
	return label + "}"
}

// source is what the origin sends.
func (s *soakSite) source(r *soakResource, who soakIdentity, version int64) string {
	source := s.content(r, who, version)
	if r.includes == nil {
		return source
	}
	for _, include := range r.includes {
		if source += `<esi:include src="` + include.target; include.optional {
			source += `" onerror="continue`
		}
		source += `"/>`
	}
	if r.greets {
		source += "<esi:vars>$(HTTP_COOKIE{user})</esi:vars>"
	}
	return source + soakTemplateEnd
}

func identityOf(r *http.Request) soakIdentity {
	return soakIdentity{r.Host, r.Header.Get("Accept-Language"), strings.TrimPrefix(r.Header.Get("Cookie"), "user=")}
}
