package engine

import (
	"slices"
	"sync"

	"github.com/esi-edge/edge/internal/cachekey"
	"github.com/esi-edge/edge/internal/httpmsg"
	"github.com/esi-edge/edge/internal/store"
	"github.com/esi-edge/edge/surrogate"
)

// Keys are part of the disk's format. Each function here overwrites the slice that it is given.

// BeginKey starts a key of some kind, such as [store.URLKey], for a target on the request's site.
func (r *Request) BeginKey(key []byte, kind byte, target string) []byte {
	key = append(append(key[:0], kind), r.Route.Fingerprint()...)
	return cachekey.AppendPart(cachekey.AppendPart(key, r.Scope), target)
}

// URLKey returns the default key.
func (r *Request) URLKey(key []byte) []byte {
	return r.appendRouteKey(r.BeginKey(key, store.URLKey, r.Target))
}

// rulesKey is where the cacheid rules for the request's host and path are kept.
func (r *Request) rulesKey(key []byte) []byte {
	path, _ := httpmsg.SplitTarget(r.Target)
	return r.BeginKey(key, store.RulesKey, path)
}

// ruleKey is the key by the first rule that the request matches, and that rule's index.
func (r *Request) ruleKey(key []byte, rules *store.Rules) ([]byte, int) {
	path, query := httpmsg.SplitTarget(r.Target)
	// Only the origin chooses rules, so half of their digest tells them apart.
	key = append(r.BeginKey(key, store.RuleKey, path), rules.Digest[:store.RulesDigestInKey]...)
	key, rule := cachekey.AppendRule(key, rules.ID, query, r.Header)
	return r.appendRouteKey(key), rule
}

func (r *Request) appendRouteKey(key []byte) []byte {
	added := &r.Route.Key
	for _, names := range [...][]string{added.Cookies, added.VisitorCookies} {
		for _, name := range names {
			key = cachekey.AppendCookie(key, r.Header, name)
		}
	}
	for _, names := range [...][]string{added.Headers, added.VisitorHeaders} {
		for _, name := range names {
			key = cachekey.AppendHeader(key, r.Header, name)
		}
	}
	if r.Route.Rules != "" {
		key = cachekey.AppendPart(key, r.Variant)
	}
	return key
}

// markerKey is where a key's hit-for-miss marker is kept. One URL is often cacheable for
// anonymous visitors only, so they have a marker of their own.
func (r *Request) markerKey(key []byte, of string) []byte {
	if r.HasCredentials() {
		return markerKey(key, of, withCredentials)
	}
	return markerKey(key, of, anonymous)
}

// The audiences of markers.
const anonymous, withCredentials = 'a', 'c'

func markerKey(key []byte, of string, audience byte) []byte {
	return append(append(key[:0], store.UnsharedKey, audience), of...)
}

// keyBuffers has scratch space for the keys that are made off the hit path.
var keyBuffers = sync.Pool{New: func() any { return new([]byte) }}

func borrowKey() *[]byte { return keyBuffers.Get().(*[]byte) }

// Keying is how one response wants requests to be keyed.
type Keying struct {
	Rules *store.Rules // nil for the default key
	Vary  []string
}

// Keys returns a request's key before and after Vary, and the rule that made them. They are empty
// if the request matches no rule.
func (k *Keying) Keys(r *Request) (base, full string, rule int) {
	scratch := borrowKey()
	defer keyBuffers.Put(scratch)
	var key []byte
	if k.Rules == nil {
		key, rule = r.URLKey(*scratch), cachekey.NoRule
	} else {
		key, rule = r.ruleKey(*scratch, k.Rules)
		if rule == cachekey.NoRule {
			return "", "", rule
		}
	}
	*scratch = cachekey.AppendVary(key, r.Header, k.Vary)
	full = string(*scratch)
	return full[:len(key)], full, rule
}

// Describe returns the name by which purges find a request's response, and whether its key holds a value
// that tells this visitor from all others.
func (k *Keying) Describe(r *Request) (name string, namesVisitor bool) {
	var rule *surrogate.Rule
	if _, _, at := k.Keys(r); at != cachekey.NoRule {
		rule = &k.Rules.ID[at]
	}
	return cachekey.Name(rule, r.Target), k.namesVisitor(r, rule)
}

func (k *Keying) namesVisitor(r *Request, rule *surrogate.Rule) bool {
	key := &r.Route.Key
	return k.variesByCredentials(r) || rule != nil && cachekey.NamesVisitor(rule, r.Header) ||
		slices.ContainsFunc(key.VisitorCookies, func(name string) bool { return cachekey.HasCookie(r.Header, name) }) ||
		slices.ContainsFunc(key.VisitorHeaders, func(name string) bool { return r.Header.Get(name) != "" })
}

func (k *Keying) variesByCredentials(r *Request) bool {
	return slices.ContainsFunc(k.Vary, func(name string) bool {
		return (name == "Cookie" || name == "Authorization") && r.Header.Get(name) != ""
	})
}
