package reference_test

import (
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/esi-edge/edge/internal/config"
	"github.com/esi-edge/edge/internal/rules"
	"github.com/esi-edge/edge/internal/server"
	"github.com/esi-edge/edge/internal/testing/edgetest"
	"github.com/esi-edge/edge/internal/testing/reference"
	"github.com/esi-edge/edge/invalidator"
)

const (
	recipesPage = root + "docs/guides/recipes.md"
	behindProxy = "trusted_proxies: 127.0.0.1"
	cacheable   = "Cache-Control: public, max-age=60"
)

// onSockets has the recipes that one request cannot show, by their headings.
var onSockets = map[string]func(t *testing.T, recipe string){
	"Limit login attempts":           limitsLogins,
	"Retry a failure":                retries,
	"Take purges in your own form":   purges,
	"Show your own error pages":      showsErrorPages,
	"Close the site for maintenance": closesForMaintenance,
}

func TestEveryRecipeDoesWhatItSays(t *testing.T) {
	t.Parallel()
	titles, recipes := heading.FindAllStringSubmatch(reference.Prose(t, recipesPage), -1)[1:], reference.Blocks(t, recipesPage)
	if len(titles) != len(recipes) {
		t.Fatalf("%d headings have %d blocks: give each recipe one", len(titles), len(recipes))
	}
	for i, recipe := range recipes {
		run := onSockets[titles[i][1]]
		if run == nil {
			run = passesItsTests
		}
		t.Run(titles[i][1], func(t *testing.T) {
			t.Parallel()
			run(t, recipe.Text)
		})
	}
}

func saved(t *testing.T, name, text string) (file string) {
	t.Helper()
	file = filepath.Join(t.TempDir(), name)
	if err := os.WriteFile(file, []byte(text), 0o600); err != nil {
		t.Fatal(err)
	}
	return file
}

func passesItsTests(t *testing.T, recipe string) {
	c, err := config.Check(saved(t, "edge.yaml", recipe+"origin: http://127.0.0.1:3000"))
	if err != nil {
		t.Fatal(err)
	}
	if len(c.Tests) == 0 {
		t.Fatal("give the recipe tests, or a function in onSockets")
	}
	if _, err := server.RunTests(t.Context(), c); err != nil {
		t.Error(err)
	}
}

func product(w http.ResponseWriter, _ *http.Request) {
	edgetest.Reply(w, "a mug", cacheable, "Surrogate-Key: product:42")
}

func limitsLogins(t *testing.T, recipe string) {
	e := edgetest.Start(t, product, recipe, behindProxy)
	for range 10 {
		e.Do(http.MethodPost, "/login", "").HasStatus(http.StatusOK)
	}
	e.Do(http.MethodPost, "/Login/", "").HasStatus(http.StatusTooManyRequests).Has("Retry-After: 6")
	e.Do(http.MethodPost, "/login", "", "X-Forwarded-For: 192.0.2.1").HasStatus(http.StatusOK)
	e.Get("/login").HasStatus(http.StatusOK)
	e.Advance(6 * time.Second)
	e.Do(http.MethodPost, "/login", "").HasStatus(http.StatusOK)
	e.Do(http.MethodPost, "/login", "").HasStatus(http.StatusTooManyRequests)
}

func retries(t *testing.T, recipe string) {
	var failures atomic.Int64
	e := edgetest.Start(t, func(w http.ResponseWriter, r *http.Request) {
		if failures.Add(-1) >= 0 {
			edgetest.ReplyStatus(w, http.StatusServiceUnavailable, "busy")
		} else {
			product(w, r)
		}
	}, recipe)
	failures.Store(2)
	e.Get("/").Is("a mug")
	failures.Store(1)
	e.Do(http.MethodPost, "/order", "").HasStatus(http.StatusServiceUnavailable)
	failures.Store(6)
	e.Advance(2 * time.Minute)
	e.Get("/").Is("a mug")
	e.Get("/new").HasStatus(http.StatusServiceUnavailable)
}

func purges(t *testing.T, recipe string) {
	e := edgetest.Start(t, product, recipe, behindProxy)
	e.Get("/mug")
	e.Get("/flush?product=42").HasStatus(http.StatusForbidden)
	e.Get("/mug").Cached("hit")
	e.Get("/flush?product=42", "X-Forwarded-For: 10.0.0.7").Says(`"invalidated":1`)
	e.Get("/mug").Cached("fwd=uri-miss")
}

func showsErrorPages(t *testing.T, recipe string) {
	const page = "<h1>Sorry</h1>"
	e := edgetest.Start(t, func(w http.ResponseWriter, _ *http.Request) {
		edgetest.ReplyStatus(w, http.StatusInternalServerError, "a stack trace")
	}, strings.ReplaceAll(recipe, "sorry.html", saved(t, "sorry.html", page)))
	e.Get("/").HasStatus(http.StatusInternalServerError).Says(page)
	e.Origin.Stop()
	e.Get("/").HasStatus(http.StatusBadGateway).Says(page)
}

func closesForMaintenance(t *testing.T, recipe string) {
	e := edgetest.Start(t, product, behindProxy)
	reload := func(settings string) {
		if err := e.Reconfigure(settings, behindProxy); err != nil {
			t.Fatal(err)
		}
	}
	e.Get("/kept")
	e.Get("/purged")
	reload(recipe)
	e.Get("/kept").HasStatus(http.StatusServiceUnavailable).Says("We will be back").Has("Retry-After: 600", "Cache-Control: private, no-store")
	e.Get("/kept", "X-Forwarded-For: 10.1.2.3").Cached("hit")
	e.Purge(invalidator.Message{URLs: []string{"/purged"}})
	reload("")
	e.Get("/kept").Is("a mug").Cached("hit")
	e.Get("/purged").Cached("fwd=uri-miss")
}

// The reference gives its examples in tables, where no other test looks.
func TestTheExpressionsInTheReferenceCompile(t *testing.T) {
	t.Parallel()
	page := reference.Read(t, root+"docs/reference/rules.md")
	between := func(start, end string) []string {
		_, rest, _ := strings.Cut(page, start)
		text, _, _ := strings.Cut(rest, end)
		return reference.Code(strings.ReplaceAll(text, `\|`, "|"))
	}
	var examples []string
	for _, code := range between("| Name | Is |", "Patterns are in") {
		if strings.Contains(code, ".") {
			examples = append(examples, "on_deliver:\n  - set_headers:\n      X-A: '${"+code+"}'")
		}
	}
	for _, code := range between("| Has | Example |", "For a long condition") {
		switch key, _, _ := strings.Cut(code, ": "); key {
		case "when":
			examples = append(examples, "on_request:\n  - pass: true\n    "+code)
		case "key", "redirect":
			examples = append(examples, "on_request:\n  - "+code)
		case "body":
			examples = append(examples, "on_request:\n  - respond:\n      "+code)
		}
	}
	if len(examples) < 30 {
		t.Fatalf("only %d examples were found", len(examples))
	}
	for _, example := range examples {
		c, err := config.Check(saved(t, "edge.yaml", example))
		if err == nil {
			_, err = rules.Compile(c, nil)
		}
		if err != nil {
			t.Errorf("%v in:\n%s", err, example)
		}
	}
}
