package cachespec

import (
	"strings"
)

// name is one name of an entry, as the policy will have it.
type name struct {
	text string
	line int
	// byClass is whether the file gave a servlet's class rather than its path.
	byClass bool
}

func (l *loader) name(e *element) (name, bool) {
	text, isClass := strings.CutSuffix(e.text(), ".class")
	switch {
	case l.current.class == command:
		// A leading slash would make it a page's name.
		text = strings.TrimLeft(text, "/")
		if strings.Contains(text, " /") {
			l.fail(e.line, "%q is not the name of a command", text)
		}
	case isClass && !strings.Contains(text, "/"):
		path, known := l.opts.Servlets[text]
		if !known {
			l.warn(e.line, "the servlet class %s has no path in Options.Servlets, so nothing is cached or invalidated under that name", text)
		}
		return name{text: l.path(path), line: e.line, byClass: true}, known
	case text != "":
		text = l.path(e.text())
		switch root, isSubtree := strings.CutSuffix(text, "/*"); {
		case strings.ContainsAny(root, "*?"), strings.Contains(root, "/{"):
			l.warn(e.line, "%s matches no request: a name is a path, without a query or a pattern, so it is left out", text)
			return name{}, false
		case isSubtree:
			l.warn(e.line, "%s takes every path below it here, though WebSphere has no wildcards", text)
		}
	}
	if text == "" {
		l.fail(e.line, "<name> is empty")
	}
	return name{text: text, line: e.line}, true
}

// path puts the context root before p.
func (l *loader) path(p string) string {
	p = "/" + strings.TrimLeft(p, "/")
	if root := strings.Trim(l.opts.ContextRoot, "/"); root != "" {
		return "/" + root + p
	}
	return p
}

// claim is an entry's use of a name.
type claim struct {
	entry *entry
	name
}

// beats reports whether c takes a name from an earlier claim. As in WebSphere, the first
// command keeps it, a path comes before a servlet's class, and otherwise the last wins.
func (c claim) beats(earlier claim) bool {
	return c.entry.class != command && (!c.byClass || earlier.byClass)
}

// assignNames gives each name to the policy of one entry.
func (l *loader) assignNames(entries []*entry) {
	owners := map[string]claim{}
	for _, en := range entries {
		for _, n := range en.names {
			c := claim{en, n}
			if earlier, taken := owners[n.text]; !taken || c.beats(earlier) {
				owners[n.text] = c
			}
		}
	}

	given := map[string]bool{}
	give := func(en *entry, text string) {
		if !given[text] {
			given[text] = true
			en.policy.Names = append(en.policy.Names, text)
		}
	}
	for _, en := range entries {
		l.current = en
		for _, n := range en.names {
			if owner := owners[n.text]; owner.entry != en {
				l.warn(n.line, "%s is also named on line %d, and only that entry applies to it", n.text, owner.line)
				continue
			}
			give(en, n.text)
			if implied := en.implied(n); implied != "" && owners[implied].entry == nil {
				give(en, implied)
			}
		}
	}
}

// implied returns the other name that a servlet container would send to n's servlet, or "".
func (en *entry) implied(n name) string {
	root, isSubtree := strings.CutSuffix(n.text, "/*")
	switch {
	case isSubtree && n.byClass:
		return root
	case !isSubtree && en.takesPathInfo:
		return strings.TrimSuffix(root, "/") + "/*"
	}
	return ""
}
