package inspect

import (
	"bytes"
	"cmp"
	"errors"
	"slices"
	"time"

	"github.com/esi-edge/edge/esi"
	"github.com/esi-edge/edge/internal/esitrace"
	"github.com/esi-edge/edge/internal/event"
	"github.com/esi-edge/edge/internal/explain"
	"github.com/esi-edge/edge/internal/httpcache"
	"github.com/esi-edge/edge/internal/httpmsg"
	"github.com/esi-edge/edge/internal/store"
	"github.com/esi-edge/edge/surrogate"
)

// maxIDBytes is the room for IDs in one report.
const maxIDBytes = 1 << 20

// reporter turns a trace's steps into parts.
type reporter struct {
	trace   *trace
	served  *event.Served
	end     time.Time
	idBytes int
	// parts has those that are in the page, by their responses.
	parts map[*store.Object][]*explain.Part
	// steps has the step that each of those was first obtained by.
	steps map[*store.Object]*step
	// swallowed has the includes that failed without failing the page.
	swallowed []*explain.Part
	// unassembled is the first that has ESI tags and is no template.
	unassembled *explain.Part
}

// fill completes a report once the visit has been answered, or has failed.
func (t *trace) fill(report *explain.Report, served *event.Served, w *discarder, failure error) {
	t.mu.Lock()
	defer t.mu.Unlock()
	r := &reporter{trace: t, served: served, end: time.Now(), parts: map[*store.Object][]*explain.Part{}, steps: map[*store.Object]*step{}}
	root := t.root
	_, inInclude := errors.AsType[*esi.IncludeError](failure)
	if !inInclude {
		root.failure = failure
	}
	assembled := root.isTemplate()
	if !assembled {
		root.end = r.end
	}
	root.byRule = served.Own == event.RuleAnswer || served.Own == event.RedirectAnswer
	report.Page, report.Rules = r.part(root, false), slices.Clone(served.Rules)
	if !assembled && failure == nil {
		report.Page.Size = cmp.Or(report.Page.Size, w.size)
	}
	switch {
	case inInclude:
		report.Page.Error = clipped(failure.Error())
	case assembled && failure == nil:
		report.Limits = r.limits(report.Page, w.streamed)
	}
	if served.Own == event.RedirectAnswer {
		report.Page.Why = "https_redirect has answered it"
	}
	if route := served.Route; route != nil && route.Response.Set.Has("Cache-Control") {
		report.Notes = append(report.Notes, "the route sets Cache-Control for visitors, which does not change how the edge caches")
	}
	if !assembled && w.sawESI {
		r.unassembled = report.Page
	}
	if r.unassembled != nil {
		report.Notes = append(report.Notes, r.unassembled.URL+" contains ESI tags, which are sent to visitors unprocessed: "+
			`to have them processed, send Surrogate-Control: content="ESI/1.0", or set esi_types on its route`)
	}
	if t.cut {
		report.Notes = append(report.Notes, "the report is cut short: the page has too many includes or esi:choose elements")
	}
}

func (r *reporter) part(s *step, dropped bool) *explain.Part {
	dropped = dropped || s.dropped
	part := &explain.Part{
		URL: s.src, Role: s.role, Branches: s.branches,
		Start: explain.MillisOf(s.start.Sub(s.trace.began)), Duration: explain.MillisOf(cmp.Or(s.end, r.end).Sub(s.start)),
	}
	if asked := &s.answer.Request; asked.Route != nil {
		if asked.Route.Name != "default" {
			part.Route = asked.Route.Name
		}
		if s.role != explain.RolePage {
			part.URL = r.urlOf(asked, s.src)
		}
	}
	a := s.settled()
	if a.Object != nil {
		r.describeResponse(part, s, &a)
	}
	switch {
	case s.failure != nil:
		part.Outcome, part.Reason, part.Words = explain.Failed, explain.Failure, failureWords(s.failure)
		part.Error = clipped(s.failure.Error())
		if a.Entry != nil && a.Outcome.Forward == httpcache.NotForwarded && part.Status/100 != 2 {
			part.Words = storedFailureWords(part.Status)
		}
	case s.inline:
		part.Outcome, part.Reason, part.Words = explain.Hit, explain.Inlined, explain.Inlined.Words()
	case s.byRule:
		part.Outcome, part.Reason, part.Words = explain.Pass, explain.Answered, explain.Answered.Words()
	case a.Object == nil:
		part.Outcome, part.Reason, part.Words = explain.Failed, explain.Abandoned, explain.Abandoned.Words()
		if s.role == explain.RoleContext {
			part.Reason, part.Words, part.Duration = explain.Failure, pausedContextWords, 0
		}
	default:
		part.Outcome, part.Reason = explain.Outcome(a.Outcome.Result().String()), explain.ReasonOf(&a.Outcome)
		part.Words = s.words(part.Reason, &a)
	}
	switch {
	case s.recovery != nil:
		part.Recovery = recoveryWords[*s.recovery]
		if *s.recovery != esitrace.NoRecovery {
			r.swallowed = append(r.swallowed, part)
		}
	case dropped:
		part.Recovery = "it is left out of the page, because of another part's failure"
	case a.Object != nil && s.role != explain.RoleContext:
		r.parts[a.Object], r.steps[a.Object] = append(r.parts[a.Object], part), cmp.Or(r.steps[a.Object], s)
	}
	// An alt has its include's path, and so stays right after it.
	slices.SortStableFunc(s.children, func(a, b *step) int { return slices.Compare(a.path, b.path) })
	for _, child := range s.children {
		part.Parts = append(part.Parts, r.part(child, dropped))
	}
	return part
}

func (r *reporter) urlOf(asked *event.Request, src string) string {
	if asked.Scope == r.served.Scope {
		return clipped(asked.Target)
	}
	if url, err := httpmsg.SplitURL(src); err == nil && url.Scheme != "" {
		return src
	}
	return clipped("//" + asked.Host + asked.Target)
}

// settled returns the step's answer, with what has become of a body that was on its way then.
func (s *step) settled() event.Answered {
	a := s.answer
	if a.Fill == nil {
		return a
	}
	if object, entry, refusal, known := a.Fill.Result(); known {
		a.Outcome.Refusal = refusal
		if object != nil {
			a.Object, a.Entry = object, entry
		}
	}
	return a
}

func (r *reporter) describeResponse(part *explain.Part, s *step, a *event.Answered) {
	o, header := a.Object, a.Object.Original()
	part.Status, part.Template, part.Private, part.Collapsed = o.Status, o.IsTemplate, o.Downstream.Private, a.Outcome.Collapsed
	part.CacheControl = clipped(header.Joined("Cache-Control"))
	part.SurrogateControl = clipped(header.Joined(surrogate.ControlHeader))
	if o.Body != nil {
		part.Size = o.ContentLength
		if !o.IsTemplate && r.unassembled == nil && r.parts[o] == nil && holdsESI(o.Bytes) {
			r.unassembled = part
		}
	}
	if a.Outcome.Forward == httpcache.NotForwarded || a.Outcome.Rescued {
		part.Tier = s.tier
	}
	if relayed := a.Outcome.Relayed; relayed != nil {
		part.Peer = relayed.Peer
	}
	if a.Outcome.Refusal == httpcache.Storable {
		part.TTL = new(a.Outcome.TTL())
	}

	var ids []string
	switch {
	case a.Entry != nil:
		part.Key, ids = describeKey(a.Entry.Key(), &o.Place), sortedSet(a.Entry.Item().IDs)
	case a.Fill != nil:
		part.Key, ids = describeKey(a.Fill.Pending().Key, &o.Place), a.Fill.Pending().IDs
	case s.verdict != nil:
		ids = s.verdict.ids
		if s.verdict.place.Route != nil && a.Bypass == httpcache.Storable {
			part.Key = describeKey(s.verdict.key, &s.verdict.place)
		}
	}
	if part.Key != nil {
		part.Key.URL = clipped(part.Key.URL)
	}
	for i, id := range ids {
		r.idBytes += len(id) + 16
		if r.idBytes > maxIDBytes {
			part.MoreIDs = len(ids) - i
			break
		}
		part.IDs = append(part.IDs, id)
	}
}

// holdsESI looks at the start of a body. It finds nothing in a compressed one.
func holdsESI(body []byte) bool { return bytes.Contains(body[:min(len(body), 1<<20)], []byte("<esi:")) }
