package proxy

import (
	"slices"
	"strings"
	"sync/atomic"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promauto"

	"github.com/esi-edge/edge/internal/assemble"
	"github.com/esi-edge/edge/internal/cachekey"
	"github.com/esi-edge/edge/internal/httpcache"
	"github.com/esi-edge/edge/internal/httpmsg"
	"github.com/esi-edge/edge/internal/store"
)

// prefetcher remembers what templates have included, so that a template and its fragments
// can be fetched side by side. It only fills the cache: a page is assembled from its own
// template's includes, whatever was guessed.
type prefetcher struct {
	lazyTable[atomic.Pointer[[]pastInclude]]
	inFlight chan struct{}
	results  *prometheus.CounterVec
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

func (f *prefetcher) init(registry prometheus.Registerer) {
	f.names, f.inFlight = maxRememberedTemplates, make(chan struct{}, maxPrefetches)
	f.results = fromZero(promauto.With(registry).NewCounterVec(prometheus.CounterOpts{
		Name: "edge_prefetches_total", Help: "Fragments fetched beside their template.",
	}, []string{"result"}))
}

func (v *visit) includesName(target string) string {
	return v.arena.String(func(dst []byte) []byte { return append(cachekey.AppendPart(dst, v.request.scope), target...) })
}

// prefetchFor is told of a page or an include that is not at hand, and may be a template.
func (v *visit) prefetchFor(r *request) {
	page := &v.request
	if !page.route.ESI.Prefetch || !page.isRead() || page.unleased || page.wish != (httpcache.RequestDirectives{}) || r.scope != page.scope {
		return
	}
	if v.refetched == nil {
		v.refetched = map[string][]string{}
	}
	if _, again := v.refetched[r.target]; again {
		return
	}
	v.refetched[r.target] = nil
	// The list is taken, so that of those who wait for one template only the first does this,
	// and a URL that has stopped being a template is forgotten.
	if past := v.proxy.prefetcher.find(v.includesName(r.target)); past != nil {
		v.prefetch(past.Swap(nil))
	}
}

// prefetch starts on a template's includes, and on theirs, breadth first.
func (v *visit) prefetch(includes *[]pastInclude) {
	if includes == nil {
		return
	}
	p, limit := v.proxy, v.request.settings.Page.Fetches
	queue := slices.Clone(*includes)
	for i := 0; i < len(queue) && i < limit; i++ { // the queue grows meanwhile
		if r := v.includeOfAnyone(queue[i]); r != nil {
			p.startPrefetch(r)
		}
		past := p.prefetcher.find(v.includesName(queue[i].target))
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

// includeOfAnyone returns the errand for an include, or nil if this visitor would be routed or
// keyed otherwise, and so have no use for it.
func (v *visit) includeOfAnyone(include pastInclude) *request {
	var own request
	v.beginInclude(&own)
	v.route(&own, include.target)
	own.header = headerForIncludes(own.header, nil, v.now)
	anyone := v.proxy.requestFor(errandFor(&own, include.status))
	if anyone == nil || own.route.Pass || !slices.Equal(anyone.urlKey(nil), own.urlKey(nil)) {
		return nil
	}
	return anyone
}

func (p *Proxy) startPrefetch(r *request) {
	f, now := &p.prefetcher, p.now()
	if known := p.lookup(r, new([]byte), now, inMemory); known.object != nil && known.remaining(now) > 0 {
		return
	}
	select {
	case f.inFlight <- struct{}{}:
	default:
		return
	}
	go func() {
		defer p.contain()
		defer func() { <-f.inFlight }()
		p.runErrand(r, 0, f.results)
	}()
}

func (v *visit) noteInclude(holder *assemble.Part, url httpmsg.URL) {
	if v.refetched == nil || url.Host != "" {
		return
	}
	if targets, ok := v.refetched[holder.URL.Target]; ok {
		v.refetched[holder.URL.Target] = append(targets, url.Target)
	}
}

// rememberIncludes keeps the shared includes of each template that the page had to fetch.
func (v *visit) rememberIncludes() {
	if v.refetched == nil {
		return
	}
	parts := map[string]*assemble.Part{}
	for i := range v.page.Documents[1:] {
		if part := &v.page.Documents[1+i]; part.Entry != nil && part.URL.Host == "" && suitsErrands(part.Object) {
			parts[part.URL.Target] = part
		}
	}
	for holder, targets := range v.refetched {
		var shared []pastInclude
		room := maxRememberedBytes
		for _, target := range targets {
			part, size := parts[target], 24+len(target)
			if part == nil || size > room {
				continue
			}
			include := pastInclude{strings.Clone(target), part.Object.Status}
			if !slices.Contains(shared, include) && v.anyoneGets(include, part.Entry) {
				shared, room = append(shared, include), room-size
			}
		}
		if len(shared) > 0 {
			v.proxy.prefetcher.get(v.includesName(holder)).Store(&shared)
		}
	}
}

// anyoneGets is what it means for a fragment to be shared.
func (v *visit) anyoneGets(include pastInclude, entry *store.Entry) bool {
	r := v.includeOfAnyone(include)
	return r != nil && v.proxy.lookup(r, new([]byte), v.proxy.now(), inMemory).entry.Is(entry)
}
