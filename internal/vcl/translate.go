package vcl

import (
	"cmp"
	"slices"
	"strings"

	"github.com/esi-edge/edge/internal/vcl/expr"
	"github.com/esi-edge/edge/internal/vcl/syntax"
)

// translator is one attempt at a program.
type translator struct {
	file     string
	program  *syntax.Program
	refusals *refusals

	subs    map[string][]*syntax.Sub
	modules map[string]string
	acls    map[string]*acl
	origins map[string]*origin
	stages  map[stage][]*statement
	// usesPeer is true if the address of the connection decides anything.
	usesPeer, resetsForwardedFor bool
	// marks are the headers that only tell vcl_deliver how the lookup went.
	marks []expr.Var

	out output

	remarks map[Remark]bool
	said    map[string]bool
	// reached is the statements that some path has come to, and covered those that are accounted for with all in them.
	reached, covered map[*syntax.Source]bool
	// quoted is those whose comments have been written out.
	quoted map[*syntax.Source]bool
	// steps is the work that is left, and failure is set once there is none.
	steps   int
	failure error
}

// maxSteps bounds a program whose subroutines call each other many times over.
const maxSteps = 500_000

func newTranslator(file string, program *syntax.Program, refusals *refusals) *translator {
	t := &translator{
		file: file, program: program, refusals: refusals, steps: maxSteps,
		subs: map[string][]*syntax.Sub{}, modules: map[string]string{}, acls: map[string]*acl{}, origins: map[string]*origin{},
		stages: map[stage][]*statement{}, remarks: map[Remark]bool{}, said: map[string]bool{},
		reached: map[*syntax.Source]bool{}, covered: map[*syntax.Source]bool{}, quoted: map[*syntax.Source]bool{},
	}
	for _, sub := range program.Subs {
		t.subs[sub.Name] = append(t.subs[sub.Name], sub)
	}
	for _, module := range program.Imports {
		t.modules[module.Name] = module.Module
	}
	return t
}

// spend reports whether there is room for more work.
func (t *translator) spend(at *syntax.Source, steps int) bool {
	t.steps -= steps
	if t.steps < 0 && t.failure == nil {
		pos := at.Pos
		if at == builtIn {
			pos = syntax.Pos{File: t.file, Line: 1, Column: 1}
		}
		t.failure = &syntax.Error{Pos: pos, Message: "with its subroutines written out, the program takes over 500,000 steps to translate: call fewer subroutines from within others, or nest fewer returns"}
	}
	return t.failure == nil
}

func (t *translator) translate() error {
	for _, code := range t.program.InlineC {
		t.remark(Lost, &code.Source, "edge runs no C. Move what it does into the application.")
	}
	t.declareACLs()
	t.declareOrigins()
	for _, s := range []stage{inRecv, inHash, inHit, inMiss, inPass, inPipe, inFetch, inResponse, inError, inDeliver, inSynth} {
		t.stages[s] = recognizeFilters(t.lowerStage(s))
	}
	if !anywhere(t.lowerStage(inPurge), isPurge) {
		t.coverSubs(inPurge, "edge answers a purge itself, and fetches the page again when it is next asked for.")
	}
	t.coverSubs("vcl_fini", "edge has nothing to do here.")
	t.takePurges()
	t.dropLurkerHeaders()
	t.moveVisitorsHeaders()
	t.translateRequests()
	t.translateFetches()
	t.translateDeliveries()
	t.translateErrorPage()
	t.simplify()
	t.trustProxies()
	t.listOrigins()
	t.remarkOnTheRest()
	return t.failure
}

func (t *translator) coverSubs(name stage, why string) {
	for _, sub := range t.subs[string(name)] {
		t.reached[&sub.Source], t.covered[&sub.Source] = true, true
		if slices.ContainsFunc(sub.Body, func(s syntax.Stmt) bool { _, isReturn := s.(*syntax.Return); return !isReturn }) {
			t.remark(Needless, &sub.Source, why)
		}
	}
}

// cover accounts for statements that an idiom has taken the place of.
func (t *translator) cover(body ...*statement) {
	for s := range every(body) {
		for _, source := range s.from {
			t.reached[source] = true
		}
	}
}

var (
	loopback        = []string{"127.0.0.1", "::1"}
	privateNetworks = []string{"127.0.0.0/8", "::1/128", "10.0.0.0/8", "172.16.0.0/12", "192.168.0.0/16", "fc00::/7"}
)

// trustProxies has edge believe the forwarding headers that the VCL reads. Varnish believes them from anyone.
func (t *translator) trustProxies() {
	reader := t.out.readsForwarding
	if !t.resetsForwardedFor {
		reader = cmp.Or(reader, t.out.readsForwardedFor)
	}
	if reader == nil {
		return
	}
	trusted, which := privateNetworks, "private addresses: narrow it to your load balancer."
	if t.usesPeer { // a trusted peer could name any address as its own
		trusted, which = loopback, "this machine alone, since an ACL goes by the address: add your load balancer if it is on another."
	}
	t.out.top.set("trusted_proxies", list(trusted), reader)
	t.remark(Differs, reader, "edge believes forwarding headers only from trusted_proxies, and for others X-Forwarded-Proto is the scheme that edge itself saw. The list has "+which)
}

func isForwarding(v expr.Var) bool {
	return v.IsRequestHeader() && strings.HasPrefix(v.Header(), "X-Forwarded-")
}
