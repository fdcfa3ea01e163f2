package vcl

import (
	"net/http"
	"slices"

	"github.com/esi-edge/edge/internal/vcl/expr"
	"github.com/esi-edge/edge/internal/vcl/syntax"
)

func isConstant(r *rule) bool {
	return !slices.ContainsFunc(r.expressions(), func(e **expr.Expr) bool { return !(*e).IsConstant() })
}

func (t *translator) addErrorPage(statuses string, r *rule) {
	t.out.errorPages = append(t.out.errorPages, entry{key: statuses, value: r.answer.mapping(), from: r.from, suspects: r.from[:1]})
}

// translateErrorPage makes a page of vcl_backend_error.
func (t *translator) translateErrorPage() {
	subs := t.subs[string(inError)]
	if len(subs) == 0 {
		return
	}
	x := t.newRunner(nil, t.stages[inError])
	x.initial[retries] = expr.Int(varnishRetries)
	x.synthesize(exit([]*syntax.Source{&subs[0].Source}, toError, expr.Int(http.StatusServiceUnavailable), expr.Text("Backend fetch failed")))
	for s := range every(t.stages[inError]) {
		if s.action == toRetry {
			t.cover(s)
			t.remark(Needless, s.source(), triesItself)
		}
	}
	for _, r := range x.rules {
		switch refusal := t.refusals.reasons[r.from[0]]; {
		case len(r.from) == 1, slices.Contains(r.from, builtIn) && len(r.answer.headers) == 0 && r.answer.status == http.StatusServiceUnavailable:
		case refusal != "":
			t.remark(Lost, r.from[0], "edge refuses this page ("+refusal+"). Save it as a file, and name that under error_pages.")
		case !isConstant(r):
			t.remark(Lost, slices.Concat(r.tests, r.from)[0], "An error page is the same for every request of a site. Put one under error_pages, at the top level or in each site.")
		default:
			r.from = r.from[:1]
			t.addErrorPage("5xx", r)
		}
	}
}

// translateLimitPage makes the page for 429 of the answer that the first rate limit gives.
func (t *translator) translateLimitPage(limit *statement) {
	x := t.newRunner(limit.then, t.stages[inSynth])
	x.isLocal = func(expr.Var) bool { return true }
	x.exit = x.synthesize
	x.block(limit.then)
	if len(x.rules) == 0 || x.rules[len(x.rules)-1].answer == nil {
		return
	}
	// The last answer is that for a request which meets no condition. What depends on the request is added on delivery.
	last := *x.rules[len(x.rules)-1]
	last.answer, last.from = &answer{last.answer.status, slices.DeleteFunc(slices.Clone(last.answer.headers), isComputed), last.answer.body}, last.from[:1]
	page := last.answer
	if !page.body.IsConstant() {
		page.body = expr.Empty
	}
	earlier, _ := t.out.errorPages.get("429").(mapping)
	isWhole := earlier.text() == page.mapping().text()
	if t.out.limitStatus == 0 && t.refusals.reasons[last.from[0]] == "" {
		t.out.limitStatus, isWhole = page.status, true
		t.addErrorPage("429", &last)
		for _, r := range x.rules {
			isWhole = isWhole && r.answer != nil && r.answer.status == page.status && r.answer.body.Is(page.body)
			t.addToLimitPage(r, page)
		}
	}
	if !isWhole {
		t.remark(Differs, limit.source(), "All who pass a rate limit get the one page for 429 under error_pages, whatever their request.")
	}
}

func isComputed(w write) bool { return !w.value.IsConstant() }

// isOwnAnswer tells edge's own responses in on_deliver.
var isOwnAnswer = expr.Not(expr.Truth(text(expr.ResponseHeader("Cache-Status"))))

// addToLimitPage makes a rule for the headers of an answer that the page lacks.
func (t *translator) addToLimitPage(r *rule, page *answer) {
	if r.answer == nil {
		return
	}
	extra := &rule{when: expr.And(expr.In(status, expr.Int(page.status)), isOwnAnswer, r.when), tests: r.tests, stop: true}
	for _, h := range r.answer.headers {
		if own := page.header(h.target); own == nil || !own.Is(h.value) {
			extra.writes = append(extra.writes, write{expr.ResponseHeader(string(h.target)), h.value, r.from})
		}
	}
	if extra.writes != nil {
		t.out.limitHeaders = append(t.out.limitHeaders, extra)
	}
}
