package origin

import (
	"context"
	"net/http"
	"slices"
	"time"

	"github.com/esi-edge/edge/internal/httpmsg"
)

// consumingKey marks the context of a page that is taking its includes in.
type consumingKey struct{}

// consume returns a holder's segments, with those includes in them that are the same for
// everyone who has the page's key. The page inherits what they depend on.
func (x *exchange) consume(ctx context.Context, page, holder *document, segments []segment, depth int) (merged []segment) {
	for _, s := range segments {
		var r *http.Request
		if s.hasInclude {
			r, _ = includeRequest(holder.call.Request, nil, s.src) // as a hole it fails again, and says why
		}
		if r == nil {
			merged = append(merged, s)
			continue
		}
		s.src = r.RequestURI // it may end up in another holder
		asked := time.Now()
		part := x.consumable(ctx, page, r, depth+1)
		if part == nil {
			merged = append(merged, s)
			continue
		}
		scopeOf(ctx).inherit(&part.dependencies)
		scopeOf(ctx).addCost(part.effort - time.Since(asked))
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

// consumable renders a fragment, or returns nil if it must stay a hole in the page.
func (x *exchange) consumable(ctx context.Context, page *document, r *http.Request, depth int) *document {
	if slices.Contains(page.rule.ConsumeExcept, r.URL.Path) {
		return nil
	}
	call, p := x.cache.newCall(r)
	if p == nil || len(p.Rules) == 0 {
		// Nothing says what it reads, so it is taken only where it cannot tell who is asking.
		if x.knowsVisitor(page) || p != nil && (len(p.Invalidates) > 0 || p.Mode == Volatile) {
			return nil
		}
	} else if rule, _ := p.match(call, nil); rule == nil || rule.DoNotConsume || !page.rule.decides(p.Rules, rule) {
		return nil
	}
	part, err := x.renderInclude(ctx, r, depth)
	if err != nil || part.noStore || part.rule == nil && !isStorable(r, &Rule{}, part.page) {
		return nil
	}
	// Inside the page, only the page's header would speak for it.
	if own := part.header["Cache-Control"]; own != nil && !slices.Equal(own, page.header["Cache-Control"]) {
		return nil
	}
	return part
}

// decides reports whether a page's key settles which of a fragment's rules matches, and with what.
func (r *Rule) decides(rules []Rule, matched *Rule) bool {
	for i := range rules {
		rule := &rules[i]
		if rule.Generator != nil || slices.ContainsFunc(rule.Key, func(k Component) bool { return !k.Source.isInURL() && !r.keysOn(k.Source, k.Name) }) {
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
