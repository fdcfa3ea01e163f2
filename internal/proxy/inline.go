package proxy

import (
	"context"
	"net/http"
	"strings"
	"time"

	"github.com/esi-edge/edge/esi"
	"github.com/esi-edge/edge/internal/assemble"
	"github.com/esi-edge/edge/internal/cachekey"
	"github.com/esi-edge/edge/internal/engine"
	"github.com/esi-edge/edge/internal/httpmsg"
	"github.com/esi-edge/edge/internal/store"
)

// An inline fragment is not copied out of its page. The cache records only which page is its
// source, and an include looks that page up as this visitor would. So the fragment has the page's
// key, lifetime and IDs, and cannot be shared more widely or outlive it.

// maxInlines is how many of one page's inline fragments other pages can include.
const maxInlines = 1000

func inlineKey(key []byte, r *engine.Request) []byte {
	return cachekey.AppendPart(cachekey.AppendPart(append(key[:0], store.InlineKey), r.Scope), r.Target)
}

// learnTemplate records the inline fragments of a template that has just been stored.
func (p *Proxy) learnTemplate(f *engine.Fill, o *store.Object, refused error) {
	if refused != nil || o.Template == nil {
		return
	}
	e, page := p.engine, f.Request
	if warnings := o.Template.Warnings(); len(warnings) > 0 && !f.Replaces() {
		e.Logger.Warn("part of a template is unsupported, and is ignored", "url", page.URL(), "error", warnings[0])
	}
	if o.Status != http.StatusOK {
		return
	}
	var arena httpmsg.Arena
	inlines := o.Template.Inlines()
	for _, inline := range inlines[:min(len(inlines), maxInlines)] {
		url, err := httpmsg.Resolve(&arena, page.Target, inline.Name)
		if err != nil || url.Host != "" && !httpmsg.SameHost(url.Host, page.Host) {
			continue
		}
		var r engine.Request
		routed := r.InitAsVisitor(&arena, engine.Include, &page.Sender, get(url.Target, page.Header))
		if !routed {
			continue
		}
		source := &store.InlineSource{
			Target: strings.Clone(page.AskedTarget()), Name: strings.Clone(inline.Name), Fetchable: inline.Fetchable,
			Place: store.Place{Host: page.Host, Name: store.NameUnder(&page.Route.Query, nil, r.Target), Route: page.Route},
		}
		key := string(inlineKey(nil, &r))
		isNew := p.inlineSource(key, e.Now()) == nil
		// If it is refused, the name has been purged since the page was fetched.
		_, _ = e.Cache.Put(f.Stamp(), &store.Item{
			Key: key, Name: source.Place.Name, Value: source,
			Size: int64(128 + len(source.Target) + len(page.Host) + len(inline.Name)), Cost: store.RecordCost, Auxiliary: true,
		})
		if isNew {
			p.inlines.Add(1)
		}
		arena.Reset()
	}
}

// inlineSourceOf returns the record of the page that holds an include's URL, or nil.
func (as *assembly) inlineSourceOf(r *engine.Request) *store.InlineSource {
	v := as.visit
	if v.proxy.inlines.Load() == 0 || r.Kind == engine.NoStoreInclude {
		return nil
	}
	v.key = inlineKey(v.key, r)
	return v.proxy.inlineSource(httpmsg.View(v.key), v.now)
}

func (p *Proxy) inlineSource(key string, now time.Time) *store.InlineSource {
	entry := p.engine.Cache.Get(key, now)
	if entry == nil {
		return nil
	}
	if _, purged := entry.StaleSince(); purged {
		return nil
	}
	return entry.Value().(*store.InlineSource)
}

func (as *assembly) resolveInline(r *engine.Request, source *store.InlineSource) (assemble.Part, esi.Fetch[assemble.Part], error) {
	var page engine.Request
	ruled, err := as.initInclude(&page, engine.Include, source.Target)
	pageURL, url := httpmsg.URL{Target: page.Target}, httpmsg.URL{Target: r.Target}
	if err != nil || ruled.answer != nil { // the page is not for this visitor
		return as.resolve(r, url)
	}

	part, inMemory, err := as.partInMemory(&page, pageURL)
	if inMemory && err == nil && narrowToInline(&part, source.Name) {
		return part, nil, nil
	}
	if inMemory || source.Fetchable {
		return as.resolve(r, url)
	}
	as.fetches++
	fetchPage, fetchName := as.fetchLater(&page, pageURL), as.fetchLater(r, url)
	return assemble.Part{}, func(ctx context.Context) (assemble.Part, error) {
		part, err := fetchPage(ctx)
		if err == nil && narrowToInline(&part, source.Name) {
			return part, nil
		}
		return fetchName(ctx) // the page may no longer hold it
	}, nil
}

// narrowToInline turns a page into the inline fragment of that name, if it has one.
func narrowToInline(part *assemble.Part, name string) (found bool) {
	if part.Template == nil {
		return false
	}
	for _, inline := range part.Template.Inlines() {
		if inline.Name == name {
			part.Template, part.Read, found = inline.Template, nil, true // it is no read of the page
		}
	}
	return found
}
