package vcl

import (
	"regexp"
	"slices"

	"github.com/esi-edge/edge/internal/vcl/expr"
	"github.com/esi-edge/edge/internal/vcl/syntax"
)

// builtIn is the source of what Varnish does after the user's subroutines.
var (
	builtIn   = &syntax.Source{Text: "As Varnish does by default."}
	ofBuiltIn = []*syntax.Source{builtIn}
)

var forbidsStoring = regexp.MustCompile(`(?i)no-cache|no-store|private`)

func builtInIf(cond *expr.Expr, then ...*statement) *statement {
	return &statement{kind: branches, from: ofBuiltIn, value: cond, then: then}
}

// builtInPart returns the body of a subroutine of Varnish's own. Since version 7 a user can call those, or put code before them.
func (l *lowering) builtInPart(name string) []*statement {
	passIf := func(cond *expr.Expr) []*statement { return only(builtInIf(cond, exit(ofBuiltIn, toPass))) }
	giveUpIf := func(cond *expr.Expr) []*statement { return only(builtInIf(cond, l.sub("vcl_beresp_hitmiss")...)) }
	// edge never stores a response with Set-Cookie or Vary: *, so those tests matter only for the user's code.
	hasOwn := len(l.subs["vcl_beresp_hitmiss"]) > 0
	switch {
	case name == "vcl_builtin_recv":
		return slices.Concat(l.sub("vcl_req_host"), l.sub("vcl_req_method"), l.sub("vcl_req_authorization"), l.sub("vcl_req_cookie"))
	case name == "vcl_req_method":
		return passIf(expr.Not(isRead))
	case name == "vcl_req_authorization":
		return passIf(expr.Truth(text(authorization)))
	case name == "vcl_req_cookie":
		return passIf(expr.Truth(text(expr.Cookies)))
	case name == "vcl_builtin_backend_response":
		body := slices.Concat(l.sub("vcl_beresp_stale"), l.sub("vcl_beresp_cookie"), l.sub("vcl_beresp_control"), l.sub("vcl_beresp_vary"))
		if anywhere(body, func(s *statement) bool { return s.source() != builtIn }) {
			return only(builtInIf(expr.Not(isPassed), body...))
		}
		return body
	case name == "vcl_beresp_stale":
		return giveUpIf(expr.Compare("<=", ttl, expr.Duration(0)))
	case name == "vcl_beresp_cookie" && hasOwn:
		return giveUpIf(expr.Truth(text(setCookie)))
	case name == "vcl_beresp_control":
		return giveUpIf(expr.And(expr.Match(text(cacheControl), forbidsStoring), expr.Not(expr.Truth(text(surrogateControl)))))
	case name == "vcl_beresp_hitmiss":
		return only(assignment(ofBuiltIn, unstored, expr.True), exit(ofBuiltIn, toDeliver))
	}
	return nil
}
