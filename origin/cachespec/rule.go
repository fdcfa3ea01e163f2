package cachespec

import (
	"net/http"
	"slices"
	"time"

	"github.com/esi-edge/edge/origin"
)

const (
	maxPriority   = 16
	cachesNothing = "this cache-id caches nothing"
)

// rules translates an entry's cache-ids, and puts skip before those of a page.
func (l *loader) rules(e *element, skip []origin.Rule) []origin.Rule {
	en := l.current
	inherited := l.properties(e, properties{})
	var rules []origin.Rule
	for _, child := range e.all("cache-id") {
		rules = append(rules, l.rule(child, l.properties(child, inherited)))
	}
	switch {
	case en.class == command:
		return rules
	case len(rules) == 0 && (inherited.doNotConsume || inherited.doNotCache):
		// A fragment without rules could be consumed.
		return []origin.Rule{en.refusal(nil)}
	case len(rules) == 0:
		return nil
	case len(skip) > 0 && slices.ContainsFunc(rules, func(r origin.Rule) bool { return r.Edge }):
		l.warn(e.line, "the edge cannot see the skip-cache-attribute, so EdgeCacheable has no effect")
	}
	return slices.Concat(skip, en.keepPostsApart(rules))
}

func (l *loader) rule(e *element, p properties) origin.Rule {
	en := l.current
	rule := origin.Rule{
		TTL:        time.Duration(max(l.number(e, "timeout"), 0)) * time.Second,
		Inactivity: time.Duration(max(l.number(e, "inactivity"), 0)) * time.Second,
		Priority:   l.priority(e),
		DoNotCache: p.doNotCache,
		MemoryOnly: p.memoryOnly,
	}
	keyed, described := l.key(e, &rule), l.metadata(e, &rule)
	if !keyed || !described {
		// Without some of its conditions it refuses more requests, never fewer.
		refusal := en.refusal(rule.Key)
		refusal.Generator = rule.Generator
		return refusal
	}
	if en.class == command {
		return rule
	}
	rule.Post = en.class == webService || p.ignoreGetPost || p.doNotCache || allowsPost(rule.Key)
	rule.DoNotConsume = p.doNotConsume || p.doNotCache
	rule.Edge = p.edge
	if p.edge {
		rule.AlternateURL = p.alternateURL
	}
	rule.Consume = p.consume
	if p.consume {
		rule.ConsumeExcept = p.consumeExcept
	}
	return rule
}

// key sets the rule's components or its generator, whichever is written first, and reports
// whether all of that can be evaluated.
func (l *loader) key(e *element, rule *origin.Rule) (ok bool) {
	written, generator := e.all("component", "idgenerator"), l.one(e, "idgenerator")
	if generator != nil && len(written) > 1 {
		l.warn(generator.line, "a cache-id has either components or an idgenerator, so only the <%s> written first counts", written[0].name)
	}
	if generator == nil || written[0] != generator {
		rule.Key, ok = l.components(e, cachesNothing)
		for i := range rule.Key {
			rule.Key[i].Each = false // multipleIDs means nothing in a key
		}
		return ok
	}
	rule.Generator = l.opts.IDGenerators[generator.text()]
	if rule.Generator == nil {
		l.warn(generator.line, "the Java class %s has no function in Options.IDGenerators, so %s", generator.text(), cachesNothing)
	}
	return rule.Generator != nil
}

func (l *loader) metadata(e *element, rule *origin.Rule) (ok bool) {
	generator := l.one(e, "metadatagenerator")
	if generator == nil {
		return true
	}
	rule.Metadata = l.opts.MetadataGenerators[generator.text()]
	if rule.Metadata == nil {
		l.warn(generator.line, "the Java class %s has no function in Options.MetadataGenerators, so %s", generator.text(), cachesNothing)
	}
	return rule.Metadata != nil
}

func (l *loader) priority(e *element) int {
	written := l.number(e, "priority")
	priority := min(max(written, 0), maxPriority)
	if priority != written {
		l.warn(l.one(e, "priority").line, "priority %d is not from 1 to %d, so it counts as %d", written, maxPriority, max(priority, 1))
	}
	return priority
}

// allowsPost reports whether a key looks at the request's method, and lets POST pass.
func allowsPost(key []origin.Component) (allows bool) {
	for _, c := range key {
		if c.Source != origin.FromRequestMethod {
			continue
		}
		if slices.Contains(c.NotValues, http.MethodPost) || len(c.Values) > 0 && !slices.Contains(c.Values, http.MethodPost) {
			return false
		}
		allows = true
	}
	return allows
}

// refusal is a rule that takes what matches key, and caches none of it.
func (en *entry) refusal(key []origin.Component) origin.Rule {
	isPage := en.class != command
	return origin.Rule{Key: key, DoNotCache: true, DoNotConsume: isPage, Post: isPage}
}

// keepPostsApart follows a rule that does not cache POST with one that refuses it, where a later
// rule does cache it. In WebSphere the first would have taken the request; the later one's key
// may lack what the response depends on.
func (en *entry) keepPostsApart(rules []origin.Rule) []origin.Rule {
	var reversed []origin.Rule
	laterCachesPost := false
	for _, rule := range slices.Backward(rules) {
		if laterCachesPost && !rule.Post {
			post := origin.Component{Source: origin.FromRequestMethod, Values: []string{http.MethodPost}}
			refusal := en.refusal(slices.Concat(origin.Key(post), rule.Key))
			refusal.Generator = rule.Generator
			reversed = append(reversed, refusal)
		}
		reversed = append(reversed, rule)
		laterCachesPost = laterCachesPost || rule.Post && !rule.DoNotCache
	}
	slices.Reverse(reversed)
	return reversed
}

// skipRules refuse the requests that have the skip-cache-attribute of a cache or a cache-instance.
func (l *loader) skipRules(e *element) []origin.Rule {
	child := l.one(e, "skip-cache-attribute")
	if child == nil || child.text() == "" {
		return nil
	}
	key := origin.Key(origin.Component{Source: origin.FromAttribute, Name: child.text(), IgnoreValue: true})
	return []origin.Rule{{Key: key, DoNotCache: true, DoNotConsume: true, Post: true}}
}
