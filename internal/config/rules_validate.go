package config

import (
	"cmp"
	"fmt"
	"maps"
	"net/http"
	"slices"

	"github.com/esi-edge/edge/internal/httpmsg"
)

// maxRetry keeps a failing origin from getting many times its load.
const maxRetry = 5

const idleRule = "the rule has no action: is the line below it indented as far as its first key?"

// rules checks their form. Their expressions are checked when they are compiled.
func (v *validator) rules(r *Rules) {
	for i := range r.OnRequest {
		v.requestRule(&r.OnRequest[i])
		if i > 0 {
			v.reachable(&r.OnRequest[i].Rule, &r.OnRequest[i-1].Rule)
		}
	}
	for i := range r.OnFetch {
		rule := &r.OnFetch[i]
		v.require(rule.editsHeaders() || rule.Stop || rule.UseStale || rule.Retry > 0 || len(rule.Tags) > 0 || rule.Respond != nil ||
			cmp.Or(rule.TTL, rule.Grace) != nil || cmp.Or(rule.Store, rule.ESI) != nil, rule.Position, idleRule)
		v.require(!valueOf(rule.Store), v.places[&rule.Store], "store can only be false: to have a response stored, give it a ttl")
		v.require(rule.Store == nil || rule.TTL == nil, v.places[&rule.TTL], "store: false stores nothing, so a ttl beside it has no effect")
		v.require(rule.Retry <= maxRetry, v.places[&rule.Retry], fmt.Sprintf("retry can be at most %d", maxRetry))
		v.require(rule.When != nil || rule.Retry == 0 && !rule.UseStale, rule.Position,
			"retry and use_stale need a when, such as resp.status >= 500, or they would treat every response as a failure")
		v.respond(rule.Respond, "respond")
		if i > 0 {
			v.reachable(&rule.Rule, &r.OnFetch[i-1].Rule)
		}
	}
	for i := range r.OnDeliver {
		rule := &r.OnDeliver[i]
		v.require(rule.editsHeaders() || rule.Stop, rule.Position, idleRule)
		if i > 0 {
			v.reachable(rule, &r.OnDeliver[i-1])
		}
	}
	for _, status := range slices.Sorted(maps.Keys(r.ErrorPages)) {
		v.require(status[0] >= '4', v.places[&r.ErrorPages], "error_pages are for statuses from 400 to 599")
		page := r.ErrorPages[status]
		v.require(page.Status != 0 || page.Body != nil || page.File != "" || len(page.Headers) > 0, page.Position,
			"an error page needs a file, a body, a status or headers")
		v.respond((*Respond)(page), "an error page")
	}
}

// reachable lets a rule answer everything, which is how a site is closed for a while.
func (v *validator) reachable(rule, earlier *Rule) {
	v.require(earlier.When != nil || !earlier.Stop, rule.Position,
		fmt.Sprintf("the rule is never reached: the one on line %d has no when, and stops", earlier.Line))
}

func (v *validator) requestRule(r *RequestRule) {
	changes := r.changesRequest()
	v.keepLists(&r.KeepQuery, &r.KeepCookies)
	answers := 0
	for _, given := range []bool{r.Respond != nil, r.Redirect != nil, r.Purge != nil} {
		if given {
			answers++
		}
	}
	v.require(changes || answers > 0 || r.Stop || r.RateLimit != nil, r.Position, idleRule)
	v.require(answers <= 1, r.Position, "a rule can have only one of respond, redirect and purge")
	v.require(answers == 0 || !changes, r.Position,
		"the rule answers the request, so changing that has no effect; the answer's own headers go under respond.headers, or in on_deliver")
	v.respond(r.Respond, "respond")
	if o := r.Origin; o != nil && !o.IsComputed() && v.Origins[o.Value] == nil {
		problem := fmt.Sprintf("origin takes a name under origins, and there is no %q", o.Value)
		if len(v.Origins) > 0 {
			problem = unknownOrigin(o.Value, slices.Sorted(maps.Keys(v.Origins)))
		}
		v.require(false, o.Position, problem)
	}
	if to := r.Redirect; to != nil {
		v.require(to.To != nil && to.To.Value != "", to.Position, "redirect needs a to")
		v.require(slices.Contains([]Count{0, 301, 302, 303, 307, 308}, to.Status), to.Position, "a redirect's status is 301, 302, 303, 307 or 308")
	}
	if limit := r.RateLimit; limit != nil {
		v.require(limit.Requests > 0 && limit.Per > 0, limit.Position, "rate_limit needs requests and per, as in {requests: 10, per: 1m}")
	}
	if p := r.Purge; p != nil {
		v.require(len(p.IDs)+len(p.URLs)+len(p.Prefixes) > 0 || p.Pattern != nil, p.Position, "purge needs ids, urls, prefixes or a pattern")
		v.require(r.When != nil, r.Position, "purge needs a when, or every request would be a purge")
	}
}

func (v *validator) respond(r *Respond, what string) {
	if r == nil {
		return
	}
	status := int(cmp.Or(r.Status, http.StatusOK))
	v.require(status >= 200 && status <= 599 && status != http.StatusPartialContent && status != http.StatusNotModified, r.Position,
		what+" takes a status from 200 to 599, other than 206 and 304")
	v.require(r.Body == nil || r.File == "", r.Position, what+" takes a body or a file, not both")
	v.require(httpmsg.HasBody(status) || r.Body == nil && r.File == "", r.Position, fmt.Sprintf("a %d has no body", status))
}
