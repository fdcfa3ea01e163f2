package proxy

import (
	"math/rand/v2"
	"time"

	"github.com/esi-edge/edge/internal/assemble"
	"github.com/esi-edge/edge/internal/httpcache"
	"github.com/esi-edge/edge/internal/httpmsg"
	"github.com/esi-edge/edge/internal/readcount"
	"github.com/esi-edge/edge/internal/store"
)

// storedPlan is the record of a page that was assembled from the cache alone. It is a
// dependent of its sources, and each use checks them too: a soft purge removes nothing.
type storedPlan struct {
	store.Derived
	assemble.Plan
	terms    planTerms
	includes int
	saved    time.Duration // by all its includes, when it was made
	reads    []*readcount.Counter
	// keptFresh is the keys of those sources that the keeper watches, the template's apart.
	keptFresh []string
}

// planTerms is what decides where includes lead, beside their own entries.
type planTerms struct {
	settings *Settings
	inlines  uint64
}

// One in planOdds of the pages that could be planned is. A page in demand soon has its
// plan, and one whose parts change between its visits seldom pays for one in vain.
const planOdds = 8

// planCost is what a plan saves for each include.
const planCost = 300 * time.Nanosecond

// recallPlan puts the page together by its plan, if it has one that suits the request. If
// the page needs a new plan, it returns the terms to remember that under.
func (v *visit) recallPlan(a *answer) (recalled bool, wanted planTerms) {
	p, r := v.proxy, &v.request
	if !v.hit || r.wish != (httpcache.RequestDirectives{}) || v.trace != nil {
		return false, planTerms{}
	}
	terms := planTerms{r.settings, p.inlines.Load()}
	v.planKey = append(append(v.planKey[:0], store.PlanKey), v.key...)
	entry := p.cache.Get(httpmsg.View(v.planKey), v.now)
	if entry == nil {
		return false, terms
	}
	plan := entry.Value().(*storedPlan)
	if plan.terms != terms || plan.Sources[0] != a.entry || plan.Policy.Remaining(v.now) <= 0 || !p.cache.Use(plan.Sources, v.now) {
		return false, terms
	}
	if !plan.Policy.Admits(v.header) || !v.page.Recall(&plan.Plan, v) {
		v.includeHits, v.includesSaved = 0, 0
		return false, planTerms{}
	}
	for _, key := range plan.keptFresh {
		p.keeper.countReadOf(key)
	}
	v.includes, v.includeHits, v.includesSaved = plan.includes, plan.includes, plan.saved
	for _, counter := range plan.reads {
		p.reads.Count(counter)
	}
	return true, planTerms{}
}

// Fill implements [assemble.Filler]. What is not a fresh success is left to evaluation.
func (v *visit) Fill(part *assemble.Part, target string) (atHand bool) {
	var r request
	var err error
	v.ownRequest(&r, target)
	*part, atHand, err = v.partAtHand(&r, httpmsg.URL{})
	return atHand && err == nil && !part.Stale
}

func (v *visit) rememberPlan(terms planTerms) {
	if v.irregular || v.includeFetches > 0 || rand.N(planOdds) != 0 {
		return
	}
	for i := range v.page.Documents[1:] {
		part := &v.page.Documents[1+i]
		part.Varies = part.Varies || part.Asked != "" && !v.request.site.RoutesAlike(&v.arena, part.Asked)
	}
	plan := v.page.Plan()
	if plan == nil || !v.proxy.cache.Use(plan.Sources, v.now) {
		return
	}
	stored := &storedPlan{Plan: *plan, terms: terms, includes: v.includes, saved: v.includesSaved, reads: plannedReads(v.page.Documents)}
	stored.keptFresh = v.proxy.keeper.watchedAmong(plan.Sources[1:])
	// If it is refused, a source has gone meanwhile.
	_, err := v.proxy.cache.Put(v.proxy.cache.Stamp(), &store.Item{
		Key: string(v.planKey), Value: stored, Size: plan.Size + int64(8*cap(stored.reads)+16*cap(stored.keptFresh)),
		Cost: time.Duration(v.includes) * planCost, Parents: plan.Sources, Auxiliary: true,
	})
	if err == nil {
		v.proxy.metrics.plans.Inc()
	}
}
