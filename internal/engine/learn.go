package engine

import (
	"slices"
	"strings"
	"time"

	"github.com/esi-edge/edge/internal/httpmsg"
	"github.com/esi-edge/edge/internal/store"
)

// learnKeying stores the records that lead to a response: its path's cacheid and its Vary. Waiting
// requests can then find their own keys before its body is in. It returns the entries that the
// response must not outlive.
func (e *Engine) learnKeying(r *Request, v *Verdict, until time.Time) (parents []*store.Entry, ok bool) {
	switch {
	case v.Rules != nil:
		rules := e.learnRules(r, v, until)
		if rules == nil {
			return nil, false
		}
		parents = []*store.Entry{rules}
	case v.Status < 300:
		// Error pages and redirects seldom carry the rules, and do not withdraw them.
		key := borrowKey()
		defer keyBuffers.Put(key)
		*key = r.rulesKey(*key)
		if rules := e.Cache.Load(httpmsg.View(*key), v.Received); rules != nil {
			e.Cache.Remove(rules)
		}
	}
	if len(v.Vary) > 0 {
		e.learnVary(v, parents, until)
	}
	return parents, true
}

// learnRules makes a response's rules those of its path. If they are new, the entries that were
// keyed otherwise are dropped: those under older rules go with those rules.
func (e *Engine) learnRules(r *Request, v *Verdict, until time.Time) *store.Entry {
	key := string(r.rulesKey(nil))
	entry := e.Cache.Load(key, e.Now()) // it may wait for the disk, so it comes before the lock
	if entry != nil && entry.Value().(*store.Rules).Digest == v.Rules.Digest {
		e.Cache.Extend(entry, until)
		return entry
	}
	path, _ := httpmsg.SplitTarget(r.Target)
	path = httpmsg.Canonical(path)
	entry, isFirst := e.putRules(&store.Item{
		Key: key, Name: store.RulesName(path), Value: v.Rules, Size: v.rulesSize, Expires: until, Cost: store.RecordCost, Auxiliary: true,
	})
	if isFirst {
		e.dropKeyedByURL(r, path)
	}
	return entry
}

// putRules stores rules unless another fetch has just stored equal ones, whose entries would go with
// them. It also reports whether the path had none.
func (e *Engine) putRules(item *store.Item) (_ *store.Entry, isFirst bool) {
	e.learning.Lock()
	defer e.learning.Unlock()
	known := e.Cache.Get(item.Key, e.Now())
	if known != nil && known.Value().(*store.Rules).Digest == item.Value.(*store.Rules).Digest {
		e.Cache.Extend(known, item.Expires)
		return known, false
	}
	entry, _ := e.Cache.Put(e.Cache.Stamp(), item)
	return entry, known == nil
}

// dropKeyedByURL purges only if there is something to drop. Visitors can ask for endless new paths,
// and a purge for each would wait behind any large one, and use up the fence's history.
func (e *Engine) dropKeyedByURL(r *Request, canonicalPath string) {
	host, fingerprint := r.Host, r.Route.Fingerprint()
	keyedByURL := store.ByPlace(func(place *store.Place) bool {
		return place.Rule == nil && place.Host == host && place.Route.Fingerprint() == fingerprint
	})
	selector := store.Selector{Ranges: store.PathRanges(canonicalPath, keyedByURL, len(host))}
	// A record of Vary is not among the matches, and one under this URL would hide the rules.
	isNeeded := e.Cache.Load(string(r.URLKey(nil)), e.Now()) != nil
	for range e.Cache.Matching(selector) {
		isNeeded = true
		break
	}
	if isNeeded {
		e.Cache.Invalidate(selector)
	}
}

func (e *Engine) learnVary(v *Verdict, parents []*store.Entry, until time.Time) {
	if known := e.Cache.Get(v.Base, e.Now()); known != nil {
		if variants, ok := known.Value().(*store.Variants); ok && slices.Equal(variants.Vary, v.Vary) {
			e.Cache.Extend(known, until)
			return
		}
	}
	size := 80 + len(v.Place.Host)
	for _, name := range v.Vary {
		size += 32 + len(name)
	}
	// The record has its variants' place, so that a purge of the URL takes it too. Its key is
	// cloned, or it would keep the longer key of one variant in memory.
	_, _ = e.Cache.Put(e.Cache.Stamp(), &store.Item{
		Key: strings.Clone(v.Base), Name: v.Place.Name, Value: &store.Variants{Vary: v.Vary, Place: v.Place}, Size: int64(size),
		Expires: until, Cost: store.RecordCost, Parents: parents, Auxiliary: true,
	})
}
