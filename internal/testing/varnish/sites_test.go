//go:build peers

package varnish

import (
	"fmt"
	"maps"
	"os/exec"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/esi-edge/edge/internal/testing/reference"
	"time"
)

// verdict is what came of all the requests to one site.
type verdict struct {
	// faults describes each unintended difference, under its cause.
	faults map[string][]string
	// excused counts the intended ones by name.
	excused        map[string]int
	requests, hits int
}

func trySite(t *testing.T, program string, s *site, edit *strings.Replacer) verdict {
	edge, varnish := startEdge(t, program, s, edit), startVarnish(t, s)
	v := verdict{faults: map[string][]string{}, excused: map[string]int{}}
	var history []*exchange
	for i, r := range generate(s) {
		if r.late && !history[i-1].late {
			// Varnish's clock cannot be moved.
			time.Sleep(briefTTL + 100*time.Millisecond)
		}
		e := &exchange{request: r, site: s, began: time.Now(), earlier: history}
		e.varnish, e.edge = varnish.ask(t, i+1, r), edge.ask(t, i+1, r)
		history = append(history, e)
		v.judge(e)
	}
	return v
}

func (v *verdict) judge(e *exchange) {
	v.requests++
	if e.varnish.hit && e.edge.hit {
		v.hits++
	}
	for _, d := range e.differences() {
		i := slices.IndexFunc(intended, func(in intention) bool { return in.covers(e, d) })
		if i >= 0 {
			v.excused[intended[i].name]++
		} else {
			v.faults[e.cause(d)] = append(v.faults[e.cause(d)], e.describe(d))
		}
	}
}

func (v *verdict) report() string {
	var text string
	for _, cause := range slices.Sorted(maps.Keys(v.faults)) {
		text += fmt.Sprintf("\n%s (%d times), first for\n%s", cause, len(v.faults[cause]), strings.TrimRight(v.faults[cause][0], "\n"))
	}
	return text
}

// several runs subtests side by side, more of them than there are cores, since each mostly waits.
func several(t *testing.T, names []string, test func(t *testing.T, name string)) {
	var running sync.WaitGroup
	room := make(chan struct{}, 5)
	for _, name := range names {
		room <- struct{}{}
		running.Go(func() {
			defer func() { <-room }()
			t.Run(name, func(t *testing.T) { test(t, name) })
		})
	}
	running.Wait()
}

func TestPeersAnswerAlike(t *testing.T) {
	program, names := buildEdge(t), siteNames(t)
	verdicts := make(chan verdict, len(names))
	several(t, names, func(t *testing.T, name string) {
		v := trySite(t, program, readSite(t, name), strings.NewReplacer())
		if len(v.faults) > 0 {
			t.Error(v.report())
		}
		if v.hits < 10 {
			t.Errorf("only %d of %d requests were hits, which proves little", v.hits, v.requests)
		}
		verdicts <- v
	})
	close(verdicts)
	if len(verdicts) < len(names) {
		return // some were left out, or have failed
	}
	all := verdict{excused: map[string]int{}}
	for v := range verdicts {
		all.requests, all.hits = all.requests+v.requests, all.hits+v.hits
		for name, n := range v.excused {
			all.excused[name] += n
		}
	}
	t.Logf("%d sites, %d requests, %d of them hits in both", len(names), all.requests, all.hits)
	for _, in := range intended {
		t.Logf("%6d  %s", all.excused[in.name], in.name)
		// Another seed may miss a rare one.
		if all.excused[in.name] == 0 && *seed == 1 {
			t.Errorf("no site shows the intended difference %q: remove it", in.name)
		}
	}
}

func TestPeersGuideListsTheIntendedDifferences(t *testing.T) {
	_, table, _ := strings.Cut(reference.Read(t, "../../../docs/guides/varnish.md"), "| Difference | How |\n|---|---|\n")
	table, _, _ = strings.Cut(table, "\n\n")
	var listed, allowed []string
	for row := range strings.Lines(table) {
		listed = append(listed, strings.TrimSpace(strings.Split(row, "|")[1]))
	}
	for _, in := range intended {
		allowed = append(allowed, in.name)
	}
	if !slices.Equal(listed, allowed) {
		t.Errorf("the guide lists\n%q\nand the tests allow\n%q", listed, allowed)
	}
}

// Each case gives edge a configuration with one mistake, which no intended difference may excuse.
func TestPeersDifferAfterAMistake(t *testing.T) {
	program := buildEdge(t)
	mistakes := map[string]struct{ site, right, wrong, cause string }{
		"an open door":     {"acl", `! "127.0.0.8"/29;`, "", "status: 403 against 200"},
		"a lost key":       {"magento", `req.http.cookie ~ "X-Magento-Vary="`, `req.http.cookie ~ "Other="`, "hit or miss: miss against hit"},
		"a needless pass":  {"wordpress", `"wp-(login|admin|cron)"`, `"wp-"`, "hit or miss: hit against miss"},
		"another TTL":      {"static", "30d", "3d", "TTL"},
		"another backend":  {"multisite", "backend_hint = shop", "backend_hint = www", "body"},
		"a lost header":    {"woocommerce", "unset resp.http.Server;", "", "header Server"},
		"a leaking cookie": {"cookies", `cookie.keep("session,currency");`, "", "origin's header Cookie"},
		"a lost purger":    {"drupal", `"127.0.0.2";`, "", "status: 200 against 403"},
	}
	several(t, slices.Sorted(maps.Keys(mistakes)), func(t *testing.T, name string) {
		m := mistakes[name]
		v := trySite(t, program, readSite(t, m.site), strings.NewReplacer(m.right, m.wrong))
		if !strings.Contains(v.report(), "\n"+m.cause) {
			t.Errorf("%q was not found, only:%s", m.cause, v.report())
		}
	})
}

func TestPeersUnderTheCompareCommand(t *testing.T) {
	program, s := buildEdge(t), readSite(t, "static")
	varnish := startVarnish(t, s)
	compare := func(edit *strings.Replacer) (printed string, code int) {
		edge := startEdge(t, program, s, edit)
		command := exec.CommandContext(t.Context(), program, "import", "--compare", varnish.address, edge.address, "--ignore-header", ttlHeader)
		command.Stdin = strings.NewReader("/dl/public.zip\n/docs/plain/\nhttp://site.example/v2/plain.css?v=1\n/s404\n")
		output, _ := command.CombinedOutput()
		return string(output), command.ProcessState.ExitCode()
	}
	printed, code := compare(strings.NewReplacer())
	if code != 0 || printed != "0 of 4 URLs differ.\n" {
		t.Errorf("exit %d with\n%s", code, printed)
	}
	printed, code = compare(strings.NewReplacer("set beresp.ttl = 5m;", "set beresp.uncacheable = true;"))
	if code != 1 || !strings.Contains(printed, "/docs/plain/\n  second request\n    A: hit (X-Varnish: ") || !strings.HasSuffix(printed, "1 of 4 URLs differs.\n") {
		t.Errorf("after a mistake, exit %d with\n%s", code, printed)
	}
}
