package rules

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"net/http"
	"regexp"
	"slices"
	"strings"
	"sync/atomic"
	"time"

	"cel.dev/cel-go/cel"

	"github.com/esi-edge/edge/internal/config"
	"github.com/esi-edge/edge/internal/httpmsg"
	"github.com/esi-edge/edge/internal/route"
	"github.com/esi-edge/edge/surrogate"
)

var errPageTooLarge = errors.New("it is larger than 16 MiB")

// Compile checks every expression, and reads the files that the rules name. It returns nil if there are no
// rules. Counters and rate limits go on from those of the previous book, which may be nil.
func Compile(c *config.Config, previous *Book) (*Book, error) {
	x := &compiler{
		config: c, previous: cmp.Or(previous, &Book{}),
		book: &Book{counters: map[string]*atomic.Int64{}, limiters: map[string]*limiter{}},
	}
	top := x.set(nil, &c.Rules)
	for i := range c.Sites {
		site := &c.Sites[i]
		x.site = fmt.Sprint(site.Hosts)
		x.book.sites = append(x.book.sites, x.set(top, &site.Rules))
	}
	x.book.sites = append(x.book.sites, top)
	if x.faults != nil || !slices.ContainsFunc(x.book.sites, func(s *Set) bool { return s != nil }) {
		return nil, errors.Join(x.faults...)
	}
	return x.book, nil
}

// compiler goes on after a fault, to find the others. What it makes then is never used.
type compiler struct {
	config         *config.Config
	book, previous *Book
	site           string
	phase          phase
	faults         []error
}

func (x *compiler) report(err error) {
	if err != nil {
		x.faults = append(x.faults, err)
	}
}

// set returns the inherited one, which may be nil, if there is nothing to add.
func (x *compiler) set(inherited *Set, given *config.Rules) *Set {
	if len(given.OnRequest)+len(given.OnFetch)+len(given.OnDeliver)+len(given.ErrorPages) == 0 {
		return inherited
	}
	base := cmp.Or(inherited, &Set{})
	s := &Set{
		request: slices.Clone(base.request), fetch: slices.Clone(base.fetch), deliver: slices.Clone(base.deliver),
		singlingOut: base.singlingOut, copies: slices.Clone(base.copies), errorPages: map[string]*Answer{},
	}
	x.phase = onRequest
	for i := range given.OnRequest {
		s.request = append(s.request, x.requestRule(s, &given.OnRequest[i]))
	}
	x.phase = onFetch
	for i := range given.OnFetch {
		s.fetch = append(s.fetch, x.fetchRule(&given.OnFetch[i]))
	}
	x.phase = onDeliver
	for i := range given.OnDeliver {
		s.deliver = append(s.deliver, new(x.rule(&given.OnDeliver[i])))
	}
	for _, r := range s.request {
		s.requestFields = append(s.requestFields, r.names...)
	}
	for _, r := range s.fetch {
		s.withheld = append(s.withheld, r.remove...)
	}
	for _, r := range s.deliver {
		s.withheld = append(s.withheld, r.remove...)
	}
	s.editsCaching = slices.ContainsFunc(s.deliver, func(r *rule) bool { return slices.ContainsFunc(r.names, speaksToCaches) })
	// A site's page for a class comes before the top level's for one status.
	for status, page := range base.errorPages {
		if given.ErrorPages[config.Status(status[:1]+"*")] == nil {
			s.errorPages[status] = page
		}
	}
	for _, status := range slices.Sorted(maps.Keys(given.ErrorPages)) {
		s.errorPages[string(status)] = x.errorPage(given.ErrorPages[status])
	}
	return s
}

// errorPage is made once and has no expressions, so that it cannot fail when all else has.
func (x *compiler) errorPage(given *config.ErrorPage) *Answer {
	faults := len(x.faults)
	texts := []config.Text{*cmp.Or(given.Body, &config.Text{})}
	for _, name := range slices.Sorted(maps.Keys(given.Headers)) {
		texts = append(texts, given.Headers[name])
	}
	for _, text := range texts {
		if at := strings.Index(strings.ReplaceAll(text.Value, "$${", "   "), "${"); at >= 0 {
			x.report(text.Fault(at, "an error page cannot hold an expression: for the characters themselves write $${"))
		}
	}
	if len(x.faults) > faults {
		return nil
	}
	answer, err := x.response((*config.Respond)(given), 0).make(&values{arena: new(httpmsg.Arena)})
	if err != nil {
		x.report(given.Fault(fmt.Errorf("error_pages: %w: put a long page in a file", err)))
	}
	return answer
}

func speaksToCaches(name string) bool {
	name = strings.ToLower(httpmsg.FoldSeparators(name))
	return strings.HasSuffix(name, "control") || name == "vary" || strings.HasSuffix(name, "expires") || name == "set-cookie"
}

func (x *compiler) rule(given *config.Rule) rule {
	r := rule{label: given.Label(), stop: given.Stop, edits: x.edits(given.SetHeaders, given.RemoveHeaders)}
	if name := string(given.Name); name != "" {
		r.count = cmp.Or(x.book.counters[name], x.previous.counters[name], new(atomic.Int64))
		x.book.counters[name] = r.count
	}
	if when := given.When; when != nil {
		if strings.HasPrefix(strings.TrimSpace(when.Value), "${") {
			x.report(when.Fault(0, "when is an expression as it stands: leave out the ${ and }"))
			return r
		}
		var err error
		r.when, err = (&source{text: *when, end: len(when.Value), phase: x.phase}).compile()
		if err == nil && !r.when.kind.IsExactType(cel.BoolType) {
			err = when.Fault(0, fmt.Sprintf(`when must be true or false, and this gives a %s: compare it with something, as in != ""`, r.when.kind))
		}
		x.report(err)
	}
	return r
}

var bareInput = regexp.MustCompile(`^(req|resp|cache)\.\w+($|[(.])`)

// template returns nil for no text, and an empty template after a fault.
func (x *compiler) template(text *config.Text) *template {
	if text == nil {
		return nil
	}
	if !text.IsComputed() && bareInput.MatchString(text.Value) {
		x.report(text.Fault(0, "this is taken as text, which is the same for every request: to compute it, write ${"+text.Value+"}"))
	}
	t, err := compileTemplate(*text, x.phase)
	x.report(err)
	if err != nil {
		return &template{text: *text}
	}
	return t
}

func (x *compiler) templates(texts []config.Text) (all []*template) {
	for i := range texts {
		all = append(all, x.template(&texts[i]))
	}
	return all
}

func (x *compiler) edits(set map[config.EditableHeader]config.Text, remove []config.EditableHeader) (e edits) {
	for _, name := range remove {
		e.remove, e.names = append(e.remove, string(name)), append(e.names, string(name))
	}
	for _, name := range slices.Sorted(maps.Keys(set)) {
		text := set[name]
		text.Value = strings.TrimRight(text.Value, "\n") // a block of YAML ends in one
		e.set, e.names = append(e.set, field{name: string(name), value: x.template(&text)}), append(e.names, string(name))
	}
	return e
}

// url is a template for one, which a block of YAML must not end in a line break.
func (x *compiler) url(text *config.Text) *template {
	if text == nil {
		return nil
	}
	trimmed := *text
	trimmed.Value = strings.TrimSpace(text.Value)
	return x.template(&trimmed)
}

func (x *compiler) requestRule(s *Set, given *config.RequestRule) *requestRule {
	r := &requestRule{
		rule: x.rule(&given.Rule), pass: given.Pass, rewrite: x.url(given.Rewrite), origin: x.url(given.Origin), key: x.template(given.Key),
		origins: slices.Collect(maps.Keys(x.config.Origins)), respond: x.response(given.Respond, http.StatusOK),
		cookies: config.FilterOf(given.StripCookies, given.KeepCookies),
		query:   route.Query{Filter: config.FilterOf(given.DropQuery, given.KeepQuery), Sort: given.SortQuery},
	}
	if text := given.Rewrite; text != nil && !strings.HasPrefix(text.Value, "/") && !strings.HasPrefix(text.Value, "${") {
		x.report(text.Fault(0, "rewrite takes a path, which starts with a slash; to send the visitor to another URL, use redirect"))
	}
	if to := given.Redirect; to != nil {
		r.respond = &response{
			status:  int(cmp.Or(to.Status, http.StatusFound)),
			headers: edits{set: []field{{name: "Location", value: x.url(to.To)}}, names: []string{"Location"}},
		}
		r.redirect = r.respond.headers.set[0].value
		x.requireStructureOutside(r.redirect)
	}
	if limit := given.RateLimit; limit != nil {
		id := fmt.Sprint(x.site, given.Name, given.When, limit.Requests, limit.Per, limit.By)
		for x.book.limiters[id] != nil { // an equal rule has a table of its own
			id += "+"
		}
		r.limiter, r.limitBy = cmp.Or(x.previous.limiters[id], newLimiter(int(limit.Requests), time.Duration(limit.Per))), x.template(limit.By)
		x.book.limiters[id] = r.limiter
	}
	if p := given.Purge; p != nil {
		r.purge = &purgeAction{x.templates(p.IDs), x.templates(p.URLs), x.templates(p.Prefixes), x.url(p.Pattern), p.Soft}
		if p.Pattern != nil && !p.Pattern.IsComputed() {
			if _, err := regexp.Compile(p.Pattern.Value); err != nil {
				x.report(p.Pattern.Fault(0, err.Error()))
			}
		}
	}
	x.requireStructureOutside(r.rewrite)
	when := cmp.Or(r.when, &expression{})
	// A redirect that is the same for all visitors protects nothing, and might lead from another reading to itself.
	r.guards = given.Respond != nil || r.limiter != nil || r.pass || given.Redirect != nil && when.reads&ofVisitor != 0
	r.catchesAlike = !when.negatesPath && (r.limiter != nil || given.Respond != nil && r.respond.status >= http.StatusBadRequest)
	r.shapes = r.respond != nil || r.stop || cmp.Or(r.rewrite, r.origin, r.key) != nil || r.query.Rewrites() || !r.onlyTidies()
	for i := range r.set {
		if c, isCopy := r.set[i].classify(r.when); isCopy {
			s.copies = append(s.copies, c)
		}
		r.shapes = r.shapes || !r.set[i].tellsNothing
	}
	// Those on whom a pass does not act all get what the cache has, whatever else it would have done.
	r.shapes = r.shapes && !r.pass
	r.supersedes = slices.DeleteFunc(slices.Clone(r.names), func(name string) bool {
		return slices.ContainsFunc(s.copies, func(c copied) bool { return c.from == name }) ||
			slices.ContainsFunc(r.set, func(f field) bool { return f.name == name && f.tellsNothing })
	})
	r.needsVisitor = r.purge != nil || r.limiter != nil && !r.shapes && !r.pass && r.isEmpty() && r.cookies.IsEmpty()
	r.singlesOut = !r.needsVisitor && when.reads&ofVisitor != 0 && when.reads&(ofTarget|ofMethod) == 0
	if r.singlesOut {
		s.singlingOut++
	}
	return r
}

// requireStructureOutside refuses a URL whose host or query the author has written into a value, where it is escaped as data.
func (x *compiler) requireStructureOutside(t *template) {
	if t == nil {
		return
	}
	for i, s := range t.segments {
		flow := s.flow() & ofStranger
		switch {
		case flow == 0, slices.ContainsFunc(t.segments[:i], func(s segment) bool { return strings.Contains(s.literal, "?") }):
		case strings.Contains(s.expr.written, "://"):
			x.report(t.text.Fault(s.offset, "a value that holds part of the request cannot name a host: write the scheme and the host before the ${"))
		case strings.Contains(s.expr.written, "?") && (flow == ofPath || flow&(ofVisitor|ofParam) != 0):
			x.report(t.text.Fault(s.offset, "the ? in this value would be escaped: write it outside the ${ }, or make the value from req.url alone"))
		}
	}
}

// onlyTidies reports whether the rule looks at no more of the visitor than the headers that it removes or
// filters, if there are any. If those matter, the origin's own Vary names them.
func (r *requestRule) onlyTidies() bool {
	when, tidied := cmp.Or(r.when, &expression{}), r.remove
	if !r.cookies.IsEmpty() {
		tidied = append(slices.Clip(tidied), "Cookie")
	}
	return len(tidied) == 0 || when.reads&ofIP == 0 && (when.reads&ofCookie == 0 || slices.Contains(tidied, "Cookie")) &&
		!slices.ContainsFunc(when.headers, func(name string) bool { return !slices.Contains(tidied, name) })
}

func (x *compiler) response(given *config.Respond, usualStatus config.Count) *response {
	if given == nil {
		return nil
	}
	r := &response{status: int(cmp.Or(given.Status, usualStatus)), headers: x.edits(given.Headers, nil), body: x.template(given.Body)}
	if given.File != "" {
		page, err := readPage(given.File)
		if err != nil {
			x.report(given.Fault(fmt.Errorf("file: %w", err)))
			return r
		}
		r.page = *page
	}
	if r.body != nil {
		var err error
		r.page.ContentType = typeOfBody(given.Body.Value)
		r.encode, err = r.body.encodingFor(cmp.Or(given.Headers["Content-Type"].Value, r.page.ContentType))
		x.report(err)
	}
	return r
}

func (x *compiler) fetchRule(given *config.FetchRule) *fetchRule {
	r := &fetchRule{
		rule: x.rule(&given.Rule), ttl: x.duration(given.TTL), grace: x.duration(given.Grace), unstored: given.Store != nil, esi: given.ESI,
		tags: x.templates(given.Tags), retry: int(given.Retry), useStale: given.UseStale, respond: x.response(given.Respond, 0),
	}
	if grace := new(config.Duration); given.Grace != nil && grace.UnmarshalText([]byte(given.Grace.Value)) == nil && *grace == 0 {
		x.report(given.Grace.Fault(0, "a grace of 0 has no effect: to serve nothing stale, add must-revalidate to Cache-Control"))
	}
	written, names := r.set, r.names
	if r.respond != nil {
		written, names = slices.Concat(written, r.respond.headers.set, []field{{value: r.respond.body}}), slices.Concat(names, r.respond.headers.names)
	}
	for _, f := range written {
		x.requireShareable(f.value)
	}
	for _, name := range names {
		if f := (httpmsg.Field{Name: name}); f.ReadsAsAny(surrogate.ControlHeader) || surrogate.IsTagHeader(name) {
			x.report(given.Fault(fmt.Errorf("on_fetch cannot change %s, which holds the response's key and IDs: use ttl, grace, store, esi or tags", name)))
		}
	}
	return r
}

// requireShareable refuses to write one visitor's data into a response that others will get.
func (x *compiler) requireShareable(t *template) {
	if t == nil {
		return
	}
	for _, s := range t.segments {
		switch {
		case s.expr == nil:
		case s.expr.reads&ofVisitor != 0:
			x.report(t.text.Fault(s.offset, "what on_fetch writes is stored for everyone, so it cannot read the request's headers, cookies or address: use on_deliver"))
		case s.expr.flow&ofSetCookie != 0:
			x.report(t.text.Fault(s.offset, "what on_fetch writes is stored for everyone, so it cannot hold the response's Set-Cookie: use on_deliver"))
		}
	}
}

func (x *compiler) duration(text *config.Text) *template {
	if text != nil && !text.IsComputed() {
		if err := new(config.Duration).UnmarshalText([]byte(text.Value)); err != nil {
			x.report(text.Fault(0, err.Error()))
		}
	}
	return x.url(text)
}
