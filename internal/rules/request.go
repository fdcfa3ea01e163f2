package rules

import (
	"encoding/binary"
	"errors"
	"hash/crc32"
	"net/http"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/esi-edge/edge/internal/httpmsg"
	"github.com/esi-edge/edge/internal/route"
)

type requestRule struct {
	rule
	respond                       *response
	rewrite, origin, key, limitBy *template
	redirect                      *template // the Location of respond
	origins                       []string  // those that it may choose
	pass                          bool
	limiter                       *limiter
	purge                         *purgeAction
	cookies                       route.Filter
	query                         route.Query

	// supersedes are the headers of whose earlier values it leaves the origin nothing.
	supersedes []string
	// shapes is true if other caches must be told what the rule has read, even if it does not act.
	shapes bool
	// guards is true if it keeps requests from the origin or from the cache.
	guards bool
	// catchesAlike is true if it also refuses a path in another case, or with a slash at its end.
	catchesAlike bool
	// singlesOut is true if its condition reads the visitor and nothing that differs among a page's includes.
	singlesOut bool
	// needsVisitor is true if it can act only on a request that counts.
	needsVisitor bool
}

// Decision is what on_request has made of a request. Its strings last as long as the arena.
type Decision struct {
	Target string
	Header httpmsg.Header
	// Variant is all that must join the cache key: see [VariantParts].
	Variant string
	// Origin is a name under origins, or empty.
	Origin string
	// PassedBy is the rule that keeps the request from the cache, if one does. Ambiguous is true if
	// that is because the origin might read the request otherwise than the rule has.
	PassedBy  string
	Ambiguous bool

	// With one of these, the request goes no further.
	Answer *Answer
	Purge  *Purge

	// Acted is true if any rule has. PerVisitor is true if another visitor might get another decision.
	Acted, PerVisitor bool
	// Ordinary is true if no rule that goes by the visitor alone holds for this one.
	Ordinary bool
}

// Occasion is what on_request must know beside the request.
type Occasion struct {
	Now time.Time
	// Counts is true for a visitor's own request, which alone counts against a rate limit or can be a purge.
	Counts bool
	// Ordinary is true for an include with the header of a page whose decision was. Such visitors are
	// not told apart by those rules, which are skipped.
	Ordinary bool
}

// OnRequest runs that phase. Its error is an [*Error], which may wrap an [httpmsg.Rejection].
func (s *Set) OnRequest(run *Run, arena *httpmsg.Arena, req *Request, on Occasion) (d Decision, _ error) {
	x := requesting{run: run, set: s, values: run.begin(arena, req), on: on}
	run.variant = run.variant[:0]
	actsBefore := run.acts
	for _, r := range s.request {
		ends, err := x.apply(r, &d)
		if err != nil {
			return Decision{}, r.failure(err)
		}
		if ends {
			break
		}
	}
	d.Ordinary = x.unmet == s.singlingOut
	d.Target, d.Header, d.Acted = x.req.Target, x.req.Header, run.acts != actsBefore
	d.Variant = arena.String(func(dst []byte) []byte { return append(dst, run.variant...) })
	return d, nil
}

// requesting is one request on its way through the phase.
type requesting struct {
	*values
	run *Run
	set *Set
	on  Occasion
	// others are the further readings of the target that they were found for.
	others, alike []string
	othersFor     string
	// edited is true once the header has changed. unmet counts the rules that single out and did not hold before that.
	edited bool
	unmet  int
}

func (x *requesting) apply(r *requestRule, d *Decision) (ends bool, _ error) {
	singlesOut := r.singlesOut && !x.edited
	if r.needsVisitor && !x.on.Counts || singlesOut && x.on.Ordinary {
		return false, nil
	}
	x.forgetReads()
	acts, stops, err := x.decide(r)
	d.PerVisitor = d.PerVisitor || !x.read.IsEmpty()
	if r.shapes || acts && r.pass {
		x.keepReads(r, d)
	} else if r.pass {
		x.passIfAmbiguous(r, d)
	}
	if !acts || err != nil {
		if singlesOut && !x.ambiguous {
			x.unmet++
		}
		return false, err
	}
	if r.limiter != nil && x.on.Counts {
		d.Answer, err = x.limit(r)
		if d.Answer != nil || err != nil {
			x.run.note(&r.rule)
			return true, err
		}
	}
	if r.needsVisitor && r.purge == nil {
		return false, nil // a limit acts only when it refuses
	}
	x.run.note(&r.rule)
	x.forgetReads()
	err = x.act(r, d)
	x.keepReads(r, d)
	return stops || d.Answer != nil || d.Purge != nil, err
}

// keepReads notes that the response depends on what has been read since the last call of forgetReads.
func (x *requesting) keepReads(r *requestRule, d *Decision) {
	x.set.addSources(&x.read, nil)
	x.run.Reads.add(&x.read)
	d.PerVisitor = d.PerVisitor || !x.read.IsEmpty()
	x.passIfAmbiguous(r, d)
}

func (x *requesting) passIfAmbiguous(r *requestRule, d *Decision) {
	if x.ambiguous && d.PassedBy == "" {
		d.PassedBy, d.Ambiguous = r.label, true
	}
}

// addSources adds what rules have copied into the headers that have been read, or into some others, since only
// the edge sees those. It goes backwards, as a copy may be of an earlier one.
func (s *Set) addSources(to *Reads, others []string) {
	for _, c := range slices.Backward(s.copies) {
		isCopy := func(name string) bool { return strings.EqualFold(name, c.name) }
		switch {
		case !slices.ContainsFunc(to.Headers, isCopy) && !slices.ContainsFunc(others, isCopy):
		case c.from == "":
			to.Personal = true
		default:
			to.addHeader(c.from)
		}
	}
}

func (x *requesting) limit(r *requestRule) (*Answer, error) {
	x.byNetwork = true
	defer func() { x.byNetwork = false }()
	visitor := x.address()
	if r.limitBy != nil {
		var err error
		if visitor, err = r.limitBy.render(x.values, asIs); err != nil {
			return nil, err
		}
	}
	wait := r.limiter.take(visitor, x.on.Now)
	if wait == 0 {
		return nil, nil
	}
	seconds := strconv.FormatInt(int64((wait+time.Second-1)/time.Second), 10)
	return &Answer{Status: http.StatusTooManyRequests, Header: httpmsg.Header{{Name: "Retry-After", Value: seconds}}, Refusal: "a rate_limit has been passed"}, nil
}

var errNoSuchOrigin = errors.New("it has chosen an origin that is not under origins")

// act computes every value from the request as the rule has found it.
func (x *requesting) act(r *requestRule, d *Decision) (err error) {
	switch {
	case r.respond != nil:
		d.Answer, err = r.respond.make(x.values)
		return err
	case r.purge != nil:
		d.Purge, err = r.purge.make(x.values)
		return err
	case r.pass && (d.PassedBy == "" || d.Ambiguous):
		d.PassedBy, d.Ambiguous = r.label, false
	}
	if r.key != nil {
		if err := x.addKey(r.key); err != nil {
			return err
		}
	}
	if r.origin != nil {
		if d.Origin, err = r.origin.render(x.values, asIs); err != nil {
			return err
		}
		if d.Origin != "" && !slices.Contains(r.origins, d.Origin) {
			return errNoSuchOrigin
		}
	}
	target := x.req.Target
	if r.rewrite != nil {
		if target, err = r.rewrite.renderTarget(x.values); err != nil {
			return err
		}
	}
	err = x.editHeader(r)
	if !r.cookies.IsEmpty() {
		x.req.Header, x.edited = r.cookies.ApplyToCookies(x.arena, x.req.Header), true
	}
	x.setTarget(r.query.Apply(x.arena, target))
	return err
}

func (x *requesting) editHeader(r *requestRule) error {
	if r.isEmpty() {
		return nil
	}
	x.edited = true
	for _, name := range r.supersedes {
		x.dropFromVariant(name)
	}
	computed := x.run.computed[:0]
	for i := range r.set {
		f, before, wasAmbiguous := &r.set[i], x.read, x.ambiguous
		value, err := f.render(x.values)
		if err != nil {
			return err
		}
		if f.tellsNothing {
			x.read, x.ambiguous = before, wasAmbiguous
		} else {
			x.addToVariant(secretPart, f.name, value) // a constant may be a password for the origin
		}
		computed = append(computed, httpmsg.Field{Name: f.name, Value: value})
	}
	x.run.computed, x.req.Header = computed, r.apply(x.arena, x.req.Header, computed)
	return nil
}

// A variant is a list of a flag, a name and a value, the last two with their lengths. It is part of the disk's format.
const (
	shownPart  = 'v'
	secretPart = 's'
	// A shapePart keeps apart the keys that read alike, but are made of other values or by other expressions.
	shapePart = 'h'

	// keyName is that of no header, since those have a capital.
	keyName = "key"
)

func (x *requesting) addKey(t *template) error {
	flag, chosen := byte(shownPart), false
	shape := binary.BigEndian.AppendUint32(make([]byte, 0, 16), crc32.ChecksumIEEE([]byte(t.text.Value)))
	key, err := t.render(x.values, func(before []byte, s *segment, value string) []byte {
		if s.flow()&ofVisitor != 0 {
			flag = secretPart
		}
		chosen, shape = chosen || !s.isAuthors(), binary.AppendUvarint(shape, uint64(len(value)))
		return append(before, value...)
	})
	x.addToVariant(flag, keyName, key)
	if chosen {
		x.addToVariant(shapePart, "", httpmsg.View(shape))
	}
	return err
}

func (x *requesting) addToVariant(flag byte, name, value string) {
	x.run.variant = append(x.run.variant, flag)
	for _, part := range [...]string{name, value} {
		x.run.variant = append(binary.AppendUvarint(x.run.variant, uint64(len(part))), part...)
	}
}

// dropFromVariant takes out the value that an earlier rule has given a header.
func (x *requesting) dropFromVariant(name string) {
	for variant, at := x.run.variant, 0; at < len(variant); {
		var texts [2]string
		end := at + 1
		for i := range texts {
			length, size := binary.Uvarint(variant[end:])
			texts[i], end = httpmsg.View(variant[end+size:][:length]), end+size+int(length)
		}
		if texts[0] == name {
			x.run.variant = slices.Delete(variant, at, end)
			return
		}
		at = end
	}
}

// VariantPart is a rule's key, or a header that a rule has set.
type VariantPart struct {
	Name, Value string
	// Secret is true if the value must not be shown.
	Secret bool
}

// VariantParts reads a [Decision.Variant] back, as far as it is whole.
func VariantParts(variant string) (parts []VariantPart) {
	for rest := []byte(variant); len(rest) > 0; {
		flag := rest[0]
		part := VariantPart{Secret: flag != shownPart}
		rest = rest[1:]
		for _, into := range []*string{&part.Name, &part.Value} {
			length, size := binary.Uvarint(rest)
			if size <= 0 || length > uint64(len(rest)-size) {
				return parts
			}
			*into, rest = string(rest[size:][:length]), rest[size:][length:]
		}
		if flag != shapePart {
			parts = append(parts, part)
		}
	}
	return parts
}

// Purge is what a request of a site's own dialect asks to have purged. It shares no memory with the request.
type Purge struct {
	IDs, URLs, Prefixes []string
	Pattern             string
	Soft                bool
}

type purgeAction struct {
	ids, urls, prefixes []*template
	pattern             *template
	soft                bool
}

func (a *purgeAction) make(v *values) (p *Purge, err error) {
	p = &Purge{Soft: a.soft}
	for into, templates := range map[*[]string][]*template{&p.IDs: a.ids, &p.URLs: a.urls, &p.Prefixes: a.prefixes} {
		separators, encode := " \t", inPurgedURL
		if into == &p.IDs {
			separators, encode = " \t,", asIs
		}
		if *into, err = renderWords(v, templates, separators, encode); err != nil {
			return nil, err
		}
	}
	if a.pattern == nil {
		return p, nil
	}
	// A value is a pattern itself only if it is the whole of one.
	pattern, err := a.pattern.render(v, func(before []byte, s *segment, value string) []byte {
		if !s.isAuthors() && a.pattern.sole() == nil {
			value = regexp.QuoteMeta(value)
		}
		return append(before, value...)
	})
	p.Pattern = strings.Clone(pattern)
	return p, err
}

// inPurgedURL encodes a path again, which has been decoded. Any other value is taken for URLs as they are sent.
func inPurgedURL(before []byte, s *segment, value string) []byte {
	if s.flow()&ofStranger == ofPath {
		return inURL(before, s, value)
	}
	return append(before, value...)
}

// renderWords leaves out a template in which a value is empty: "product-${ID}" without an ID names nothing,
// and "/${PREFIX}" would name too much.
func renderWords(v *values, templates []*template, separators string, encode encoding) (words []string, _ error) {
	for _, t := range templates {
		complete := true
		text, err := t.render(v, func(before []byte, s *segment, value string) []byte {
			complete = complete && (value != "" || s.isAuthors())
			return encode(before, s, value)
		})
		if err != nil {
			return nil, err
		}
		if complete {
			words = append(words, strings.FieldsFunc(strings.Clone(text), func(r rune) bool { return strings.ContainsRune(separators, r) })...)
		}
	}
	return words, nil
}
