package vcl

import (
	"path/filepath"
	"slices"
	"time"

	"github.com/esi-edge/edge/internal/vcl/expr"
	"github.com/esi-edge/edge/internal/vcl/syntax"
)

// output is the configuration as it takes shape.
type output struct {
	origins, top, defaults  mapping
	sites, routes           []item
	request, fetch, deliver []*rule
	errorPages              mapping

	defaultOrigin string
	defaultFrom   []*syntax.Source
	limitStatus   int64
	timeout       time.Duration
	grace         *write
	staleLimit    *staleLimit
	// limitHeaders are rules that complete the page for a rate limit.
	limitHeaders []*rule
	// piped are rules that keep the others from the responses to piped requests.
	piped []*rule
	// passedBefore are the conditions of the passes so far, which come before a pipe.
	passedBefore []*expr.Expr
	// Each of these is the first statement that calls for a setting.
	readsForwarding, readsForwardedFor, sharesWithCookies, assembles, purgesAnyHost *syntax.Source
	// bannedBy are the response headers that bans test, and tagHeaders those of them that hold tags under a name of their own.
	bannedBy, tagHeaders []expr.Var
	keepsCacheControl    []*syntax.Source
	// locations are the request headers that hold a redirect's URL.
	locations []expr.Var
}

// written returns the values that some rules give a variable.
func written(rules []*rule, v expr.Var) (values []*expr.Expr) {
	for _, r := range rules {
		if w := r.written(v); w != nil {
			values = append(values, w.value)
		}
	}
	return values
}

func (o *output) longestGrace() time.Duration {
	longest := varnishGrace
	if o.grace != nil {
		longest = time.Duration(o.grace.value.Number)
	}
	for _, value := range written(o.fetch, grace) {
		longest = max(longest, time.Duration(value.Number))
	}
	return longest
}

// afterRequest returns the values that rules cannot read, as on_request has left them so far.
func (o *output) afterRequest() map[expr.Var]*expr.Expr {
	values := map[expr.Var]*expr.Expr{
		grace: expr.Duration(varnishGrace), unstored: expr.False, lacksTTL: expr.True, template: expr.False,
		ofProxy: expr.Unknown(expr.BoolType, "whose X-Forwarded-For is believed decides this, so list your load balancer in trusted_proxies and test req.ip", expr.Address),
	}
	values[chosenOrigin] = o.originAfterRequest()
	if slices.ContainsFunc(written(o.request, expr.Host), func(e *expr.Expr) bool { return !e.IsRead(expr.HostName) }) {
		values[expr.Host], values[expr.HostName] = text(expr.RewrittenHost), text(expr.RewrittenHost)
	}
	return values
}

// originAfterRequest repeats the choice of an origin, as long as the request still shows what that went by.
func (o *output) originAfterRequest() *expr.Expr {
	chosen, goesOn := expr.Text(o.defaultOrigin), expr.True
	for _, r := range o.request {
		if w := r.written(chosenOrigin); w != nil {
			chosen = expr.Choose(expr.Conjoin(goesOn, r.when), w.value, chosen)
		}
		if r.stop {
			goesOn = expr.And(goesOn, expr.Not(r.when))
		}
	}
	if slices.ContainsFunc(chosen.Vars(), func(v expr.Var) bool { return v != expr.Host && written(o.request, v) != nil }) {
		return expr.Unknown(expr.TextType, "a rule cannot tell which origin has answered, once the request that chose it has been changed", fromModule)
	}
	return chosen
}

// originNames returns those that the configuration names, the default first.
func (o *output) originNames() (names []string) {
	if o.defaultOrigin != "" {
		names = []string{o.defaultOrigin}
	}
	for _, it := range slices.Concat(o.sites, o.routes) {
		if name, isGiven := it.get("origin").(scalar); isGiven {
			names = appendNew(names, string(name))
		}
	}
	for _, value := range written(o.request, chosenOrigin) {
		for _, e := range value.Nodes() {
			if e.IsConstant() && e.Type == expr.TextType {
				names = appendNew(names, e.Text)
			}
		}
	}
	return names
}

// namesOrigins reports whether any rule, site or route chooses one.
func (o *output) namesOrigins() bool {
	return len(written(o.request, chosenOrigin)) > 0 || slices.ContainsFunc(slices.Concat(o.sites, o.routes), func(it item) bool { return it.has("origin") })
}

// folder is that of the first file, ready to be cut from a path.
func (t *translator) folder() string {
	folder, _ := filepath.Split(t.file)
	return folder
}
