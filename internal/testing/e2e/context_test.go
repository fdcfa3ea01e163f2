package e2e_test

import (
	"cmp"
	"net/http"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/esi-edge/edge/internal/testing/edgetest"
)

const (
	withContext = "defaults: {user_context: {path: /context, accept: application/x-context, header: X-Context}}"
	ann, bob    = "Cookie: session=editor.ann", "Cookie: session=editor.bob"
	eve         = "Cookie: session=reader.eve"
)

func roleOf(r *http.Request) string {
	role, _, _ := strings.Cut(cookie(r, "session"), ".")
	return cmp.Or(role, "guest")
}

// tellsRole answers the lookup.
func tellsRole(lines ...string) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("X-Context", roleOf(r))
		w.Header().Set("Surrogate-Key", "session:"+cookie(r, "session"))
		edgetest.Reply(w, "", lines...)
	}
}

// byRole goes by the session, as applications do, and trusts the edge to have sent its context.
func byRole(lookup http.HandlerFunc) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		switch r.URL.Path {
		case "/context":
			lookup(w, r)
		case "/page":
			edgetest.Reply(w, include("/menu")+include("/other"), template, public)
		case "/login":
			edgetest.Reply(w, include("/menu"), edgetest.ESI, "Set-Cookie: session=editor.ann")
		case "/magic-link":
			edgetest.Reply(w, "editor", public, "Vary: X-Context", "Set-Cookie: session=editor.ann")
		case "/logo":
			edgetest.Reply(w, "logo", public)
		default:
			edgetest.Reply(w, roleOf(r), public, "Vary: x-context", "X-Context: "+r.Header.Get("X-Context"))
		}
	}
}

func TestUsersWithTheSameContextSharePages(t *testing.T) {
	t.Parallel()
	e := edgetest.Start(t, byRole(tellsRole("Cache-Control: max-age=60")), withContext)
	e.Get("/menu", ann, "Accept: text/html").Is("editor").Has("Cache-Control: private, max-age=60", "X-Context:")
	edgetest.Sent(t, e.Origin.Last("/context")).Has("Accept: application/x-context", ann)
	edgetest.Sent(t, e.Origin.Last("/menu")).Has("Accept: text/html", "X-Context: editor")
	e.Get("/menu", bob).Is("editor").Cached("hit")
	e.Do(http.MethodHead, "/menu", "", bob).Cached("hit")
	e.Get("/menu", eve).Is("reader")
	e.Get("/menu").Is("guest")
	e.Get("/logo", ann).Has(public)
	for range 100 { // by when the page has its plan
		e.Get("/page", ann).Is("editoreditor").Has("Cache-Control: private, max-age=60")
	}
	e.Get("/page", eve).Is("readerreader")
	wantCount(t, "lookups", e.Origin.Count("/context"), 4)
	wantCount(t, "fetches", e.Origin.Count("/menu"), 3)
}

func TestAForgedContextIsRefused(t *testing.T) {
	t.Parallel()
	e := edgetest.Start(t, byRole(tellsRole(public)), withContext, "routes: [{path: /off, user_context: off}]")
	for _, line := range []string{
		"X-Context: editor", "x_context: editor", "X.Context: editor",
		"Accept: application/x-context", "Accept: text/html, Application/X-Context ;q=1",
	} {
		e.Get("/context", line).HasStatus(http.StatusBadRequest)
		e.Get("/off", line).HasStatus(http.StatusBadRequest)
		e.Do(http.MethodPost, "/menu", "", line).HasStatus(http.StatusBadRequest)
	}
	wantCount(t, "requests at the origin", e.Origin.Count("/context")+e.Origin.Count("/off")+e.Origin.Count("/menu"), 0)
	e.Get("/off", ann).Is("editor").Cached("detail=no-user-context")
}

func TestAPassedPageLooksUpOnlyForItsIncludes(t *testing.T) {
	t.Parallel()
	e := edgetest.Start(t, byRole(tellsRole("Cache-Control: no-cache")), withContext, "routes: [{path: [/passed, /page], pass: true}]")
	e.Get("/passed", ann).Is("editor").Has("Cache-Control: private, max-age=60")
	e.Do(http.MethodPost, "/form", "a=1", ann).Is("editor")
	wantCount(t, "lookups", e.Origin.Count("/context"), 0)
	e.Get("/page", ann).Is("editoreditor")
	e.Do(http.MethodPost, "/page", "a=1", bob).Is("editoreditor").Cached("fetched=0")
	wantCount(t, "lookups, one for each page", e.Origin.Count("/context"), 2)
}

func TestAContextIsThatOfTheRequestWhichCarriesIt(t *testing.T) {
	t.Parallel()
	for name, c := range map[string]struct{ route, path, cookie string }{
		"the page logs in":               {"{path: /login, grace: 1s}", "/login", "Cookie: a=1"},
		"the page's route strips it":     {"{path: /page, strip_cookies: session}", "/page", ann},
		"the page's route ignores it":    {"{path: /page, ignore_cookies: session}", "/page", ann},
		"the page's route has none":      {"{path: /page, user_context: off}", "/page", ann},
		"the cookie would have been cut": {"{path: /magic-link, strip_set_cookie: true}", "/magic-link", "Cookie: a=1"},
	} {
		t.Run(name, func(t *testing.T) {
			e := edgetest.Start(t, byRole(tellsRole(public)), withContext, "routes: ["+c.route+"]")
			e.Get(c.path, c.cookie).Says("editor")
			e.Get("/menu").Is("guest")
			e.Get("/menu", bob).Is("editor")
			e.Get("/magic-link").Cached("detail=").Has("Set-Cookie: session=editor.ann")
		})
	}
}

func TestALogoutPurgesTheContext(t *testing.T) {
	t.Parallel()
	var loggedOut atomic.Bool
	app := byRole(tellsRole(public))
	e := edgetest.Start(t, func(w http.ResponseWriter, r *http.Request) {
		if loggedOut.Load() {
			r.Header.Del("Cookie")
		}
		app(w, r)
	}, withContext)
	e.Get("/menu", ann).Is("editor")
	loggedOut.Store(true)
	wantCount(t, "purged", e.PurgeIDs("session:editor.ann"), 1)
	e.Get("/menu", ann).Is("guest")
}

func TestALookupThatCannotBeStoredIsRepeated(t *testing.T) {
	t.Parallel()
	for _, lines := range [][]string{{"Cache-Control: no-cache, max-age=0"}, {public, "Set-Cookie: seen=1"}} {
		e := edgetest.Start(t, byRole(tellsRole(lines...)), withContext)
		e.Get("/menu", ann).Is("editor").Has("Set-Cookie:")
		e.Get("/menu", ann).Is("editor").Cached("hit").Has("Set-Cookie:")
		wantCount(t, "lookups", e.Origin.Count("/context"), 2)
	}
}

func TestLookupsPauseWhileTheOriginGivesNoContext(t *testing.T) {
	t.Parallel()
	const cut = 0
	for status, pause := range map[int]time.Duration{
		200: time.Minute, 302: time.Minute, 401: time.Minute, 404: time.Minute, 500: 5 * time.Second, cut: 5 * time.Second,
	} {
		var repaired atomic.Bool
		e := edgetest.Start(t, byRole(func(w http.ResponseWriter, r *http.Request) {
			switch {
			case repaired.Load():
				tellsRole(public)(w, r)
			case status == cut:
				edgetest.Reply(w, "", "Content-Length: 10", "X-Context: editor")
			default:
				edgetest.ReplyStatus(w, status, "")
			}
		}), withContext)
		e.Get("/menu", ann).Is("editor").Cached("detail=no-user-context")
		lookups := e.Origin.Count("/context")
		e.Advance(pause - time.Second)
		e.Get("/menu").Is("guest")
		e.Get("/logo", bob)
		e.Get("/logo", eve).Cached("hit")
		wantCount(t, "lookups", e.Origin.Count("/context"), lookups)

		repaired.Store(true)
		e.Advance(2 * time.Second)
		e.Get("/menu", ann).Is("editor")
		e.Get("/menu", bob).Is("editor").Cached("hit")
	}
}

func TestOneVisitorsFailedLookupLeavesTheOthersAlone(t *testing.T) {
	t.Parallel()
	e := edgetest.Start(t, byRole(func(w http.ResponseWriter, r *http.Request) {
		switch {
		case r.Header.Get("X-Token") != "":
			edgetest.ReplyStatus(w, http.StatusNotFound, "")
		case roleOf(r) == "reader":
			panic(http.ErrAbortHandler)
		default:
			tellsRole(public)(w, r)
		}
	}), withContext)
	e.Get("/menu", "X-Token: expired").Cached("detail=no-user-context")
	e.Get("/menu", ann).Is("editor").Cached("stored")
	e.Get("/menu", eve).Is("reader").Cached("detail=no-user-context")
	e.Get("/menu", ann).Is("editor").Cached("hit")
}
