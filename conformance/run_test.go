package conformance_test

import (
	"context"
	"errors"
	"net/http"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/esi-edge/edge/conformance"
	"github.com/esi-edge/edge/internal/testing/loopback"
	"github.com/esi-edge/edge/invalidator"
)

const head = "# Title.\npromise test\n"

// It runs alone, and so do its cases with a short timeout, which also bounds the requests that must succeed.
func TestEveryCheckCanFail(t *testing.T) {
	const page = head + "origin /p\n  X: one\n  | body\nget /p\n"
	for _, c := range []struct{ script, reason string }{
		{page + "expect 404", "line 7: status is 200"},
		{page + "expect 400-599", "line 7: status is 200"},
		{page + "expect failure", "line 7: status is 200"},
		{page + "expect 200\n  | bod", `line 8: body is "body", want "bod"`},
		{page + "expect 200\n  \"body\\n\"", `line 8: body is "body", want "body\n"`},
		{page + "expect 200\n  no body", "line 8: body is"},
		{page + "expect 200\n  body ~ ^od", "line 8: body is"},
		{page + "expect 200\n  body !~ od", "line 8: body is"},
		{page + "expect 200\n  X: one\n  X: two", `line 9: X is "one", want "two"`},
		{page + "expect 200\n  no X", `line 8: X is "one", want none`},
		{page + "expect 200\n  Y ~ .", `line 8: Y is ""`},
		{page + "expect 200\nreceived /p 2", "line 8: requests for /p at the origin: 1, want 2"},
		{page + "expect 200\nreceived /p 0", "line 8: requests for /p at the origin: 1, want 0"},
		{page + "expect 200\nreceived /p\n  Method: POST", `line 9: Method is "GET"`},
		{page + "expect 200\norigin /q\nreceived /q", "line 9: the origin got no request for /q"},
		{page + "expect 200\nawait /p 2", "line 8: requests for /p at the origin after 1s"},
		{head + "origin /p cut\n  | x\nget /p\nexpect 200", "line 6: the response broke off"},
		{head + "origin /p drip cut\n  | x\nget /p\nexpect 200", "line 6: the response broke off"},
		{head + "origin /p hangup\nget /p\nexpect 200", "line 5: status is 502"},
		{head + "origin /p\n  Content-Encoding: gzip\n  | plain\nget /p\nexpect 200", "line 7: the response broke off"},
		{head + "origin /p hold\nget /p\nexpect failure", "line 4: no whole response within 1s"},
		{head + "origin /p\n  | " + strings.Repeat("x", 9<<20) + "\nget /p\nexpect failure", "line 5: the body is longer than 8 MiB"},
	} {
		t.Run(c.reason, func(t *testing.T) {
			cases, err := load(c.script)
			if err != nil {
				t.Fatal(err)
			}
			opts := startPassThrough(t)
			if strings.HasSuffix(c.reason, " 1s") {
				opts.Timeout = time.Second
			} else {
				t.Parallel()
			}
			if r := run(t, cases, opts)[0]; r.Outcome != conformance.Failed || !strings.HasPrefix(r.Reason, c.reason) {
				t.Errorf("%s with %q", r.Outcome, r.Reason)
			}
		})
	}
}

// idleGateway answers with its error, and purges nothing.
type idleGateway struct{ err error }

func (g idleGateway) Invalidate(context.Context, invalidator.Message) (invalidator.Result, error) {
	return invalidator.Result{}, g.err
}

func TestGatewayThatPurgesNothingFails(t *testing.T) {
	t.Parallel()
	opts := startEdge(t)
	opts.Invalidator = idleGateway{}
	cases := slices.DeleteFunc(builtIn(t), func(c conformance.Case) bool { return !strings.HasPrefix(c.Name, "purge/") })
	var passed []string
	for _, r := range run(t, slices.DeleteFunc(cases, func(c conformance.Case) bool { return c.Name == "purge/soft" }), opts) {
		if r.Outcome != conformance.Failed {
			passed = append(passed, r.Name)
		}
	}
	// These check that a purge leaves other entries alone.
	if want := []string{"purge/id-case", "purge/in-flight-unrelated", "purge/url-is-not-a-prefix", "purge/whole-id"}; !slices.Equal(passed, want) {
		t.Errorf("passed %q, want %q", passed, want)
	}
}

func TestMistakesInTheSetUpAreErrors(t *testing.T) {
	t.Parallel()
	nobody, err := loopback.FreeAddresses(1)
	if err != nil {
		t.Fatal(err)
	}
	for want, spoil := range map[string]func(*conformance.Options){
		"cannot reach the proxy at":   func(o *conformance.Options) { o.Proxy = "http://" + nobody[0].String() },
		"answered 404 without asking": func(o *conformance.Options) { o.Proxy = serve(t, http.NotFoundHandler()).URL },
		"must be http://":             func(o *conformance.Options) { o.Proxy += "/path" },
		"no Origin":                   func(o *conformance.Options) { o.Origin = nil },
		"trying the gateway: refused": func(o *conformance.Options) { o.Invalidator = idleGateway{errors.New("refused")} },
	} {
		opts := startPassThrough(t)
		spoil(&opts)
		if _, err := conformance.Run(t.Context(), builtIn(t), opts); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}
