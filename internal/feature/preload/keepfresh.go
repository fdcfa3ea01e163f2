package preload

import (
	"cmp"
	"errors"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/time/rate"

	"github.com/esi-edge/edge/fragcache"
	"github.com/esi-edge/edge/internal/adapt"
	"github.com/esi-edge/edge/internal/engine"
	"github.com/esi-edge/edge/internal/event"
	"github.com/esi-edge/edge/internal/store"
)

// KeeperOptions configures a [Keeper].
type KeeperOptions struct {
	// Rate returns how many fetches may begin in a second.
	Rate func() int
	// MayServe reports false while nothing that is fetched could be trusted.
	MayServe func() bool
}

// Keeper fetches hot shared responses again after a purge and just before they expire, so that no
// visitor waits for them. Hits only count. One goroutine decides, in rounds.
type Keeper struct {
	opts     KeeperOptions
	engine   *engine.Engine
	watches  *adapt.Table[watch]
	start    sync.Once
	marking  sync.Mutex // so that a round chooses among all that a purge has matched
	inFlight atomic.Int64
}

// watch is one key's demand, and what to do about it.
type watch struct {
	// demand counts reads, and is halved every coolEvery.
	demand atomic.Uint32
	purged atomic.Bool
	// next is nil from the start of a refresh until a response arrives, so that one which
	// fails is not tried again.
	next atomic.Pointer[nextRefresh]
}

type nextRefresh struct {
	*anonymous
	key    string
	status int
	// due is zero if only a purge calls for it. Otherwise it is margin before the expiry.
	due    time.Time
	margin time.Duration
}

const (
	maxWatched = 4096
	roundEvery = 50 * time.Millisecond
	coolEvery  = time.Minute
	hotDemand  = 4
	// At maxDemand hits stop writing to memory that all of them share.
	maxDemand = 1024
	// What is fresh for less than minKeptLifetime would be fetched without a pause.
	minKeptLifetime = 500 * time.Millisecond
	maxMargin       = 10 * time.Second
)

// AttachKeeper returns the keeper for an engine. It starts with the first response that it watches.
func AttachKeeper(e *engine.Engine, opts KeeperOptions) *Keeper {
	k := &Keeper{opts: opts, engine: e, watches: adapt.NewTable[watch](maxWatched)}
	e.OnStore(k.watch)
	return k
}

// CountRead is on the hit path.
func (k *Keeper) CountRead(key string) {
	if w := k.watches.Find(key); w != nil && w.demand.Load() < maxDemand {
		w.demand.Add(1)
	}
}

// Watching reports whether it has ever watched a key.
func (k *Keeper) Watching() bool { return k.watches.InUse() }

// Watches reports whether it counts the reads of a key.
func (k *Keeper) Watches(key string) bool { return k.watches.Find(key) != nil }

// Purged marks keys for the next round.
func (k *Keeper) Purged(keys []string) {
	k.marking.Lock()
	defer k.marking.Unlock()
	for _, key := range keys {
		if w := k.watches.Find(key); w != nil {
			w.purged.Store(true)
		}
	}
}

// watch takes up a response that has been stored, or that a purge has kept out, if an anonymous
// request would fetch the same one again.
func (k *Keeper) watch(f *engine.Fill, o *store.Object, refused error) {
	r := &f.Request.Request
	if !r.Route.KeepFresh || r.Kind == engine.Push || !isReusable(o) ||
		errors.Is(refused, fragcache.ErrSuperseded) || errors.Is(refused, fragcache.ErrTooLarge) {
		return
	}
	next := &nextRefresh{anonymous: anonymize(r), key: f.Verdict.Key, status: o.Status}
	anyone := next.request(k.engine)
	if anyone == nil || len(next.key) > maxAnonymousBytes {
		return
	}
	if _, key, _ := f.Verdict.Keys(anyone); key != next.key {
		return
	}
	now := k.engine.Now()
	if left := o.Policy.Remaining(now); left >= minKeptLifetime {
		next.margin = min(min(left/10, maxMargin)+2*(now.Sub(f.Response.Sent)+roundEvery), left/2)
		next.due = now.Add(left - next.margin)
	}
	w := k.watches.Get(next.key)
	if r.Kind != engine.Preload {
		// CountRead would mark the key as in use, and then a crawler's URLs would fill the table.
		w.demand.Add(1)
	}
	w.purged.Store(false)
	w.next.Store(next)
	// A purge up to this point has found no entry to mark, or its mark has just been cleared.
	if f.Outdated() {
		w.purged.Store(true)
	}
	k.start.Do(func() { k.engine.Go(k.makeRounds) })
}

func (k *Keeper) makeRounds() {
	e := k.engine
	ticker := time.NewTicker(roundEvery)
	defer ticker.Stop()
	perSecond := k.opts.Rate()
	budget, cooled := rate.NewLimiter(rate.Limit(perSecond), perSecond), e.Now()
	for {
		select {
		case <-e.Background.Done():
			return
		case <-ticker.C:
		}
		now := e.Now()
		if perSecond := k.opts.Rate(); perSecond != budget.Burst() {
			budget.SetLimitAt(now, rate.Limit(perSecond))
			budget.SetBurstAt(now, perSecond)
		}
		elapsed := max(now.Sub(cooled), 0).Truncate(coolEvery)
		cooled = cooled.Add(elapsed)
		k.refreshWithin(budget, k.hotAndDue(now, uint(elapsed/coolEvery)), now)
	}
}

// candidate is a watch as a round has seen it.
type candidate struct {
	*watch
	seenDemand uint32
	seenNext   *nextRefresh
}

// hotAndDue cools every watch, and returns those to refresh, the hottest first.
func (k *Keeper) hotAndDue(now time.Time, halvings uint) (found []candidate) {
	k.marking.Lock()
	defer k.marking.Unlock()
	for w := range k.watches.Values() {
		demand, next := w.demand.Load()>>halvings, w.next.Load()
		if halvings > 0 {
			w.demand.Store(demand)
		}
		if demand >= hotDemand && next != nil && (w.purged.Load() || !next.due.IsZero() && !now.Before(next.due)) {
			found = append(found, candidate{w, demand, next})
		}
	}
	slices.SortFunc(found, func(a, b candidate) int { return cmp.Compare(b.seenDemand, a.seenDemand) })
	return found
}

func (k *Keeper) refreshWithin(budget *rate.Limiter, due []candidate, now time.Time) {
	for len(due) > 0 && k.opts.MayServe() && k.inFlight.Load() < int64(budget.Burst()) {
		if !budget.AllowN(now, 1) {
			break
		}
		c := due[0]
		due = due[1:]
		if !c.next.CompareAndSwap(c.seenNext, nil) {
			continue
		}
		// Without new reads, this refresh and the next are its last.
		c.demand.Store(min(c.seenDemand/2, hotDemand))
		k.inFlight.Add(1)
		k.engine.Go(func() {
			defer k.inFlight.Add(-1)
			k.refresh(c.watch, c.seenNext)
		})
	}
	k.engine.Events.KeepFreshBehind.Publish(len(due))
}

func (k *Keeper) refresh(w *watch, next *nextRefresh) {
	r, cause := next.request(k.engine), event.BeforeExpiry
	if r == nil || !r.Route.KeepFresh {
		return
	}
	wasPurged := w.purged.Swap(false)
	if wasPurged {
		cause = event.AfterPurge
	}
	found := fetch(k.engine, r, next.status, next.margin, cause)
	if found.Entry != nil && found.Entry.Key() == next.key && found.Remaining > next.margin {
		// It has been renewed in some other way, such as a push.
		later := *next
		later.due = k.engine.Now().Add(found.Remaining - next.margin)
		w.next.CompareAndSwap(nil, &later)
	}
}
