//go:build symfony && unix

package frameworks_test

import (
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/esi-edge/edge/internal/testing/daemon"
	"github.com/esi-edge/edge/internal/testing/edgetest"
	"github.com/esi-edge/edge/internal/testing/loopback"
)

// application is testdata/symfony/index.php behind an edge.
type application struct {
	*edgetest.Edge
	t           *testing.T
	direct, log string
}

func startSymfony(t *testing.T) *application {
	script, err := filepath.Abs("testdata/symfony/index.php")
	if err != nil {
		t.Fatal(err)
	}
	addresses, err := loopback.FreeAddresses(1)
	if err != nil {
		t.Fatal(err)
	}
	address, folder := addresses[0].String(), t.TempDir()
	app := &application{t: t, direct: "http://" + address, log: filepath.Join(folder, "rendered")}
	php, err := daemon.Command{
		Args: []string{"php", "-d", "session.save_path=" + folder, "-S", address, script},
		Env:  append(os.Environ(), "PHP_CLI_SERVER_WORKERS=4", "RENDER_LOG="+app.log),
	}.Start(t.Context(), folder, address)
	if err != nil {
		t.Fatalf("this test needs php-cli and php-symfony-http-kernel: %v", err)
	}
	t.Cleanup(php.Stop)
	app.Edge = edgetest.Start(t, http.NotFound, "preset: symfony", "origin: "+app.direct, "trusted_proxies: 127.0.0.1")
	return app
}

// expectAsInline compares the edge's page with the one that Symfony renders without an edge.
func (a *application) expectAsInline(path string, lines ...string) *edgetest.Response {
	a.t.Helper()
	inline := a.Get(a.direct+path, lines...).HasStatus(http.StatusOK)
	return a.Get(path, lines...).Is(inline.Body)
}

// expectRendered checks how often a controller has run for the edge.
func (a *application) expectRendered(controller string, want int) {
	a.t.Helper()
	log, err := os.ReadFile(a.log)
	if got := strings.Count(string(log), "<"+controller+">"); got != want || err != nil {
		a.t.Errorf("%s was rendered %d times, want %d (%v)", controller, got, want, err)
	}
}

func (a *application) logIn(user string) (cookie string) {
	a.t.Helper()
	got := a.Do(http.MethodPost, "/login?user="+user, "").HasStatus(http.StatusOK).Says("Hello, " + user)
	cookie, _, _ = strings.Cut(got.Header.Get("Set-Cookie"), ";")
	return "Cookie: " + cookie
}

func TestRealSymfonyNestsAndSharesFragments(t *testing.T) {
	app := startSymfony(t)
	app.Get(app.direct+"/article", `Surrogate-Capability: a="ESI/1.0"`).Says(`<esi:include src="/_fragment?_hash=`)
	app.expectAsInline("/article").Says("<nav>Café &amp; more: <b>a&amp;b=c d+%</b></nav>").Cached("includes=3; fetched=3")
	app.expectAsInline("/article?utm_source=mail").Cached("hit").Has("Surrogate-Control:")
	app.expectAsInline("/contact").Says("<nav>")
	app.Do(http.MethodHead, "/contact", "").HasStatus(http.StatusOK).Cached("hit")
	for _, controller := range []string{"article", "contact", "menu", "teaser"} {
		app.expectRendered(controller, 1)
	}

	app.PurgeIDs("teaser")
	app.expectAsInline("/contact")
	app.expectRendered("teaser", 2)
	app.expectRendered("menu", 1)
}

func TestRealSymfonyKeepsAPrivateFragmentToItsUser(t *testing.T) {
	app := startSymfony(t)
	ann, bob := app.logIn("ann"), app.logIn("bob")
	for range 2 {
		app.expectAsInline("/article", ann).Says("Hello, ann").Has("Cache-Control: private, max-age=0, must-revalidate")
		app.expectAsInline("/article", bob).Says("Hello, bob")
		app.expectAsInline("/article").Says("Hello, guest").Has("Set-Cookie:")
	}
	app.expectRendered("article", 1)
	app.expectRendered("menu", 1)
	app.expectRendered("greeting", 8)
}

func TestRealSymfonyHandlesFailingFragments(t *testing.T) {
	app := startSymfony(t)
	app.expectAsInline("/ignoring").Is("[]").Has("Cache-Control: no-store")
	app.expectAsInline("/falling-back").Is("[<b>instead</b>]")
	app.Get(app.direct + "/insisting").HasStatus(http.StatusInternalServerError)
	app.Get("/insisting").HasStatus(http.StatusBadGateway)
}

func TestRealSymfonyChecksItsSignatures(t *testing.T) {
	app := startSymfony(t)
	app.Get("/_fragment?_hash=AAAA&_path=_controller%3Dgreeting").HasStatus(http.StatusForbidden)
	// A signature covers the scheme, host and port, so none of these can use another's page.
	for _, lines := range [][]string{
		{"Host: shop.example"}, {"Host: shop.example", "X-Forwarded-Proto: https"}, {"Host: shop.example:8443", "X-Forwarded-Proto: https"},
	} {
		app.expectAsInline("/contact", lines...).Cached("fetched=2")
	}
}
