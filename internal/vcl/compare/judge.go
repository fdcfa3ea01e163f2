package compare

import (
	"cmp"
	"fmt"
	"strconv"
	"strings"
)

// difference is one thing in which the proxies' answers differ, with what each has.
type difference struct{ what, a, b string }

// gap is something that could not be compared.
type gap string

const (
	untoldA      gap = "A's headers do not tell a hit from a miss"
	untoldB      gap = "B's headers do not tell a hit from a miss"
	longBody     gap = "Only the first 8 MiB of the body were compared"
	changingBody gap = "The body changes with each request, and was compared only up to the first change"
)

func (r *result) differ(what, a, b string) {
	r.differences = append(r.differences, difference{what, a, b})
}

func (r *result) judge(a, b answers, o *Options) {
	// With another status all else differs too, and would hide the cause.
	if a.failed() || b.failed() || a.statuses() != b.statuses() {
		r.differ("status", a.statuses()+a.leadsTo(), b.statuses()+b.leadsTo())
		return
	}
	if isVarnishPage(a.second) || isVarnishPage(b.second) {
		o = &Options{Header: o.Header, Ignore: append([]string{"Content-Type", "Retry-After", "Cache-Control", "X-Content-Type-Options"}, o.Ignore...)}
	} else {
		r.judgeBodies(a, b)
	}
	r.judgeHeaders(a, b, o)
	r.judgeHits(outcomeOf(a.second.header), outcomeOf(b.second.header))
}

func (a answers) failed() bool { return a.first.failure+a.second.failure != "" }

func (a answers) statuses() string {
	first, second := cmp.Or(a.first.failure, strconv.Itoa(a.first.status)), cmp.Or(a.second.failure, strconv.Itoa(a.second.status))
	if first == second {
		return first
	}
	return first + ", then " + second
}

func (a answers) leadsTo() string {
	if to := a.second.header.Get("Location"); to != "" {
		return " to " + to
	}
	return ""
}

// isVarnishPage knows the page that Varnish writes when the VCL gives none.
func isVarnishPage(a answer) bool {
	return a.header.Get("Retry-After") == "5" && strings.Contains(a.body, "<h3>Guru Meditation:</h3>")
}

func (r *result) judgeBodies(a, b answers) {
	m := match(texts{a.first.body, a.second.body}, texts{b.first.body, b.second.body})
	switch {
	case m.differs:
		before := a.second.body[:m.inA]
		where := fmt.Sprintf("body, from line %d, byte %d", strings.Count(before, "\n")+1, len(before)-strings.LastIndexByte(before, '\n'))
		r.differ(where, excerpt(a.second.body, m.inA), excerpt(b.second.body, m.inB))
	case m.partial:
		r.gaps = append(r.gaps, changingBody)
	case a.second.long || b.second.long:
		r.gaps = append(r.gaps, longBody)
	}
}

func (r *result) judgeHits(a, b outcome) {
	if a == untold {
		r.gaps = append(r.gaps, untoldA)
	}
	if b == untold {
		r.gaps = append(r.gaps, untoldB)
	}
	if a != untold && b != untold && a.hit != b.hit {
		r.differ("second request", a.String(), b.String())
	}
}
