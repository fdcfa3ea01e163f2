package origin

import (
	"errors"
	"fmt"
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/esi-edge/edge/surrogate"
)

type policy struct {
	Policy
	counters *counters
	// edgeRules has what [Rule.forEdge] makes of each rule.
	edgeRules []*surrogate.Rule
}

type policySet struct {
	commands, paths, subtrees map[string]*policy
}

// forPath returns a path's policy, or nil, and the part of the path that a "/*" stands for.
func (s *policySet) forPath(path string) (_ *policy, pathInfo string) {
	if p := s.paths[path]; p != nil {
		return p, ""
	}
	for end := strings.LastIndexByte(path, '/'); end >= 0 && len(s.subtrees) > 0; end = strings.LastIndexByte(path[:end], '/') {
		if p := s.subtrees[path[:end]]; p != nil {
			return p, path[end:]
		}
	}
	return nil, ""
}

func (c *Cache) addPolicies() error {
	c.policies = policySet{map[string]*policy{}, map[string]*policy{}, map[string]*policy{}}
	for i, given := range c.opts.Policies {
		if len(given.Names) == 0 {
			return fmt.Errorf("origin: policy %d has no name", i+1)
		}
		if err := c.addPolicy(given); err != nil {
			return fmt.Errorf("origin: the policy %s: %w", given.Names[0], err)
		}
	}
	return nil
}

func (c *Cache) addPolicy(given Policy) error {
	isPage := strings.HasPrefix(given.Names[0], "/")
	p := &policy{Policy: given.withIdentity(), counters: c.countersFor(map[bool]Kind{true: KindPage, false: KindCommand}[isPage], given.Names[0])}
	for _, name := range given.Names {
		table, key := c.policies.commands, name
		if root, isSubtree := strings.CutSuffix(name, "/*"); isSubtree && isPage {
			table, key = c.policies.subtrees, root
		} else if isPage {
			table = c.policies.paths
		}
		switch {
		case name == "" || strings.HasPrefix(name, "/") != isPage:
			return errors.New("its names must all be paths that start with /, or all be names of commands")
		case isPage && strings.ContainsAny(key, "*?"):
			return fmt.Errorf("%s is not a path: it has no query, and * only as a last segment", name)
		case isPage && strings.Contains(name, "/{"), !isPage && strings.Contains(name, " /"):
			return fmt.Errorf("%s is a ServeMux pattern: name a path without a method, and end it in /* for a wildcard", name)
		case table[key] != nil && table[key] != p:
			return fmt.Errorf("%s already has a policy", name)
		}
		table[key] = p
	}
	if len(given.Identity) > 0 && !isPage {
		return errors.New("a command has no method to tell a write by, and so no Identity: use DependsOn and Invalidates")
	}
	if err := given.checkMode(); err != nil {
		return err
	}
	if given.Sharing > PushPull {
		return errUnknownSharing
	}
	for i := range given.Rules {
		if err := c.checkRule(&given.Rules[i], isPage); err != nil {
			return fmt.Errorf("rule %d: %w", i+1, err)
		}
		p.edgeRules = append(p.edgeRules, given.Rules[i].forEdge())
	}
	for _, id := range slices.Concat(p.DependsOn, given.Invalidates) {
		if err := c.checkComponents(id.Parts, isPage); err != nil {
			return fmt.Errorf("the ID %q: %w", id.Base, err)
		}
	}
	return nil
}

func (c *Cache) checkRule(r *Rule, isPage bool) error {
	switch {
	case r.TTL < 0 || r.Inactivity < 0:
		return errors.New("a duration is negative")
	case r.EdgeTTL != 0 && (r.EdgeTTL < time.Second || !r.Edge):
		return errors.New("EdgeTTL must be at least a second, and goes with Edge")
	case r.Priority < 0 || r.Priority > maxPriority:
		return errors.New("the priority is not from 1 to 16")
	case r.AlternateURL != "" && (!strings.HasPrefix(r.AlternateURL, "/") || strings.HasPrefix(r.AlternateURL, "//")):
		return errors.New("the alternate URL is not a path")
	}
	return c.checkComponents(r.Key, isPage)
}

func (c *Cache) checkComponents(components []Component, isPage bool) error {
	for i := range components {
		k := &components[i]
		switch {
		case k.Source < FromParam || k.Source > FromBody:
			return errors.New("a component has no source")
		case (k.Source == FromArgument) == isPage:
			return errors.New("a page's components come from its request, and a command's from its argument")
		case k.Name == "" && k.Source.isNamed():
			return errors.New("a component has no name")
		// Without its hook an optional component would silently widen the key.
		case k.Source == FromSession && c.opts.Session == nil:
			return fmt.Errorf("the session attribute %s needs Options.Session", k.Name)
		case k.Source == FromAttribute && c.opts.Attribute == nil:
			return fmt.Errorf("the attribute %s needs Options.Attribute", k.Name)
		case k.Source == FromSessionID && c.opts.SessionID == nil:
			return errors.New("the session ID needs Options.SessionID")
		case slices.ContainsFunc(slices.Concat(k.Ranges, k.NotRanges), func(r Range) bool { return r.Low > r.High }):
			return errors.New("a range ends below its start")
		}
	}
	return nil
}

// withIdentity returns the policy with its Identity spelled out in DependsOn and Invalidates.
func (p Policy) withIdentity() Policy {
	isWrite := Component{Source: FromRequestMethod, IgnoreValue: true, NotValues: []string{http.MethodGet, http.MethodOptions, http.MethodTrace}}
	if slices.ContainsFunc(p.Rules, func(r Rule) bool { return r.takesPost() && !r.DoNotCache }) {
		isWrite.NotValues = append(isWrite.NotValues, http.MethodPost)
	}
	p.DependsOn, p.Invalidates = slices.Concat(p.DependsOn, p.Identity), slices.Clip(p.Invalidates)
	for _, id := range p.Identity {
		id.Parts = slices.Concat([]Component{isWrite}, id.Parts)
		p.Invalidates = append(p.Invalidates, id)
	}
	return p
}
