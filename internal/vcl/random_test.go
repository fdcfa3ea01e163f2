package vcl_test

import (
	"encoding/json"
	"fmt"
	"math/rand/v2"
	"regexp"
	"strings"
	"testing"

	"github.com/esi-edge/edge/internal/testing/pace"
)

// The generator below makes a program twice over: as VCL, and as functions that do what Varnish would.

// world holds the variables by their names in vcl_recv and vcl_deliver.
type world struct {
	vars map[string]string
	ttl  int
}

// code returns the action of a return, or "".
type code struct {
	text string
	run  func(*world) string
}

type generator struct {
	*rand.Rand
	// readable and writable are the variables of the subroutine in hand, and returns its actions.
	readable, writable, returns []string
	inBackend                   bool
	subs                        *strings.Builder
}

func pick[T any](g *generator, from ...T) T { return from[g.IntN(len(from))] }

func (g *generator) spell(name string) string {
	if g.inBackend {
		return "be" + name
	}
	return name
}

func (g *generator) condition(depth int) (string, func(*world) bool) {
	name, value := pick(g, g.readable...), pick(g, "a", "b", "ab")
	switch kind := g.IntN(6); {
	case kind == 0 && depth > 0:
		text, holds := g.condition(depth - 1)
		return "!(" + text + ")", func(w *world) bool { return !holds(w) }
	case kind <= 2 && depth > 0:
		x, first := g.condition(depth - 1)
		y, second := g.condition(depth - 1)
		if kind == 1 {
			return "(" + x + " && " + y + ")", func(w *world) bool { return first(w) && second(w) }
		}
		return "(" + x + " || " + y + ")", func(w *world) bool { return first(w) || second(w) }
	case name == "req.url":
		pattern := pick(g, "^/a", "^/b", "^/ab", "b$", "a/")
		return g.spell(name) + ` ~ "` + pattern + `"`, func(w *world) bool { return regexp.MustCompile(pattern).MatchString(w.vars[name]) }
	case kind == 3:
		return g.spell(name), func(w *world) bool { return w.vars[name] != "" }
	case kind == 4:
		return g.spell(name) + ` ~ "^` + value + `"`, func(w *world) bool { return strings.HasPrefix(w.vars[name], value) }
	}
	return g.spell(name) + ` == "` + value + `"`, func(w *world) bool { return w.vars[name] == value }
}

func (g *generator) assignment() code {
	name, other, value := pick(g, g.writable...), pick(g, g.readable...), pick(g, "a", "b")
	set := func(text string, compute func(*world) string) code {
		return code{"set " + g.spell(name) + " = " + text + ";", func(w *world) string {
			w.vars[name] = compute(w)
			return ""
		}}
	}
	switch kind := g.IntN(4); {
	case name == "resp.ttl":
		seconds := pick(g, 0, 30, 50)
		return code{fmt.Sprintf("set beresp.ttl = %ds;", seconds), func(w *world) string {
			w.ttl = seconds
			return ""
		}}
	case name == "req.url" && kind < 2:
		return set(`"/`+value+`" + `+g.spell(name), func(w *world) string { return "/" + value + w.vars[name] })
	case name == "req.url", kind == 0:
		return set("regsub("+g.spell(name)+`, "a", "b")`, func(w *world) string { return strings.Replace(w.vars[name], "a", "b", 1) })
	case kind == 1:
		return set(g.spell(other)+` + "`+value+`"`, func(w *world) string { return w.vars[other] + value })
	case kind == 2:
		return code{"unset " + g.spell(name) + ";", set("", func(*world) string { return "" }).run}
	}
	return set(`"`+value+`"`, func(*world) string { return value })
}

func (g *generator) block(depth int, inSub bool) code {
	var all []code
	for range 1 + g.IntN(3) {
		switch kind := g.IntN(10); {
		case kind < 4 && depth > 0:
			text, holds := g.condition(1)
			then, otherwise := g.block(depth-1, inSub), code{run: func(*world) string { return "" }}
			if g.IntN(2) == 0 {
				otherwise = g.block(depth-1, inSub)
			}
			all = append(all, code{"if (" + text + ") {\n" + then.text + "} else {\n" + otherwise.text + "}", func(w *world) string {
				return map[bool]code{true: then, false: otherwise}[holds(w)].run(w)
			}})
		case kind == 4 && depth > 0:
			body := g.block(depth-1, true)
			name := fmt.Sprintf("own%d", g.subs.Len())
			fmt.Fprintf(g.subs, "sub %s {\n%s}\n", name, body.text)
			all = append(all, code{"call " + name + ";", func(w *world) string { return strings.TrimPrefix(body.run(w), "caller") }})
		default:
			all = append(all, g.assignment())
		}
	}
	if to := pick(g, g.returns...); depth < 3 && g.IntN(4) == 0 {
		all = append(all, code{"return (" + to + ");", func(*world) string { return to }})
	} else if inSub && g.IntN(4) == 0 {
		all = append(all, code{"return;", func(*world) string { return "caller" }})
	}
	var text strings.Builder
	for _, c := range all {
		text.WriteString(c.text + "\n")
	}
	return code{text.String(), func(w *world) string {
		for _, c := range all {
			if to := c.run(w); to != "" {
				return to
			}
		}
		return ""
	}}
}

func (g *generator) sub(readable, writable string, returns ...string) code {
	g.readable, g.writable, g.returns = strings.Fields(readable), strings.Fields(writable), returns
	return g.block(3, false)
}

func TestRandomProgramsDoWhatTheirVCLSays(t *testing.T) {
	t.Parallel()
	const request, response = "req.url req.http.A req.http.B ", "resp.http.C resp.http.D "
	for seed := range uint64(pace.ShortOrLong(40, 400)) {
		g := &generator{Rand: rand.New(rand.NewPCG(seed, 1)), subs: &strings.Builder{}}
		recv, deliver := g.sub(request, request, "pass", "hash", "synth(299)"), g.sub(response+"req.http.B", response, "deliver")
		g.inBackend = true
		fetch, fetched := g.sub("req.http.A req.url", "req.http.A", "fetch"), g.sub(response+"req.url", response+"resp.ttl resp.ttl", "deliver")
		source := fmt.Sprintf("%ssub vcl_recv {\n%s}\nsub vcl_backend_fetch {\n%s}\nsub vcl_backend_response {\n%s}\nsub vcl_deliver {\n%s}\n",
			g.subs, recv.text, fetch.text, fetched.text, deliver.text)
		var tests []string
		for range 8 {
			w := &world{ttl: 120, vars: map[string]string{"req.url": pick(g, "/a", "/b", "/ab", "/a/b", "/c")}}
			for _, name := range strings.Fields(request + response)[1:] {
				w.vars[name] = pick(g, "", "a", "b", "ab")
			}
			headers := func(side string, names ...string) string {
				values := map[string]string{}
				for _, name := range names {
					values[name] = w.vars[side+".http."+name]
				}
				text, _ := json.Marshal(values)
				return string(text)
			}
			present := regexp.MustCompile(`"\w":"",?`).ReplaceAllString
			test := fmt.Sprintf("{request: {url: %s, headers: %s}, origin: {headers: %s}, ", w.vars["req.url"], present(headers("req", "A", "B"), ""), present(headers("resp", "C", "D"), ""))
			to := recv.run(w)
			if to == "synth(299)" {
				tests = append(tests, test+`expect: {status: 299, headers: {C: "", D: ""}}}`)
				continue
			}
			fetch.run(w)
			fetched.run(w)
			deliver.run(w)
			kept := fmt.Sprintf("ttl: %ds", w.ttl)
			if to == "pass" || w.ttl == 0 {
				kept = "stored: false"
			}
			tests = append(tests, test+fmt.Sprintf("expect: {origin_url: %s, origin_headers: %s, headers: %s, %s}}", w.vars["req.url"], headers("req", "A", "B"), headers("resp", "C", "D"), kept))
		}
		result := translate(t, source)
		if err := behaves(t, result, tests...); err != nil || !result.IsComplete() {
			t.Fatalf("seed %d: %v\n%s\n%s", seed, err, result.Report(), source)
		}
	}
}
