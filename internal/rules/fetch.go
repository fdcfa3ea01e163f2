package rules

import (
	"cmp"
	"net/netip"
	"slices"
	"time"

	"github.com/esi-edge/edge/internal/config"
	"github.com/esi-edge/edge/internal/httpmsg"
	"github.com/esi-edge/edge/internal/route"
)

type fetchRule struct {
	rule
	ttl, grace *template
	unstored   bool
	esi        *bool
	tags       []*template
	retry      int
	useStale   bool
	respond    *response
}

// Response is what rules can read of a response.
type Response struct {
	Status int
	Header httpmsg.Header
	// TTL returns the lifetime that the response would have with a header.
	TTL func(httpmsg.Header) time.Duration
	// KeyedByOrigin is true if its key may leave parameters out.
	KeyedByOrigin bool
	// Variant is what on_request has added to its key.
	Variant string
}

// Treatment is what on_fetch has decided. It shares no memory with anything but the response.
type Treatment struct {
	Acted []string
	// Header is nil unless it has been edited, and EditedBy the last rule that has done so.
	Header   httpmsg.Header
	EditedBy string
	// Answer, if set, takes the place of the body, and of the fields that describe that.
	Answer *Answer

	// TTL and Grace are 0 unless a rule gives them.
	TTL, Grace time.Duration
	// TTLForStatus is true if the TTL's rule has looked at the status, and so is meant for an error too.
	TTLForStatus bool
	ESI          *bool
	Tags         []string
	Retry        int
	UseStale     bool

	// UnstoredBy is the rule that forbids storing the response.
	UnstoredBy string
	// TailoredBy is a rule by which this visitor gets another response than one who sends nothing.
	TailoredBy string
	// QueryIn is a rule by which the response depends on a query that its key may leave out.
	QueryIn string
	// MisledBy is a rule that has gone by a path which the origin may read as another.
	MisledBy string

	// changers are the rules that have changed what visitors get.
	changers []*fetchRule
}

// OnFetch runs that phase. Its error is an [*Error].
func (s *Set) OnFetch(req *Request, resp Response) (*Treatment, error) {
	var run Run
	t, err := s.treat(&run, req, resp)
	if err != nil {
		return nil, err
	}
	if !run.values.read.IsEmpty() {
		// All who share the response have the same value for a header that has joined the key, unless it has changed since.
		same := slices.Clone(sameForAll)
		for _, part := range VariantParts(resp.Variant) {
			if part.Name != keyName && req.Header.Joined(part.Name) == part.Value {
				same = append(same, part.Name)
			}
		}
		nobody := *req
		nobody.Client = netip.Addr{}
		nobody.Header = slices.DeleteFunc(slices.Clone(req.Header), func(f httpmsg.Field) bool { return !f.IsAny(same...) })
		t.TailoredBy = s.firstDifference(t, &nobody, resp)
	}
	if path, query := httpmsg.SplitTarget(req.Target); resp.KeyedByOrigin && query != "" && t.QueryIn == "" {
		bare := *req
		bare.Target = path
		t.QueryIn = s.firstDifference(t, &bare, resp)
	}
	return t, nil
}

// firstDifference names a rule that changes the response for only one of two requests, if there is any.
// It may have acted, or not, or have been skipped by one that stops.
func (s *Set) firstDifference(t *Treatment, other *Request, resp Response) string {
	theirs, err := s.treat(&Run{Uncounted: true}, other, resp)
	for _, r := range s.fetch {
		// An expression that fails for the other request leaves nothing to compare with.
		if r.changesResponse() && (err != nil || slices.Contains(t.changers, r) != slices.Contains(theirs.changers, r)) {
			return r.label
		}
	}
	return ""
}

func (s *Set) treat(run *Run, req *Request, resp Response) (*Treatment, error) {
	t, v := &Treatment{}, run.begin(new(httpmsg.Arena), req)
	v.status, v.header = resp.Status, resp.Header
	v.ttl = func() time.Duration {
		if t.TTL > 0 || t.UnstoredBy != "" {
			return t.TTL
		}
		return resp.TTL(v.header)
	}
	path, _ := httpmsg.SplitTarget(req.Target)
	for _, r := range s.fetch {
		acts, err := r.holds(v)
		if acts {
			run.note(&r.rule)
			err = r.act(run, t)
		}
		if err != nil {
			return nil, r.failure(err)
		}
		if r.when != nil && r.when.reads&(ofPath|ofURL) != 0 && route.Climbs(v.arena, path) {
			t.MisledBy = r.label
		}
		if acts && r.changesResponse() {
			t.changers = append(t.changers, r)
			if resp.KeyedByOrigin && (r.reads()|r.respond.reads())&(ofQuery|ofURL|ofParam) != 0 {
				t.QueryIn = r.label
			}
		}
		if acts && (r.stop || r.respond != nil) {
			break
		}
	}
	t.Acted = run.Acted
	return t, nil
}

// IsEmpty reports whether the rules have left the response as it is.
func (t *Treatment) IsEmpty() bool {
	return len(t.Acted) == 0 && cmp.Or(t.TailoredBy, t.QueryIn, t.MisledBy) == ""
}

func (r *fetchRule) changesResponse() bool { return !r.isEmpty() || r.respond != nil || r.esi != nil }

func (r *fetchRule) act(run *Run, t *Treatment) (err error) {
	v := &run.values
	tags, err := renderWords(v, r.tags, " \t,", asIs)
	if err != nil {
		return err
	}
	grace, err := r.grace.duration(v)
	if err != nil {
		return err
	}
	ttl, err := r.ttl.duration(v)
	if err != nil {
		return err
	}
	if r.respond != nil {
		if t.Answer, err = r.respond.make(v); err != nil {
			return err
		}
	}
	if v.header, err = run.edit(&r.edits, v.header); err != nil {
		return err
	}

	if !r.isEmpty() || r.respond != nil {
		t.Header, t.EditedBy = v.header, r.label
	}
	if ttl != nil {
		// A TTL that is made from the response's own is meant for whatever status that was for.
		keepsOwn := r.ttl.reads()&ofTTL != 0 && (t.TTL == 0 || t.TTLForStatus)
		t.TTL, t.TTLForStatus = *ttl, keepsOwn || r.when != nil && r.when.reads&ofStatus != 0
	}
	if r.unstored || ttl != nil && *ttl == 0 {
		t.UnstoredBy = cmp.Or(t.UnstoredBy, r.label)
	}
	if grace != nil {
		t.Grace = *grace
	}
	t.Tags, t.ESI, t.Retry, t.UseStale = append(t.Tags, tags...), cmp.Or(r.esi, t.ESI), max(t.Retry, r.retry), t.UseStale || r.useStale
	return nil
}

// duration returns nil for no template, or one whose value is empty.
func (t *template) duration(v *values) (*time.Duration, error) {
	if t == nil {
		return nil, nil
	}
	text, err := t.render(v, asIs)
	if err != nil || text == "" {
		return nil, err
	}
	var d config.Duration
	err = d.UnmarshalText([]byte(text))
	return new(time.Duration(d)), err
}
