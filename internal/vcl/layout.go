package vcl

import (
	"path/filepath"
	"slices"
	"strconv"
	"strings"

	"github.com/esi-edge/edge/internal/vcl/expr"
	"github.com/esi-edge/edge/internal/vcl/syntax"
)

// write lays out the configuration. What was not carried over comes first, and the other remarks last.
func (t *translator) write() *page {
	o, p, remarks := &t.out, &page{mark: t.mark}, t.sortedRemarks()
	p.comment("", "Made by edge import from "+filepath.Base(t.file)+". edge listens on :8080 unless you add listen.",
		"If a load balancer or a TLS proxy stands in front of edge, list it in trusted_proxies.")
	t.writeLost(p, remarks)

	if o.timeout > 0 {
		o.origins.setWithNote("origin_timeout", scalar(expr.FormatDuration(o.timeout, true)), "The longest that Varnish waits for any backend.")
	}
	if o.purgesAnyHost != nil {
		o.top.set("purge_any_host", yes, o.purgesAnyHost)
	}
	for _, m := range []mapping{o.origins, o.top} {
		for i := range m {
			m[i].suspects = m[i].from
		}
		if named, ok := m.get("origins").(mapping); ok {
			for i := range named {
				named[i].suspects = named[i].from
			}
		}
		p.section(m)
	}
	p.section(mapping{{key: "defaults", value: o.defaults}})
	for _, e := range []entry{
		{key: "sites", value: items(o.sites)}, {key: "routes", value: items(o.routes)},
		{key: "on_request", value: itemsOf(o.request)}, {key: "on_fetch", value: itemsOf(o.fetch)}, {key: "on_deliver", value: itemsOf(o.deliver)},
	} {
		if len(e.value.(items)) > 0 {
			p.section(mapping{e})
		}
	}
	if o.errorPages != nil {
		p.section(mapping{{key: "error_pages", value: o.errorPages}})
	}
	t.writeRemarks(p, remarks, Differs, "Where edge behaves otherwise")
	t.writeRemarks(p, remarks, Needless, "What edge needs no setting for")
	return p
}

func itemsOf(rules []*rule) (all items) {
	for _, r := range rules {
		all = append(all, r.item())
	}
	return all
}

// maxQuoted is how much of a statement its mark shows.
const maxQuoted = 90

// mark returns the comment for what some statements have become: their author's own, and where they stand.
func (t *translator) mark(from []*syntax.Source) (lines []string) {
	own := slices.DeleteFunc(appendNew([]*syntax.Source(nil), from...), func(s *syntax.Source) bool { return s == builtIn })
	if len(own) == 0 {
		if len(from) > 0 {
			return []string{builtIn.Text}
		}
		return nil
	}
	for _, s := range own {
		if !t.quoted[s] {
			t.quoted[s], lines = true, append(lines, s.Comment...)
		}
	}
	// Commented-out code and long explanations are about Varnish.
	if len(lines) > 3 || slices.ContainsFunc(lines, func(line string) bool { return strings.HasSuffix(line, ";") || strings.ContainsAny(line, "{}") }) {
		lines = nil
	}
	// A rule's when shows the conditions, so the mark shows what was done under them.
	shown := max(slices.IndexFunc(own, func(s *syntax.Source) bool { return strings.HasSuffix(s.Text, ";") }), 0)
	statement := []rune(strings.Join(strings.Fields(own[shown].Text), " "))
	if len(statement) > maxQuoted {
		statement = append(statement[:maxQuoted], []rune(" ...")...)
	}
	return append(lines, t.placesOf(own)+": "+string(statement))
}

// placesOf lists lines as in "default.vcl:3,7-9".
func (t *translator) placesOf(sources []*syntax.Source) string {
	sources = slices.CompactFunc(slices.SortedFunc(slices.Values(sources), comparePlaces), func(a, b *syntax.Source) bool { return a.File == b.File && a.Line == b.Line })
	var places strings.Builder
	for i, s := range sources {
		follows := func(i int) bool {
			return i > 0 && i < len(sources) && sources[i].File == sources[i-1].File && sources[i].Line == sources[i-1].Line+1
		}
		switch {
		case i == 0:
			places.WriteString(t.placeOf(s))
		case s.File != sources[i-1].File:
			places.WriteString(" " + t.placeOf(s))
		case !follows(i):
			places.WriteString("," + strconv.Itoa(s.Line))
		case !follows(i + 1):
			places.WriteString("-" + strconv.Itoa(s.Line))
		}
	}
	return places.String()
}

// placeOf names a statement by its file, as seen from the first one, and its line.
func (t *translator) placeOf(s *syntax.Source) string {
	return strings.TrimPrefix(s.File, t.folder()) + ":" + strconv.Itoa(s.Line)
}

func (t *translator) writeLost(p *page, remarks []Remark) {
	blocks := map[*syntax.Source]*syntax.If{}
	var find func(body []syntax.Stmt)
	find = func(body []syntax.Stmt) {
		for _, s := range body {
			if branch, isBranch := s.(*syntax.If); isBranch {
				blocks[s.Where()] = branch
				find(branch.Then)
				find(branch.Else)
			}
		}
	}
	for _, sub := range t.program.Subs {
		find(sub.Body)
	}
	for _, r := range remarks {
		if r.Kind != Lost {
			continue
		}
		p.line("")
		p.paragraph("", "NOT CARRIED OVER: "+t.placeOf(r.Source)+": "+r.Message)
		if branch := blocks[r.Source]; branch != nil {
			p.comment("", codeOf([]syntax.Stmt{branch}, "    ", false)...)
		} else {
			p.comment("", indented(r.Source.Text, "    ")...)
		}
	}
}

// codeOf returns statements as they were written, but for their layout. An else is shown only within another block.
func codeOf(body []syntax.Stmt, indent string, withElse bool) (lines []string) {
	for _, s := range body {
		lines = append(lines, indented(s.Where().Text, indent)...)
		if branch, isBranch := s.(*syntax.If); isBranch {
			lines[len(lines)-1] += " {"
			lines = append(lines, codeOf(branch.Then, indent+"  ", true)...)
			if withElse && len(branch.Else) > 0 {
				lines = append(append(lines, indent+"} else {"), codeOf(branch.Else, indent+"  ", true)...)
			}
			lines = append(lines, indent+"}")
		}
	}
	return lines
}

func indented(code, indent string) (lines []string) {
	for line := range strings.SplitSeq(code, "\n") {
		lines = append(lines, indent+strings.TrimSpace(line))
	}
	return lines
}

// writeRemarks says each thing once, with all the lines that it is about.
func (t *translator) writeRemarks(p *page, remarks []Remark, kind Kind, heading string) {
	var messages []string
	sources := map[string][]*syntax.Source{}
	for _, r := range remarks {
		if r.Kind == kind {
			messages, sources[r.Message] = appendNew(messages, r.Message), append(sources[r.Message], r.Source)
		}
	}
	if messages != nil {
		p.line("")
		p.comment("", heading+":")
	}
	for _, message := range messages {
		p.paragraph("- ", t.placesOf(sources[message])+": "+message)
	}
}
