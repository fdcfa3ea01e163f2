package vcl

import (
	"cmp"
	"regexp"
	"slices"
	"strings"

	"github.com/esi-edge/edge/internal/vcl/expr"
	"github.com/esi-edge/edge/internal/vcl/syntax"
)

// procedure lowers a call that is made for its effect.
func (l *lowering) procedure(call *syntax.Call) []*statement {
	name, args := l.function(call), l.arguments(call, "first", "second")
	switch name {
	case "std.log", "std.syslog", "std.timestamp":
		return l.say(Differs, "edge writes no log lines of yours. Give a rule a name, and edge explain and the access log show when it acts.")
	case "std.collect":
		return l.say(Needless, "edge joins a request's Cookie lines, and rules read all lines of a header.")
	case "std.cache_req_body", "std.late_100_continue":
		return l.say(Needless, "edge streams a request's body.")
	case "purge.hard", "purge.soft":
		return only(&statement{kind: purges, from: l.from(), purge: &purge{url: text(expr.URL), isOfHost: true, soft: name == "purge.soft"}})
	case "cookie.clean":
		return only(assignment(l.from(), cookieJar, expr.Empty))
	}
	if args[0] != nil {
		if why := l.refusal(); why != "" {
			args[0] = expr.Unknown(expr.TextType, why, args[0].Vars()...)
		}
		if lowered := l.procedureOn(name, args); lowered != nil {
			return lowered
		}
	}
	message := "edge has no counterpart of " + name + ". Leave it out, or move what it does into the application."
	if header := expr.Var(cmp.Or(args[0], expr.Empty).Text); name == "header.remove" && header.Header() != "" && header != expr.Cookies && (header != setCookie || l.stage == inDeliver) {
		return append(l.say(Lost, message+" Until then, the whole header is removed."), assignment(l.from(), header, expr.Empty).asGuard())
	}
	if l.stage == inRecv && soundsLikeAGuard.MatchString(name) {
		return l.refuse(message)
	}
	if l.stage == inHash || slices.ContainsFunc(varsOf(args), isPersonal) || strings.HasPrefix(name, "cookie.") {
		return append(l.say(Lost, message+" "+untilThenUncached), l.uncached()...)
	}
	return l.say(Lost, message)
}

var soundsLikeAGuard = regexp.MustCompile(`(?i)auth|verif|valid|requir|check|deny|block|waf`)

const untilThenUncached = "Until then, these requests are not cached."

func isPersonal(v expr.Var) bool {
	return slices.Contains([]string{"Cookie", "Set-Cookie", "Authorization", "Cache-Control", "Vary"}, v.Header())
}

// uncached keeps a request from the cache, in the stages that can.
func (l *lowering) uncached() []*statement {
	switch l.stage {
	case inResponse:
		return only(assignment(l.from(), unstored, expr.True).asGuard())
	case inDeliver, inSynth, inError:
		return nil
	}
	return only(assignment(l.from(), passing, expr.True).asGuard())
}

// procedureOn returns nil if it does not know the call.
func (l *lowering) procedureOn(name string, args []*expr.Expr) []*statement {
	first := expr.AsText(args[0])
	switch {
	case name == "hash_data" && l.stage == inHash:
		return only(&statement{kind: hashes, from: l.from(), value: first})
	case name == "synthetic" && l.answers():
		return only(assignment(l.from(), answerBody, expr.Concat(text(answerBody), first)))
	case name == "ban", name == "std.ban":
		return only(&statement{kind: purges, from: l.from(), purge: parseBan(first)})
	case name == "xkey.purge", name == "xkey.softpurge":
		return only(&statement{kind: purges, from: l.from(), purge: &purge{ids: first, soft: name == "xkey.softpurge"}})
	case name == "cookie.parse":
		return only(assignment(l.from(), cookieJar, first))
	case name == "header.append" && args[1] != nil && first.Op == expr.OpRead:
		return l.appendHeader(expr.Var(first.Text), expr.AsText(args[1]))
	case !first.IsConstant():
		return nil
	case (name == "var.set" || name == "var.set_string") && args[1] != nil:
		return only(assignment(l.from(), expr.Var(ofVariable+first.Text), expr.AsText(args[1])))
	}
	return l.editJar(name, first.Text, args[1])
}

// addedCookie is a Set-Cookie that stands beside the response's own.
const addedCookie expr.Var = "added cookie"

func (l *lowering) appendHeader(header expr.Var, value *expr.Expr) []*statement {
	switch {
	case header == setCookie && l.stage == inDeliver:
		return only(assignment(l.from(), addedCookie, value))
	case header.Header() == "" || header == setCookie || header == expr.Cookies:
		return nil
	}
	return only(assignment(l.from(), header, expr.Choose(expr.Truth(text(header)), expr.Concat(text(header), expr.Text(", "), value), value)))
}

var setCookie = expr.ResponseHeader("Set-Cookie")

func (l *lowering) editJar(name, argument string, value *expr.Expr) []*statement {
	jar, names := text(cookieJar), strings.FieldsFunc(argument, func(r rune) bool { return r == ',' || r == ' ' })
	names = slices.DeleteFunc(names, func(name string) bool { return strings.Contains(name, "*") }) // no wildcard to the module
	switch name {
	case "cookie.keep", "cookie.filter_except":
		jar = expr.KeepCookies.Of(jar, names...)
	case "cookie.filter", "cookie.delete":
		jar = expr.StripCookies.Of(jar, names...)
	case "cookie.keep_re":
		jar = filterByPattern(expr.KeepCookies, argument)
	case "cookie.filter_re":
		jar = filterByPattern(expr.StripCookies, argument)
	case "cookie.set":
		if value == nil {
			return nil
		}
		others := expr.StripCookies.Of(jar, argument)
		jar = expr.Concat(others, expr.Choose(expr.Truth(others), expr.Text("; "), expr.Empty), expr.Text(argument+"="), value)
	default:
		return nil
	}
	return only(assignment(l.from(), cookieJar, jar))
}

// filterByPattern filters the cookie module's list by a pattern for names.
func filterByPattern(filter expr.Filter, source string) *expr.Expr {
	pattern, err := compile(source)
	if err != nil {
		return expr.Unknown(expr.TextType, patternFault(err), cookieJar)
	}
	var names []string
	for _, spelling := range expr.Spellings(pattern) {
		name, atStart := strings.CutPrefix(spelling, expr.Start)
		name, atEnd := strings.CutSuffix(name, expr.End)
		if !atStart {
			name = expr.Anything + name
		}
		if !atEnd {
			name += expr.Anything
		}
		names = append(names, wildcardFor(name))
	}
	if names == nil || slices.ContainsFunc(names, func(name string) bool {
		return name == "" || !slices.ContainsFunc(fillsFor(name, filter == expr.KeepCookies), func(fill string) bool { return pattern.MatchString(strings.ReplaceAll(name, "*", fill)) })
	}) {
		return expr.Unknown(expr.TextType, "edge's lists of cookies have * as their only wildcard, so write the names out", cookieJar)
	}
	return filter.Of(text(cookieJar), names...)
}

var (
	// headerInC is how C names a header: its length in octal, its name and a colon.
	headerInC = regexp.MustCompile(`"\\[0-7]{1,3}([\w-]+):"`)
	answerInC = regexp.MustCompile(`VRT_(handling|synth|error|fail|done)|\breturn\b`)
)

// inlineC assumes the worst that the code's words allow.
func (l *lowering) inlineC(code string) []*statement {
	const why = "edge runs no C. Move what it does into the application."
	if answerInC.MatchString(code) {
		return l.refuse(why)
	}
	lowered := l.say(Lost, why)
	if uncached := l.uncached(); uncached != nil {
		lowered = append(l.say(Lost, why+" "+untilThenUncached), uncached...)
	}
	for _, header := range headerInC.FindAllStringSubmatch(code, -1) {
		if target := expr.RequestHeader(header[1]); strings.Contains(code, "VRT_SetHdr") && l.stage == inRecv && !isEssential(target) {
			lowered = append(lowered, assignment(l.from(), target, expr.Unknown(expr.TextType, "inline C may set "+header[1], fromModule)).asGuard())
		}
	}
	return lowered
}
