package inspect

import (
	"cmp"
	"fmt"
	"time"

	"github.com/esi-edge/edge/internal/assemble"
	"github.com/esi-edge/edge/internal/cachekey"
	"github.com/esi-edge/edge/internal/explain"
	"github.com/esi-edge/edge/internal/httpcache"
)

// limiter finds the parts that are to blame for each directive of a page's Cache-Control.
type limiter struct {
	*reporter
	found []explain.Limit
}

func (r *reporter) limits(root *explain.Part, streamed bool) []explain.Limit {
	l, t, page := limiter{reporter: r}, r.trace, r.served.Page.Policy()
	if streamed {
		l.add("private, no-store", []*explain.Part{root}, "the page is streamed (esi_stream), so its headers are sent before its parts are fetched")
		return l.found
	}
	l.blame("private", l.whyPrivate, func(own *httpcache.Downstream) bool { return own.Private })
	if t.reader != nil {
		l.add("private", r.parts[t.reader], "a variable in it reads "+l.whatIsRead())
	}
	switch {
	case page.NoStore:
		l.blame("no-store", whyNoStore, func(own *httpcache.Downstream) bool { return own.NoStore })
		l.add("no-store", r.swallowed, "it failed, and a page with a missing part must not be cached")
	case page.NoCache:
		l.blame("no-cache", whyNoCache, func(own *httpcache.Downstream) bool { return own.NoCache })
	default:
		l.blameLifetime(&page)
	}
	return l.found
}

func (l *limiter) whatIsRead() string {
	switch s := l.steps[l.trace.reader]; {
	case s != nil && len(s.cookiesRead) > 0:
		return theCookies(s.cookiesRead)
	case l.trace.readHeader != "":
		return "the header " + l.trace.readHeader
	}
	return "the visitor's address"
}

func (l *limiter) blameLifetime(page *httpcache.Downstream) {
	l.blame(fmt.Sprint("max-age=", int64(page.MaxAge/time.Second)), whyShortest,
		func(own *httpcache.Downstream) bool { return own.MaxAge == page.MaxAge })
	if !page.Private && page.SharedMaxAge/time.Second != page.MaxAge/time.Second {
		l.blame(fmt.Sprint("s-maxage=", int64(page.SharedMaxAge/time.Second)), whyShortest,
			func(own *httpcache.Downstream) bool { return own.SharedMaxAge == page.SharedMaxAge })
	}
	l.blame("must-revalidate", func(*assemble.Part) string { return "it says must-revalidate" },
		func(own *httpcache.Downstream) bool { return own.MustRevalidate })
}

// blame names the parts that would cause a directive, each all by itself.
func (l *limiter) blame(directive string, why func(*assemble.Part) string, causes func(*httpcache.Downstream) bool) {
	var parts []*explain.Part
	var first *assemble.Part
	seen := map[*explain.Part]bool{}
	for i := range l.served.Page.Documents {
		document, own := &l.served.Page.Documents[i], httpcache.Unrestricted()
		document.Restrict(&own, l.served.AssembledAt)
		if !causes(&own) {
			continue
		}
		for _, part := range l.parts[document.Object] {
			if !seen[part] {
				parts, first, seen[part] = append(parts, part), cmp.Or(first, document), true
			}
		}
	}
	if first != nil {
		l.add(directive, parts, why(first))
	}
}

func (l *limiter) add(directive string, parts []*explain.Part, why string) {
	if len(parts) == 0 {
		return
	}
	for _, part := range parts {
		part.Limiting = true
	}
	l.found = append(l.found, explain.Limit{Directive: directive, URL: parts[0].URL, Why: why, Others: len(parts) - 1})
}

func (l *limiter) whyPrivate(part *assemble.Part) string {
	o := part.Object
	switch {
	case httpcache.DownstreamOf(o.Original(), o.Policy.Born).Private:
		return "it says private"
	case len(o.SetCookies) > 0:
		return "it sets " + theCookies(cookiesSetBy(o.SetCookies))
	}
	if terms := personalTerms(l.parts[o][0].Key); terms != "" {
		return "its cache key includes " + terms
	}
	switch credentials := l.steps[o].credentials; {
	case credentials != "" && !o.Shared:
		return "it was fetched for a request with " + credentials + ", and is not stored for everyone"
	case credentials != "":
		return "its route or its cacheid rule is chosen by cookies or credentials, and the request has " + credentials
	}
	return "its route or its cacheid rule is chosen by cookies or credentials"
}

// personalTerms names what in a key may tell one visitor from another.
func personalTerms(key *explain.Key) string {
	if key == nil {
		return ""
	}
	var terms []string
	for _, term := range key.Terms {
		if term.Kind == explain.Cookie || !cachekey.DescribesClient(term.Name) {
			terms = append(terms, "the "+string(term.Kind)+" "+term.Name)
		}
	}
	return listed(terms)
}

func whyNoStore(part *assemble.Part) string {
	if part.NoStore {
		return "its esi:include says no-store"
	}
	return "it says no-store"
}

func whyNoCache(part *assemble.Part) string {
	if httpcache.ParseDirectives(part.Object.Original()).NoCache {
		return "it says no-cache"
	}
	return "it gives browsers no TTL: send max-age in Cache-Control, or Expires"
}

func whyShortest(part *assemble.Part) string {
	if part.Stale {
		return "it is stale"
	}
	return "it is the part that expires first"
}
