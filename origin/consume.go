package origin

import (
	"context"
	"slices"
	"time"

	"github.com/esi-edge/edge/internal/httpmsg"
	"github.com/esi-edge/edge/internal/jsonstring"
)

// consumingKey marks the context of a page that stores its includes inside itself. See [Rule.Consume].
type consumingKey struct{}

// consume returns the segments of parent, which is the page or a fragment in it, with each include
// replaced by its content if that is the same for everyone who has the page's key. The page inherits
// what those fragments depend on.
func (x *exchange) consume(ctx context.Context, page, parent *document, segments []segment, depth int) (merged []segment) {
	var position jsonstring.Position
	from := includer{parent: parent.call.Request}
	for _, s := range segments {
		if !s.hasInclude {
			merged = append(merged, s)
			continue
		}
		position = parent.positionAfter(position, s.text)
		to, err := from.resolve(s.src)
		if err != nil { // it fails again at assembly, which reports it
			merged = append(merged, s)
			continue
		}
		s.src = to.uri // it may end up in another parent
		asked, part := time.Now(), from.document(&to)
		// One in a JSON string stays, since it is escaped when the page is assembled.
		if position != jsonstring.Outside || !x.renderConsumable(ctx, page, part, depth+1) {
			merged = append(merged, s)
			continue
		}
		scopeOf(ctx).inheritAtCost(&part.dependencies, part.effort-time.Since(asked))
		merged = append(append(merged, segment{text: s.text}), x.consume(ctx, page, part, part.segments, depth+1)...)
	}
	return joinTexts(merged)
}

// joinTexts leaves a text only before each include, and at the end.
func joinTexts(segments []segment) (joined []segment) {
	var text []byte
	for _, s := range segments {
		text = append(text, s.text...)
		if s.hasInclude {
			joined, text = append(joined, segment{text, true, s.src}), nil
		}
	}
	return append(joined, segment{text: text})
}

// renderConsumable renders a fragment, or reports false if it must stay an include.
func (x *exchange) renderConsumable(ctx context.Context, page, part *document, depth int) bool {
	r, call := &part.request, &Call{}
	if slices.Contains(page.rule.ConsumeExcept, r.URL.Path) {
		return false
	}
	p := x.cache.begin(call, r)
	if p == nil || len(p.Rules) == 0 {
		// No rule says what the fragment reads, so it is consumed only if it cannot learn who is asking.
		if x.knowsVisitor(page) || p != nil && (len(p.Invalidates) > 0 || p.Mode == Volatile) {
			return false
		}
	} else if rule, _ := p.match(call, nil); rule == nil || rule.DoNotConsume || !page.rule.decides(p.Rules, rule) {
		return false
	}
	asked := *r // before a handler can change it
	err := x.renderInclude(ctx, part, depth)
	if err != nil || part.noStore || part.rule == nil && !isStorable(&asked, &Rule{}, part.page) {
		return false
	}
	// Whether its own includes are escaped depends on its type, which it would lose.
	if len(part.segments) > 1 && part.isJSON() != page.isJSON() {
		return false
	}
	// Once it is consumed, the fragment's own Cache-Control would be lost.
	own := part.header["Cache-Control"]
	return own == nil || slices.Equal(own, page.header["Cache-Control"])
}

// decides reports whether the page's key alone determines which of a fragment's rules matches, and the
// key that the rule makes.
func (r *Rule) decides(rules []Rule, matched *Rule) bool {
	isUndecided := func(k Component) bool { return !k.Source.isInURL() && !r.keysOn(k.Source, k.Name) }
	for i := range rules {
		rule := &rules[i]
		if rule.Generator != nil || slices.ContainsFunc(rule.Key, isUndecided) {
			return false
		}
		if rule == matched {
			break
		}
	}
	return true
}

// knowsVisitor reports whether a fragment could learn more of who is asking than the
// page's key holds. Behind an edge that is always so: one copy there answers everyone.
func (x *exchange) knowsVisitor(page *document) bool {
	r, rule := page.call.Request, page.rule
	if x.edge || r.Header.Get("Authorization") != "" && !rule.keysOn(FromHeader, "Authorization") || r.TLS != nil && len(r.TLS.PeerCertificates) > 0 {
		return true
	}
	for cookie := range httpmsg.FromHTTP(r.Header).Cookies() {
		if !rule.keysOn(FromCookie, cookie.Name) && !rule.keysOn(FromHeader, "Cookie") {
			return true
		}
	}
	return false
}
