package preload

import (
	"slices"
	"strings"
	"sync/atomic"

	"github.com/esi-edge/edge/internal/adapt"
	"github.com/esi-edge/edge/internal/assemble"
	"github.com/esi-edge/edge/internal/cachekey"
	"github.com/esi-edge/edge/internal/engine"
	"github.com/esi-edge/edge/internal/event"
	"github.com/esi-edge/edge/internal/httpcache"
	"github.com/esi-edge/edge/internal/proxy"
)

// Prefetcher remembers what templates have included, so that a template and its fragments
// can be fetched side by side. It only fills the cache: a page is assembled from its own
// template's includes, whatever was guessed.
type Prefetcher struct {
	engine   *engine.Engine
	includes *adapt.Table[atomic.Pointer[[]pastInclude]] // by scope and template
	inFlight chan struct{}
}

type pastInclude struct {
	target string
	status int
}

const (
	maxRememberedTemplates = 4096
	maxRememberedBytes     = 4 << 10 // for one template
	maxPrefetches          = 256     // at once, for all pages
)

// NewPrefetcher returns one that remembers nothing yet.
func NewPrefetcher(e *engine.Engine) *Prefetcher {
	return &Prefetcher{e, adapt.NewTable[atomic.Pointer[[]pastInclude]](maxRememberedTemplates), make(chan struct{}, maxPrefetches)}
}

// WatchPage returns nil unless the page's route prefetches, and the page is an ordinary read.
func (p *Prefetcher) WatchPage(page proxy.Page) proxy.PageWatcher {
	r := page.Request()
	if !r.Route.ESI.Prefetch || !r.IsRead() || r.Unleased || r.Directives != (httpcache.RequestDirectives{}) {
		return nil
	}
	return &pageWatcher{p, page, map[string][]string{}}
}

type pageWatcher struct {
	*Prefetcher
	page proxy.Page
	// missed has the targets that were not in memory, and what each has included this time.
	missed map[string][]string
}

func (w *pageWatcher) nameOf(template string) string {
	return string(append(cachekey.AppendPart(nil, w.page.Request().Scope), template...))
}

// Missed starts on what the target included last time, if it was a template.
func (w *pageWatcher) Missed(target string) {
	if _, again := w.missed[target]; again {
		return
	}
	w.missed[target] = nil
	past := w.includes.Find(w.nameOf(target))
	if past == nil {
		return
	}
	// Taking the list has two effects. Of the visitors who wait for one template, only the first
	// prefetches. And a URL that is no longer a template is forgotten.
	includes := past.Swap(nil)
	if includes != nil {
		w.prefetch(slices.Clone(*includes))
	}
}

// prefetch starts on a template's includes, and on theirs, breadth first.
func (w *pageWatcher) prefetch(queue []pastInclude) {
	limit := w.page.MaxFetches()
	for i := 0; i < len(queue) && i < limit; i++ { // the queue grows meanwhile
		if r := w.anonymousInclude(queue[i].target); r != nil {
			w.start(r, queue[i].status)
		}
		past := w.includes.Find(w.nameOf(queue[i].target))
		if past == nil {
			continue
		}
		if nested := past.Load(); nested != nil {
			for _, include := range *nested {
				if len(queue) < limit && !slices.Contains(queue, include) {
					queue = append(queue, include)
				}
			}
		}
	}
}

// anonymousInclude returns nil if this visitor would be routed or keyed otherwise than an anonymous
// one, and so have no use for the response.
func (w *pageWatcher) anonymousInclude(target string) *engine.Request {
	own := w.page.Include(target)
	own.Header = httpcache.WithoutOriginalURL(own.Header)
	anyone := anonymize(&own).request(w.engine)
	if anyone == nil || own.Route.Pass || !slices.Equal(anyone.URLKey(nil), own.URLKey(nil)) {
		return nil
	}
	return anyone
}

func (p *Prefetcher) start(r *engine.Request, status int) {
	if p.engine.Peek(r).Remaining > 0 {
		return
	}
	select {
	case p.inFlight <- struct{}{}:
	default:
		return
	}
	p.engine.Go(func() {
		defer func() { <-p.inFlight }()
		fetch(p.engine, r, status, 0, event.BesideTemplate)
	})
}

func (w *pageWatcher) Included(holder, target string) {
	if targets, ok := w.missed[holder]; ok {
		w.missed[holder] = append(targets, target)
	}
}

// Assembled remembers the shared includes of each template that the page had to fetch.
func (w *pageWatcher) Assembled(fragments []assemble.Part) {
	parts := map[string]*assemble.Part{}
	for i := range fragments {
		if part := &fragments[i]; part.Object.Shared && part.URL.Host == "" && isReusable(part.Object) {
			parts[part.URL.Target] = part
		}
	}
	for template, targets := range w.missed {
		var shared []pastInclude
		room := maxRememberedBytes
		for _, target := range targets {
			part, size := parts[target], 24+len(target)
			if part == nil || size > room {
				continue
			}
			include := pastInclude{strings.Clone(target), part.Object.Status}
			if !slices.Contains(shared, include) && w.isShared(target, part) {
				shared, room = append(shared, include), room-size
			}
		}
		if len(shared) > 0 {
			w.includes.Get(w.nameOf(template)).Store(&shared)
		}
	}
}

// isShared reports whether an anonymous visitor would get the same response. One that only a peer keeps has no entry to tell by.
func (w *pageWatcher) isShared(target string, part *assemble.Part) bool {
	r := w.anonymousInclude(target)
	if r != nil && part.Entry == nil {
		return !part.Object.Downstream.Private
	}
	return r != nil && w.engine.Peek(r).Entry.Is(part.Entry)
}
