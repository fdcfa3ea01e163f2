package vcl

import (
	"cmp"
	"maps"
	"net/http"
	"regexp"
	"slices"
	"strings"

	"github.com/esi-edge/edge/internal/httpmsg"
	"github.com/esi-edge/edge/internal/vcl/expr"
	"github.com/esi-edge/edge/internal/vcl/syntax"
)

// answer is a response that edge makes itself. The targets of its headers are their names.
type answer struct {
	status  int64
	headers []write
	body    *expr.Expr
}

const location = expr.Var(ofAnswer + "Location")

var unavailable = &answer{status: http.StatusServiceUnavailable, body: expr.Text("Service Unavailable\n")}

func (x *runner) refuse(s *statement) bool {
	refusal := *unavailable
	x.newRule(s.from).answer = &refusal
	return true
}

// synthesize runs vcl_synth or vcl_backend_error for a return that leads there, and ends each path with an answer.
func (x *runner) synthesize(s *statement) (ended bool) {
	page := inSynth
	if s.action == toError {
		page = inError
	}
	args := append(slices.Clip(s.args), nil, nil)
	code := x.resolve(cmp.Or(args[0], expr.Int(http.StatusServiceUnavailable)))
	reason := x.resolve(expr.AsText(cmp.Or(args[1], expr.Text(http.StatusText(int(code.Number%1000))))))
	before, outerExit := x.clone(), x.exit
	x.shadows[answerStatus], x.shadows[answerReason], x.inAnswers = code, reason, true
	x.exit = func(last *statement) bool {
		switch last.action {
		case toRestart:
			x.remark(Lost, last.source(), hasNoRestart+" The answer is sent as it is. To ask the origin again, use retry in on_fetch.")
		case toRetry:
			x.remark(Needless, last.source(), triesItself)
			return false
		case toDeliver:
		default:
			return x.refuse(s)
		}
		return x.deliverAnswer(s, last.source())
	}
	ended = x.block(append(slices.Clip(x.stages[page]), exit([]*syntax.Source{builtIn}, toDeliver)))
	x.state, x.exit, x.inAnswers = before, outerExit, false
	return ended
}

const triesItself = "edge tries the origin's other servers by itself when one cannot be reached."

func (x *runner) deliverAnswer(s *statement, last *syntax.Source) (ended bool) {
	// A status and a redirect's host must be constants, so each choice between them takes a rule of its own.
	for _, v := range []expr.Var{answerStatus, location} {
		if value := x.resolve(text(v)); value.Op == expr.OpChoose {
			side := func(chosen *expr.Expr) func() bool {
				return func() bool {
					x.shadows[v] = chosen
					return x.deliverAnswer(s, last)
				}
			}
			return x.fork(value.Args[0], s.source(), side(value.Args[1]), side(value.Args[2]))
		}
	}
	a, why := x.makeAnswer(s, last == builtIn)
	if s.onlyToRefuse && a.status < http.StatusBadRequest {
		return false
	}
	if why != "" {
		x.remark(Lost, s.source(), sentence(why)+" Write a rule for it. Until then, these requests get 503.")
		return x.refuse(s)
	}
	x.newRule(append(slices.Clip(s.from), last)).answer = a
	return true
}

// makeAnswer also says why, if the answer cannot be given.
func (x *runner) makeAnswer(s *statement, isBuiltIn bool) (a *answer, why string) {
	code := x.resolve(text(answerStatus))
	a = &answer{status: code.Number % 1000, body: x.resolve(text(answerBody))}
	if !code.IsConstant() {
		why = "edge answers only with a constant status"
	} else if a.status < 200 || a.status > 599 {
		a.status = http.StatusInternalServerError
		x.remark(Differs, s.source(), "vcl_synth leaves this status as it is, and HTTP has none such. edge answers 500.")
	}
	for _, v := range slices.Sorted(maps.Keys(x.shadows)) {
		name, isHeader := strings.CutPrefix(string(v), ofAnswer)
		value := x.resolve(text(v))
		if v == location {
			value = x.asURL(x.asLocation(value), s)
			why = cmp.Or(why, value.WhyUnknown())
		}
		if isHeader && !value.Is(expr.Empty) && value.WhyUnknown() == "" && (!isBuiltIn || name != "Content-Type") {
			a.headers = append(a.headers, write{target: expr.Var(name), value: value})
		}
	}
	if isBuiltIn || a.body.WhyUnknown() != "" {
		// Varnish's own page shows the reason. One that is a URL was only on its way to a header.
		a.body = expr.Empty
		if reason := x.resolve(text(answerReason)); reason.IsConstant() && reason.Text != "" && (a.status/100 != 3 || a.header("Location") == nil) {
			a.body = expr.Text(reason.Text + "\n")
		}
	}
	if !httpmsg.HasBody(int(a.status)) {
		a.body = expr.Empty
	}
	return a, why
}

func (a *answer) header(name expr.Var) *expr.Expr {
	if at := slices.IndexFunc(a.headers, func(w write) bool { return w.target == name }); at >= 0 {
		return a.headers[at].value
	}
	return nil
}

var (
	port      = regexp.MustCompile(`:\d+$`)
	urlOrigin = regexp.MustCompile(`^https?://[\w.:-]+`)
)

// asLocation puts a redirect's scheme and host where edge can see that no visitor has chosen them.
func (x *runner) asLocation(value *expr.Expr) *expr.Expr {
	value = value.With(expr.RequestHeader("X-Forwarded-Proto"), text(expr.Scheme)).With(expr.RequestHeader("X-Forwarded-Host"), text(expr.Host))
	if value.Op != expr.OpReplace || !value.Args[0].Reads(expr.URL) || !strings.HasPrefix(value.Text, "^") {
		return value
	}
	start := urlOrigin.FindString(value.List[0])
	return expr.Concat(expr.Text(start), expr.Replace(value.Args[0], value.Pattern(), value.List[0][len(start):], false))
}

// findLocations notes the headers in which vcl_recv hands a URL to vcl_synth. No rule writes those, and no visitor can send one.
func (t *translator) findLocations() {
	for s := range every(t.stages[inSynth]) {
		if s.target == location {
			t.out.locations = appendNew(t.out.locations, slices.DeleteFunc(slices.Clone(s.value.Vars()), func(v expr.Var) bool {
				return !v.IsRequestHeader() || isEssential(v) || isForwarding(v) || !setsAnywhere(t.stages[inRecv], v)
			})...)
		}
	}
}
