package vcl

import (
	"net/netip"
	"slices"
	"strings"

	"github.com/esi-edge/edge/internal/vcl/expr"
	"github.com/esi-edge/edge/internal/vcl/syntax"
)

// isOfSender reports whether a test is of the visitor's address.
func isOfSender(e *expr.Expr) bool {
	return e.Op == expr.OpWithin || e.Op == expr.OpRead && strings.HasPrefix(e.Text, ofHosts)
}

// forSenders gives each test of the visitor's address a result.
func forSenders(cond *expr.Expr, result func(test *expr.Expr) bool) *expr.Expr {
	return cond.Rewrite(func(e *expr.Expr) *expr.Expr {
		switch {
		case isOfSender(e):
			return expr.Bool(result(e))
		case e.IsRead(ofProxy), e.IsRead(isHealthy), e.Op == expr.OpApply && e.Type == expr.BoolType: // whether a header holds an address
			return expr.True
		}
		return nil
	})
}

func forAnySender(cond *expr.Expr, isListed bool) *expr.Expr {
	return expr.Conjoin(forSenders(cond, func(*expr.Expr) bool { return isListed }))
}

// permission is the condition under which a block purges.
type permission struct {
	// inBlock is the block's own part of whole.
	inBlock, whole *expr.Expr
	// harmless are the headers that say what to purge. Any other may be a password.
	harmless []expr.Var
}

// isSecret leaves out X-Forwarded-For, since edge too refuses a purge that a proxy has forwarded with it.
func (p *permission) isSecret(v expr.Var) bool {
	return v.IsRequestHeader() && v != forwardedFor && !slices.Contains(p.harmless, v)
}

// allows reports whether a sender who is on just these lists can purge, without any password.
func (p *permission) allows(lists ...*expr.Expr) bool {
	cond := forSenders(p.whole, func(test *expr.Expr) bool { return slices.ContainsFunc(lists, test.Is) })
	for _, v := range cond.Vars() {
		if p.isSecret(v) {
			cond = cond.With(v, expr.Empty)
		}
	}
	return !expr.Conjoin(cond).Is(expr.False)
}

// isVeto reports whether a header forbids every purge just by being there, as one from a proxy in front may.
func (p *permission) isVeto(v expr.Var) bool {
	if strings.HasSuffix(v.Header(), "-Ip") { // it names the visitor, here a stranger
		cond := forAnySender(p.whole, !p.allows())
		return !cond.With(v, expr.Empty).Is(expr.False) && cond.With(v, expr.Text("203.0.113.9")).Is(expr.False)
	}
	cond := forAnySender(p.inBlock, !p.allows())
	return p.isSecret(v) && !cond.With(v, expr.Empty).Is(expr.False) && expr.Assume(cond, expr.Truth(text(v))).Is(expr.False)
}

// senders returns the networks of a list, or the private ones, without those that other lists bar.
func (p *permission) senders(networks []string, lists ...*expr.Expr) (senders []string) {
	var allowed []netip.Prefix
	for _, network := range networks {
		allowed = append(allowed, netip.MustParsePrefix(network))
	}
	for _, other := range p.whole.Nodes() {
		if other.Op != expr.OpWithin || p.allows(append(lists, other)...) {
			continue
		}
		for _, barred := range other.List {
			allowed = without(allowed, netip.MustParsePrefix(barred))
		}
	}
	for _, network := range allowed {
		senders = append(senders, addressOrNetwork(network))
	}
	return senders
}

// allowPurgers adds to purge_from each list of addresses that is enough to purge.
func (t *translator) allowPurgers(block *syntax.Source, found []foundPurge, past *expr.Expr) (isAllowed, isOpen bool) {
	p := &permission{inBlock: expr.False, harmless: slices.Concat(selectors, inEveryKey, []expr.Var{purgeMethod})}
	for _, f := range found {
		p.inBlock, p.harmless = expr.Or(p.inBlock, f.when), append(p.harmless, f.headers()...)
	}
	whole := expr.Conjoin(p.inBlock, past)
	p.whole = expr.Bound(whole, false)
	// Behind a proxy that names the visitor in another header, the proxy's own address would be let in.
	byHeader := slices.ContainsFunc(p.inBlock.Nodes(), func(e *expr.Expr) bool { return e.Op == expr.OpWithin && !e.Args[0].IsRead(expr.Address) })
	switch {
	case whole.Is(expr.False):
		return false, false
	case byHeader, p.inBlock.Reads(forwardedFor) && !p.inBlock.Reads(expr.Address), slices.ContainsFunc(p.whole.Vars(), p.isVeto):
	case p.allows():
		t.out.top.add("purge_from", []*syntax.Source{block}, p.senders(privateNetworks)...)
		t.remark(Differs, block, "The VCL lets anyone purge. edge lets only those in purge_from, which has the private addresses: narrow it to your application's.")
		return true, true
	default:
		isAllowed = t.allowLists(p, block)
	}
	if !isAllowed {
		t.remark(Lost, block, "edge knows who may purge by the address or by its admin token, and not by a header of yours. List the application in purge_from, "+
			"and have any proxy in front of edge send X-Forwarded-For. Until then, these purges get 403.")
	}
	return isAllowed, false
}

func (t *translator) allowLists(p *permission, block *syntax.Source) (isAllowed bool) {
	before, _ := t.out.top.get("purge_from").(list)
	var senders list
	for _, test := range p.whole.Nodes() {
		switch name, byName := strings.CutPrefix(test.Text, ofHosts); {
		case !isOfSender(test) || !p.allows(test):
		case byName:
			senders = appendNew(senders, t.acls[name].hosts...)
		default:
			senders = appendNew(senders, p.senders(test.List, test)...)
		}
	}
	if senders == nil {
		return false
	}
	t.out.top.add("purge_from", []*syntax.Source{block}, senders...)
	if before != nil && !slices.Equal(before, senders) || slices.ContainsFunc(p.inBlock.Vars(), p.isSecret) || p.inBlock.Reads(expr.HostName) {
		t.remark(Differs, block, "edge has one list for all purges: everyone in purge_from may make any, and others need the admin token.")
	}
	return true
}

// addressOrNetwork spells a network as purge_from has it.
func addressOrNetwork(network netip.Prefix) string {
	if network.IsSingleIP() {
		return network.Addr().String()
	}
	return network.String()
}
