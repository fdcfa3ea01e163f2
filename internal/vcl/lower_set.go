package vcl

import (
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/esi-edge/edge/internal/config"
	"github.com/esi-edge/edge/internal/vcl/expr"
	"github.com/esi-edge/edge/internal/vcl/syntax"
	"github.com/esi-edge/edge/surrogate"
)

// needlessToSet are the variables and headers whose work edge does by itself.
var needlessToSet = map[string]string{
	"req.http.X-Forwarded-For":      forwardsItself,
	"req.http.Accept-Encoding":      encodesItself,
	"resp.do_gzip":                  encodesItself,
	"resp.do_gunzip":                encodesItself,
	"req.http.Surrogate-Capability": announcesItself,
	"req.http.Upgrade":              tunnelsItself,
	"req.http.Connection":           tunnelsItself,
	"resp.http.Content-Encoding":    encodesItself,
	"req.body":                      "edge passes a GET that has a body.",
	"resp.do_stream":                "edge streams every response but an ESI page.",
	"resp.keep":                     "edge keeps an expired response that has a validator for an hour.",
	"resp.storage":                  "edge has one store.",
	"resp.storage_hint":             "edge has one store.",
	"req.storage":                   "edge has one store.",
	"req.hash_ignore_busy":          "edge shares a fetch only where that is safe.",
	"client.identity":               "edge sends each request to the server that has the fewest.",
}

// spell returns a variable's name as it is on the client's side, with a header in its usual capitals.
func spell(name string) string {
	side, rest, _ := strings.Cut(name, ".")
	if len(rest) > 5 && strings.EqualFold(rest[:5], "http.") {
		rest = "http." + http.CanonicalHeaderKey(rest[5:])
	}
	switch side {
	case "bereq":
		return "req." + rest
	case "beresp":
		return "resp." + rest
	}
	return side + "." + rest
}

func (l *lowering) answers() bool { return l.stage == inSynth || l.stage == inError }

func (l *lowering) set(written, op string, given syntax.Expr) []*statement {
	name := spell(written)
	if op != "=" {
		given = &syntax.Binary{Op: op[:1], X: syntax.Name(written), Y: given}
	}
	if header := expr.Var(name).Header(); header != "" && needlessToSet[name] == "" && new(config.EditableHeader).UnmarshalText([]byte(header)) != nil {
		return l.say(Needless, "edge manages its connections, and frames each body, by itself.")
	}
	if name == string(forwardedFor) && given == syntax.String("") && l.stage == inFetch {
		return only(assignment(l.from(), forwardedFor, expr.Empty))
	}
	if why := needlessToSet[name]; why != "" {
		if value, isName := given.(syntax.Name); name != "req.http.X-Forwarded-For" || !isName || !strings.Contains(string(value), ".http.") {
			return l.say(Needless, why)
		}
	}
	if name == "req.http.X-Request-Id" && given == syntax.Name("req.xid") {
		return l.say(Needless, "edge gives each request an X-Request-Id by itself.")
	}
	if name == string(expires) && operands(given, "+")[0] == syntax.Name("now") && l.setsMaxAge {
		return append(l.say(Differs, "Rules have no clock, so Expires is removed. Browsers go by the max-age that the VCL sets."), assignment(l.from(), expires, expr.Empty))
	}
	if !l.knows(written) {
		return l.say(Lost, string(l.stage)+" does not know "+written+". Varnish refuses this too.")
	}
	if v := expr.Var(name); v.IsResponseHeader() && surrogate.IsTagHeader(v.Header()) { // the origin's own tags stay anyway
		given = withoutTerm(given, name)
	}
	value := l.value(given)
	if why := l.refusal(); why != "" {
		value = expr.Unknown(value.Type, why, value.Vars()...)
	}
	if l.answers() && strings.HasPrefix(name, "resp.") {
		return l.setInAnswer(strings.TrimPrefix(name, "resp."), value)
	}
	switch target := expr.Var(name); {
	case target.IsResponseHeader():
		return l.setResponseHeader(target, expr.AsText(value))
	case target == expr.Host && value.Is(expr.Lower(expr.Read(expr.Host, expr.TextType))):
		return l.say(Needless, "edge compares hosts in lower case.")
	case target == authorization && !value.Is(expr.Empty):
		l.aside("With Authorization from a rule too, edge stores only the responses that say public or s-maxage.")
		fallthrough
	case target.IsRequestHeader(), target == expr.URL:
		return only(assignment(l.from(), target, expr.AsText(value)))
	case name == "req.backend_hint", name == "req.backend":
		return only(assignment(l.from(), chosenOrigin, value))
	}
	if lowered := l.setCaching(name, value); lowered != nil {
		return lowered
	}
	return l.setOther(name, written, value)
}

// withoutTerm takes a variable out of a sum.
func withoutTerm(sum syntax.Expr, name string) (rest syntax.Expr) {
	rest = syntax.String("")
	for _, term := range operands(sum, "+") {
		if written, isName := term.(syntax.Name); !isName || spell(string(written)) != name {
			rest = &syntax.Binary{Op: "+", X: rest, Y: term}
		}
	}
	return rest
}

func (l *lowering) setInAnswer(field string, value *expr.Expr) []*statement {
	target, isKnown := map[string]expr.Var{"status": answerStatus, "reason": answerReason, "body": answerBody}[field]
	switch header, isHeader := strings.CutPrefix(field, "http."); {
	case isHeader:
		target = expr.Var(ofAnswer + header)
	case !isKnown:
		return l.say(Needless, "edge does not store its own answers.")
	}
	if target != answerStatus {
		value = expr.AsText(value)
	}
	return only(assignment(l.from(), target, value))
}

func (l *lowering) setResponseHeader(target expr.Var, value *expr.Expr) []*statement {
	name, removes := target.Header(), value.Is(expr.Empty)
	isTags := surrogate.IsTagHeader(name)
	l.setsMaxAge = l.setsMaxAge || target == cacheControl && strings.Contains(value.String(), "max-age")
	switch {
	case removes && name == "X-Varnish":
		return l.say(Needless, "edge sends no X-Varnish.")
	case removes && name == surrogate.ControlHeader && l.stage == inResponse: // the built-in VCL then goes by Cache-Control
		return append(l.say(Needless, announcesItself), assignment(l.from(), target, value))
	case removes && name == surrogate.ControlHeader:
		return l.say(Needless, announcesItself)
	case name == surrogate.ControlHeader && l.stage == inResponse && strings.Contains(value.Text, "no-store"):
		return only(assignment(l.from(), unstored, expr.True))
	case name == surrogate.ControlHeader && l.stage == inResponse:
		return append(l.say(Lost, "A rule cannot edit Surrogate-Control. Use its ttl, grace and esi. "+untilThenUncached), l.uncached()...)
	case removes && isTags:
		return l.say(Needless, "edge reads a response's tags, and keeps them from visitors.")
	case value.Op == expr.OpUnknown && value.Reads(ownTags) && value.ReadsOnly(ownTags) && l.stage == inResponse:
		return l.say(Differs, "edge takes a response's tags as the origin has sent them, and makes no copy of them.")
	case isTags && l.stage == inResponse:
		return only(&statement{kind: tags, from: l.from(), value: value})
	case name == "Set-Cookie" && value.Reads(target):
		value = expr.Unknown(expr.TextType, "a rule cannot edit a response's cookies one by one", target)
	case slices.Contains([]string{"Cache-Control", "Vary"}, name) && l.stage == inDeliver:
		l.aside("on_deliver cannot loosen private or no-store, and a response that may be one visitor's own leaves as private.")
	case name == "Cache-Control" && l.stage == inResponse && !value.IsConstant(), name == "Cache-Control" && l.stage == inResponse && !forbidsStoring.MatchString(value.Text):
		l.aside("A response that the origin has marked private stays private and is not stored, whatever on_fetch makes of its headers.")
	case name == "Vary" && l.stage == inResponse && (removes || value.Op == expr.OpReplace || value.Op == expr.OpReplaceAll):
		l.aside("edge does not store a response whose Vary has lost a header that the request has, such as Cookie.")
	}
	return only(assignment(l.from(), target, value))
}

// setCaching returns nil for any other variable.
func (l *lowering) setCaching(name string, value *expr.Expr) []*statement {
	flag := func(target expr.Var) []*statement {
		return only(&statement{kind: branches, from: l.from(), value: expr.Truth(value), then: only(assignment(l.from(), target, expr.True))})
	}
	switch {
	case l.stage == inRecv && name == "req.grace" && value.IsConstant():
		return only(assignment(l.from(), graceLimit, value))
	case l.stage == inRecv && name == "req.hash_always_miss":
		if value.Is(expr.False) {
			return l.say(Needless, "This is the default.")
		}
		return only(&statement{kind: purges, from: l.from(), purge: &purge{refreshes: true}})
	case l.stage != inResponse:
	case name == "resp.ttl" && (value.Type == expr.DurationType || value.WhyUnknown() != ""):
		return only(assignment(l.from(), expr.TTL, value))
	case name == "resp.grace" && value.Type == expr.DurationType:
		return only(assignment(l.from(), grace, value))
	case name == "resp.uncacheable":
		return flag(unstored)
	case name == "resp.do_esi":
		return only(assignment(l.from(), template, expr.Truth(value)))
	}
	return nil
}

// graceLimit is req.grace: how stale a copy a visitor may get.
const graceLimit expr.Var = "local.grace"

func (l *lowering) setOther(name, written string, value *expr.Expr) []*statement {
	switch name {
	case "req.first_byte_timeout", "req.between_bytes_timeout":
		if value.IsConstant() && value.Type == expr.DurationType {
			l.out.timeout = max(l.out.timeout, time.Duration(value.Number))
			return l.say(Differs, "origin_timeout is the longest of the VCL's timeouts, for every request. A route can have its own.")
		}
	case "req.hash_ignore_vary":
		return l.say(Differs, "edge always honours Vary, so fewer requests may share a copy.")
	case "req.connect_timeout":
		return l.say(Differs, "edge has one connect_timeout for each origin.")
	case "req.esi", "resp.do_esi":
		if value.Is(expr.True) {
			return l.say(Needless, "This is the default.")
		}
	case "resp.reason":
		return l.say(Differs, "edge sends the standard reason phrase for each status.")
	case "resp.status":
		const why = "A rule can change a status only with the body. Write a respond in on_fetch, or mend the origin."
		if value.Number/100 == 4 { // it may keep a page from a visitor
			return append(l.say(Lost, why+" Until then, the body is replaced too."), exit(l.from(), toSynth, value).asGuard())
		}
		return l.say(Lost, why)
	case "req.method":
		const why = "edge does not change a request's method, and caches only GET. Have the client send the method that the origin needs."
		if !value.Is(expr.Text("GET")) && !value.Is(expr.Text("HEAD")) || l.stage != inRecv && l.stage != inFetch {
			return l.say(Lost, why)
		}
		// It may keep writes from the origin.
		refusal := &statement{kind: branches, from: l.from(), value: expr.Not(isRead), then: only(exit(l.from(), toRefusal))}
		return append(l.say(Lost, why+" Until then, other methods get 503 here."), refusal.asGuard())
	}
	return l.say(Lost, "edge has no counterpart of "+written+" in "+string(l.stage)+". Leave it out, or move it into the application.")
}
