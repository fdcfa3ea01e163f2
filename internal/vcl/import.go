// Package vcl translates a Varnish configuration into one for edge.
//
// Each subroutine is first lowered to a few kinds of statement over edge's own variables. Idioms are
// recognised there. A runner then follows every path through the statements, and writes a rule for each
// effect. Last, the rules that a setting or a route says more simply are moved there.
package vcl

import (
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strconv"

	"github.com/esi-edge/edge/internal/vcl/syntax"
)

// Result is a translation.
type Result struct {
	YAML []byte
	// Remarks are in the order of their kinds, and then of the files.
	Remarks []Remark
}

// IsComplete reports whether every statement was carried over, or is needless.
func (r *Result) IsComplete() bool {
	return !slices.ContainsFunc(r.Remarks, func(r Remark) bool { return r.Kind == Lost })
}

// A Checker validates a configuration as edge check does. Each line of its error starts with name:line.
type Checker func(name string, yaml []byte) error

// maxAttempts bounds the translations of one file. Each leaves out what the checker has refused of the one before.
const maxAttempts = 12

// Import translates a file with all that it includes. The result has passed the checker.
func Import(file string, check Checker) (*Result, error) {
	program, err := syntax.Parse(file)
	if err != nil {
		return nil, err
	}
	if len(program.Backends)+len(program.Subs) == 0 {
		return nil, fmt.Errorf("%s has neither a backend nor a subroutine", file)
	}
	refusals := &refusals{reasons: map[*syntax.Source]string{}}
	for range maxAttempts {
		t := newTranslator(file, program, refusals)
		if err := t.translate(); err != nil {
			return nil, err
		}
		page := t.write()
		if err = check(checkedName, page.text); err == nil {
			return &Result{YAML: page.text, Remarks: t.sortedRemarks()}, nil
		}
		if !refusals.learn(err, page) {
			break
		}
	}
	return nil, errors.Join(fmt.Errorf("%s: its translation is not a valid configuration, which is a fault of edge's", file), err)
}

const checkedName = "imported.yaml"

var faultLine = regexp.MustCompile(`(?m)^` + regexp.QuoteMeta(checkedName) + `:(\d+)(?::\d+)?: (.*)`)

// refusals are the statements whose translations edge does not accept, such as a visitor's header in a stored response.
// Asking the checker keeps its many reasons in one place.
type refusals struct {
	reasons map[*syntax.Source]string
	// onlyRules is true once a route or a setting has been refused.
	onlyRules bool
}

// learn reports whether another attempt can do better.
func (r *refusals) learn(err error, p *page) (learned bool) {
	found := map[*syntax.Source]string{}
	for _, fault := range faultLine.FindAllStringSubmatch(err.Error(), -1) {
		line, _ := strconv.Atoi(fault[1])
		suspects := p.suspectsOf(line)
		switch at := slices.IndexFunc(suspects, func(s *syntax.Source) bool { return r.reasons[s] == "" && s != builtIn }); {
		case at >= 0:
			found[suspects[at]] = fault[2]
		case !r.onlyRules:
			r.onlyRules, learned = true, true
		}
	}
	for source, reason := range found {
		r.reasons[source], learned = reason, true
	}
	return learned
}
