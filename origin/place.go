package origin

import (
	"errors"
	"net/http"
	"net/url"
	"slices"
	"strings"

	"github.com/esi-edge/edge/fragcache"
	"github.com/esi-edge/edge/internal/httpmsg"
	"github.com/esi-edge/edge/invalidator"
)

// place is the URL of a page, for purges by URL. Those from a cluster must reach this cache too, or an
// edge would fetch from it the page that it has just dropped.
type place struct {
	path  string // decoded
	hosts []string
	// params are those of the query that the key holds, each with its values sorted.
	params url.Values
	rule   *Rule // nil if the page has come from a peer or the disk
}

// placeOf copies what it keeps, or a few bytes would hold a whole target in memory.
func placeOf(r *http.Request, rule *Rule) *place {
	p := &place{path: strings.Clone(r.URL.Path), hosts: append([]string{r.Host}, r.Header["X-Forwarded-Host"]...), rule: rule}
	if r.URL.RawQuery == "" {
		return p
	}
	p.params = url.Values{}
	for name, values := range r.URL.Query() {
		if rule.keysOn(FromParam, name) || rule.keysOn(FromParamList, name) || rule.keysOn(FromParam, "*") {
			slices.Sort(values)
			for i, value := range values {
				values[i] = strings.Clone(value)
			}
			p.params[strings.Clone(name)] = values
		}
	}
	return p
}

func (p *place) size() int64 {
	size := 96 + int64(len(p.path)) + sizeOfTexts(p.hosts)
	for name, values := range p.params {
		size += 320/int64(len(p.params)) + 64 + int64(len(name)) + sizeOfTexts(values)
	}
	return size
}

func (p *place) isOn(host string) bool {
	return host == "" || slices.ContainsFunc(p.hosts, func(own string) bool { return httpmsg.SameHost(host, own) })
}

// answers reports whether the page could answer a query. It ignores parameters that the key does not
// hold: an edge may have stripped them.
func (p *place) answers(query url.Values) bool {
	for name, values := range p.params {
		if !slices.Equal(values, slices.Sorted(slices.Values(query[name]))) {
			return false
		}
	}
	return true
}

type pageRange = fragcache.Range[*cell[any]]

// pagesPurgedBy selects at least the pages that an edge could fill a matching response from.
// Regular expressions are not tried, since one page here answers many URLs.
func pagesPurgedBy(m *invalidator.Message) (ranges []pageRange) {
	for _, target := range m.URLs {
		ranges = append(ranges, pagesAt(target, false))
	}
	for _, prefix := range m.Prefixes {
		ranges = append(ranges, pagesAt(prefix, true))
	}
	for i := range m.Patterns {
		if p := &m.Patterns[i]; len(p.IDs) == 0 {
			ranges = append(ranges, pagesAt(p.Prefix, true))
		}
	}
	return ranges
}

// A range's recipe is one of these and its target. They are part of the disk's format.
const urlRecipe, prefixRecipe = "url ", "prefix "

func revivePages(recipe string) (pageRange, error) {
	if target, isURL := strings.CutPrefix(recipe, urlRecipe); isURL {
		return pagesAt(target, false), nil
	}
	if target, isPrefix := strings.CutPrefix(recipe, prefixRecipe); isPrefix {
		return pagesAt(target, true), nil
	}
	return pageRange{}, errors.New("origin: the recipe is of an unknown kind")
}

func pagesAt(target string, isPrefix bool) pageRange {
	recipe := urlRecipe + target
	if isPrefix {
		recipe = prefixRecipe + target
	}
	target, _, _ = strings.Cut(target, "#")
	at := httpmsg.URL{Target: target}
	if !strings.HasPrefix(target, "/") {
		at, _ = httpmsg.SplitURL(target)
	}
	rawPath, rawQuery, hasQuery := strings.Cut(at.Target, "?")
	query, _ := url.ParseQuery(rawQuery)
	r := pageRange{Prefix: isPrefix && !hasQuery, Size: len(target), Recipe: recipe, Where: func(c *cell[any]) bool {
		return c.place != nil && c.place.isOn(at.Host) && (isPrefix || c.place.answers(query))
	}}
	var err error
	if r.Name, err = url.PathUnescape(rawPath); err != nil { // a prefix may end inside an escape
		r.Name, _, _ = strings.Cut(rawPath, "%")
		r.Prefix = true
	}
	if r.Name == "" {
		r.Name = "/"
	}
	return r
}
