package cachespec

import (
	"slices"
	"strings"

	"github.com/esi-edge/edge/origin"
)

// class is the kind of thing that an entry caches.
type class string

const (
	servlet    class = "servlet"
	static     class = "static"
	webService class = "webservice"
	command    class = "command"
)

// entry is a cache-entry on its way to being a policy.
type entry struct {
	label    string
	line     int
	class    class
	instance string
	names    []name
	// takesPathInfo is whether any of its components is the path info.
	takesPathInfo bool
	policy        origin.Policy
}

// spec translates the cache element.
func (l *loader) spec(root *element) *Spec {
	spec := &Spec{Instances: map[string][]origin.Policy{}}
	var entries []*entry
	skip := l.skipRules(root)
	for _, e := range root.all("cache-entry", "cache-instance") {
		if e.name == "cache-entry" {
			entries = append(entries, l.entry(e, "", skip))
			continue
		}
		instance := e.attrs["name"]
		if instance == "" {
			l.fail(e.line, "<cache-instance> needs a name attribute")
		}
		spec.Instances[instance] = nil
		instanceSkip := slices.Concat(skip, l.skipRules(e))
		for _, child := range e.all("cache-entry") {
			entries = append(entries, l.entry(child, instance, instanceSkip))
		}
	}

	l.assignNames(entries)
	for _, en := range entries {
		if len(en.policy.Names) == 0 {
			continue
		}
		l.stopIfNeverPurged(en)
		if en.instance == "" {
			spec.Policies = append(spec.Policies, en.policy)
		} else {
			spec.Instances[en.instance] = append(spec.Instances[en.instance], en.policy)
		}
	}
	return spec
}

// entry translates a cache-entry. One that cannot be used has no names.
func (l *loader) entry(e *element, instance string, skip []origin.Rule) *entry {
	en := &entry{line: e.line, instance: instance}
	l.current = en
	names, classElement := e.all("name"), l.one(e, "class")
	if len(names) == 0 || classElement == nil {
		l.fail(e.line, "<cache-entry> needs a <class> and a <name>")
		return en
	}
	en.label = names[0].text()
	en.class = class(strings.ToLower(classElement.text()))
	switch en.class {
	case servlet, static, webService, command:
	case "portlet", "jaxrpcclient":
		l.warn(classElement.line, "only Java has the class %s, so the entry is left out", classElement.text())
		return en
	default:
		l.fail(classElement.line, "unknown class %q; use servlet, static, webservice or command", classElement.text())
		return en
	}

	en.policy.Sharing = l.sharingPolicy(e)
	en.policy.Rules = l.rules(e, skip)
	for _, child := range e.all("dependency-id") {
		if id, ok := l.id(child, "the entry caches nothing"); ok {
			en.policy.DependsOn = append(en.policy.DependsOn, id)
		} else {
			en.stopCaching()
		}
	}
	for _, child := range e.all("invalidation") {
		if id, ok := l.id(child, "this invalidation never fires"); ok {
			en.policy.Invalidates = append(en.policy.Invalidates, id)
		} else {
			l.lostBases[id.Base] = child.line
		}
	}
	for _, child := range names {
		if n, ok := l.name(child); ok {
			en.names = append(en.names, n)
			continue
		}
		for _, id := range en.policy.Invalidates {
			l.lostBases[id.Base] = child.line
		}
	}
	return en
}

func (l *loader) sharingPolicy(e *element) origin.Sharing {
	child := l.one(e, "sharing-policy")
	if child == nil {
		return origin.NotShared
	}
	switch strings.ToLower(child.text()) {
	case "not-shared":
	case "shared-push":
		return origin.Push
	case "shared-pull", "shared-push-pull":
		return origin.PushPull
	default:
		l.fail(child.line, "unknown sharing-policy %q; use not-shared, shared-push, shared-pull or shared-push-pull", child.text())
	}
	return origin.NotShared
}

// id translates a dependency-id or an invalidation. If it cannot, a warning ends in otherwise.
func (l *loader) id(e *element, otherwise string) (id origin.ID, ok bool) {
	id.Base = e.text()
	id.Parts, ok = l.components(e, otherwise)
	if g := l.one(e, "invalidationgenerator"); g != nil {
		id.Generator = l.opts.InvalidationGenerators[g.text()]
		if id.Generator == nil {
			l.warn(g.line, "the Java class %s has no function in Options.InvalidationGenerators, so %s", g.text(), otherwise)
			ok = false
		}
	} else if ok && id.Base == "" && len(id.Parts) == 0 {
		l.fail(e.line, "<%s> needs text or a <component>", e.name)
	}
	return id, ok
}

// stopIfNeverPurged stops caching an entry that depends on an invalidation which could not be
// translated, since the entry would go stale.
func (l *loader) stopIfNeverPurged(en *entry) {
	l.current = en
	for _, id := range en.policy.DependsOn {
		if line, lost := l.lostBases[id.Base]; lost {
			l.warn(en.line, "it depends on %q, whose invalidation cannot fire (see line %d), so the entry caches nothing", id.Base, line)
			en.stopCaching()
			return
		}
	}
}

func (en *entry) stopCaching() {
	en.policy.Rules = []origin.Rule{en.refusal(nil)}
}
