package syntax

import (
	"fmt"
	"slices"
	"strings"
)

var (
	// stateSubs are those that Varnish itself calls.
	stateSubs = strings.Fields(`vcl_init vcl_fini vcl_recv vcl_pipe vcl_pass vcl_hash vcl_purge vcl_hit vcl_miss vcl_deliver
		vcl_synth vcl_connect vcl_backend_fetch vcl_backend_refresh vcl_backend_response vcl_backend_error`)
	// builtInSubs add the parts of the built-in VCL, which a user may call and extend.
	builtInSubs = append(strings.Fields(`vcl_req_host vcl_req_url vcl_req_method vcl_req_authorization vcl_req_cookie
		vcl_beresp_stale vcl_beresp_cookie vcl_beresp_control vcl_beresp_vary vcl_beresp_range vcl_beresp_hitmiss
		vcl_refresh_valid vcl_refresh_conditions vcl_refresh_status
		vcl_builtin_init vcl_builtin_fini vcl_builtin_recv vcl_builtin_pipe vcl_builtin_pass vcl_builtin_hash vcl_builtin_purge
		vcl_builtin_hit vcl_builtin_miss vcl_builtin_deliver vcl_builtin_synth vcl_builtin_backend_fetch
		vcl_builtin_backend_refresh vcl_builtin_backend_response vcl_builtin_backend_error`), stateSubs...)
)

// checkCalls makes sure that every call has a target, and that following calls comes to an end.
func (p *parser) checkCalls() {
	heights := map[string]int{}
	for _, sub := range p.program.Subs {
		p.height([]string{sub.Name}, heights)
	}
}

// height is the length of the longest run of calls that starts in the last sub of a trail.
func (p *parser) height(trail []string, known map[string]int) int {
	sub := trail[len(trail)-1]
	height, done := known[sub]
	if done {
		return height
	}
	for _, call := range p.calls[sub] {
		_, defined := p.defined["sub "+call.Name]
		longer := append(slices.Clip(trail), call.Name)
		switch {
		case !defined && !slices.Contains(builtInSubs, call.Name):
			failAt(call.Pos, fmt.Sprintf("the sub %s is not defined", call.Name))
		case slices.Contains(trail, call.Name):
			failAt(call.Pos, "a sub cannot call itself: "+strings.Join(longer[slices.Index(trail, call.Name):], " calls "))
		case len(trail)+known[call.Name] > maxNesting:
			failAt(call.Pos, fmt.Sprintf("calls are nested more than %d deep", maxNesting))
		}
		height = max(height, 1+p.height(longer, known))
	}
	known[sub] = height
	return height
}
