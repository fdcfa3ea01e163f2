package proxy

import (
	"math/rand/v2"
	"slices"
	"sync/atomic"
	"time"

	"github.com/esi-edge/edge/internal/assemble"
	"github.com/esi-edge/edge/internal/engine"
	"github.com/esi-edge/edge/internal/httpmsg"
	"github.com/esi-edge/edge/internal/readcount"
	"github.com/esi-edge/edge/internal/store"
)

// storedPlan remembers a page that was assembled from memory alone, so that the next visitor needs
// one lookup instead of one for each fragment. The cache drops it with any of its sources. Each use
// checks the sources too, because a soft purge removes nothing.
type storedPlan struct {
	store.Derived
	assemble.Plan
	settings *Settings
	// inlineKeys are where an inline fragment would be recorded for each include, and take its place.
	// None was there when the proxy's count of them stood at inlinesChecked.
	inlineKeys     []string
	inlinesChecked atomic.Uint64

	// The rest is what a use must count in place of the lookups that it skips.
	includes int
	saved    time.Duration
	reads    []*readcount.Counter
	inDemand []string // keys
}

// planTerms is what decides where includes lead, beside their own entries.
type planTerms struct {
	settings *Settings
	inlines  uint64
}

type planState uint8

const (
	unplannable planState = iota // evaluate the page, and leave any plan as it is
	wantsPlan                    // evaluate the page, and remember it if that is possible
	recalled                     // the page has been put together by its plan
)

// One in planOdds of the pages that could be planned is. A page in demand soon has its
// plan, and one whose parts change between its visits seldom pays for one in vain.
const planOdds = 8

// planCost is what a plan saves for each include.
const planCost = 300 * time.Nanosecond

// recallPlan puts the page together by its plan, if it has one that suits the request.
func (as *assembly) recallPlan(template *store.Entry, terms planTerms) planState {
	p, now := as.visit.proxy, as.visit.now
	if template.Value().(*store.Object).Unpacked && !p.engine.Cache.Use([]*store.Entry{template}, now) {
		return unplannable // a plan needs its sources hot
	}
	// The plan for ordinary visitors has taken as constant what rules may change for the others.
	audience := byte('a')
	if as.ordinary {
		audience = 'o'
	}
	as.planKey = append(append(as.planKey[:0], store.PlanKey, audience), template.Key()...)
	entry := p.engine.Cache.Get(httpmsg.View(as.planKey), now)
	if entry == nil {
		return wantsPlan
	}
	plan := entry.Value().(*storedPlan)
	if plan.settings != terms.settings || plan.Sources[0] != template || plan.Policy.Remaining(now) <= 0 {
		return wantsPlan
	}
	if plan.inlinesChecked.Load() != terms.inlines {
		if slices.ContainsFunc(plan.inlineKeys, func(key string) bool { return p.inlineSource(key, now) != nil }) {
			return wantsPlan
		}
		plan.inlinesChecked.Store(terms.inlines)
	}
	allStored := p.engine.Cache.Use(plan.Sources, now)
	if !allStored {
		return wantsPlan
	}
	if !plan.Policy.Admits(as.header) {
		return unplannable
	}
	complete := as.page.Recall(&plan.Plan, as)
	if !complete {
		as.hits, as.saved = 0, 0
		return unplannable
	}
	as.includes, as.hits, as.saved = plan.includes, plan.includes, plan.saved
	for _, key := range plan.inDemand {
		p.opts.Demand.CountRead(key)
	}
	for _, counter := range plan.reads {
		p.countRead(counter)
	}
	return recalled
}

// Fill implements [assemble.Filler]. What is not a fresh success is left to evaluation.
func (as *assembly) Fill(part *assemble.Part, target string) (inMemory bool) {
	var r engine.Request
	ruled, err := as.initInclude(&r, engine.Include, target)
	if err != nil || ruled.answer != nil || as.inlineSourceOf(&r) != nil {
		return false
	}
	*part, inMemory, err = as.partInMemory(&r, httpmsg.URL{})
	return inMemory && err == nil && !part.Stale
}

// rememberPlan stores a plan only if every include and variable of the page has said that it can be
// repeated. A plan is shared among visitors, so a new kind of input is left out until it says so.
func (as *assembly) rememberPlan(terms planTerms) {
	if as.repeatable != as.inputs || rand.N(planOdds) != 0 {
		return
	}
	v, cache, fragments := as.visit, as.visit.proxy.engine.Cache, as.page.Documents[1:]
	stored := &storedPlan{settings: terms.settings, includes: as.includes, saved: as.saved}
	stored.inlinesChecked.Store(terms.inlines)
	keyBytes := 0
	for i := range fragments {
		part := &fragments[i]
		part.Varies = part.Varies || part.Asked != "" && !v.request.Site.RoutesAlike(&v.arena, part.Asked)
		if part.Read != nil && !part.Varies {
			stored.reads = append(stored.reads, part.Read)
		}
		if part.Asked != "" && !part.Varies {
			var r engine.Request
			r.Init(&v.arena, engine.Include, &v.request.Sender, get(part.Asked, as.header), nil)
			v.key = inlineKey(v.key, &r)
			stored.inlineKeys, keyBytes = append(stored.inlineKeys, string(v.key)), keyBytes+32+len(v.key)
		}
	}
	plan := as.page.Plan()
	if plan == nil {
		return
	}
	allStored := cache.Use(plan.Sources, v.now)
	if !allStored {
		return
	}
	stored.Plan = *plan
	for _, source := range plan.Sources[1:] {
		if v.proxy.opts.Demand.Watches(source.Key()) {
			stored.inDemand = append(stored.inDemand, source.Key())
		}
	}
	// If it is refused, a source has gone meanwhile.
	_, err := cache.Put(cache.Stamp(), &store.Item{
		Key: string(as.planKey), Value: stored, Size: plan.Size + int64(keyBytes+8*cap(stored.reads)+16*cap(stored.inDemand)),
		Cost: time.Duration(as.includes) * planCost, Parents: plan.Sources, Auxiliary: true,
	})
	if err == nil {
		v.request.Events.Planned.Publish(as.includes)
	}
}
