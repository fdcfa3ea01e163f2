package e2e_test

import (
	"cmp"
	"fmt"
	"net/http"
	"strings"
	"testing"

	. "github.com/esi-edge/edge/internal/testing/edgetest" //nolint:revive // the tests read as scripts
)

// acceptingWrites answers reads with these header lines, and sends every write on to /page.
func acceptingWrites(lines ...string) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		if r.Method == http.MethodGet {
			Reply(w, "page", lines...)
			return
		}
		ReplyStatus(w, http.StatusSeeOther, "", "Location: /page", cmp.Or(r.Header.Get("X-Answer-With"), "X-None: 1"))
	}
}

func TestAWriteDropsOnlyPlainCopiesThatAreNotAnotherVisitorsOwn(t *testing.T) {
	t.Parallel()
	const ann, bob, nobody = "Cookie: user=ann", "Cookie: user=bob", "Accept: */*"
	const english, french = "Accept-Language: en", "Accept-Language: fr"
	type lines = []string
	visitors := lines{ann, bob, nobody}
	for name, c := range map[string]struct {
		setting                            string
		response, readers, writer, dropped lines
	}{
		"plain":                {"", lines{public}, lines{nobody}, lines{ann}, lines{nobody}},
		"a route's TTL":        {"defaults: {ttl: 1h}", nil, lines{nobody}, nil, lines{nobody}},
		"a writer that passes": {"defaults: {pass_cookies: user}", lines{public}, lines{nobody}, lines{ann}, lines{nobody}},
		"shared variants":      {"", lines{public, "Vary: Accept-Language"}, lines{english, french}, lines{english}, lines{english, french}},

		"a surrogate lifetime": {"", lines{"Surrogate-Control: max-age=60"}, lines{nobody}, nil, nil},
		"a ttl_header":         {"defaults: {ttl_header: X-TTL}", lines{"X-TTL: 60"}, lines{nobody}, nil, nil},
		"tags":                 {"", lines{public, "Surrogate-Key: a"}, lines{nobody}, nil, nil},
		"tagged variants":      {"", lines{public, "Xkey: a", "Vary: Accept-Language"}, lines{english, french}, nil, nil},
		"managed for each":     {"", lines{`Surrogate-Control: max-age=60, cacheid="(,[user])"`}, visitors, lines{ann}, nil},
		"the page's route":     {"routes: [{path: /page, ignore_writes: true}]", lines{public}, lines{nobody}, nil, nil},
		"the write's route":    {"routes: [{path: /form, ignore_writes: true}]", lines{public}, lines{nobody}, nil, nil},

		"cacheid":            {"", lines{public, `Surrogate-Control: cacheid="(,user)"`}, lines{ann, bob}, lines{ann}, lines{ann}},
		"cacheid, anonymous": {"", lines{public, `Surrogate-Control: cacheid="(,user)"`}, lines{ann, bob}, nil, nil},
		"Vary: Cookie":       {"", lines{public, "Vary: Cookie"}, visitors, lines{ann}, lines{ann, nobody}},
		"visitor_cookies":    {"defaults: {visitor_cookies: user}", lines{public}, visitors, nil, lines{nobody}},
		"a login":            {"", lines{public, "Vary: Cookie"}, lines{ann, bob}, lines{"X-Answer-With: Set-Cookie: user=ann"}, lines{ann}},
		"ignored cookies": {
			"defaults: {ignore_cookies: _ga}", lines{public, "Vary: Cookie"}, lines{ann, bob}, lines{"Cookie: _ga=1; user=ann"}, lines{ann},
		},
		"a cookie that the write's route strips": {
			"routes: [{path: /form, strip_cookies: user}]", lines{public, "Vary: Cookie"}, lines{ann, bob}, lines{ann}, lines{ann},
		},
		// A script's write has another Accept than the page's reads, so the writer's copy cannot be told.
		"Vary: Cookie, Accept": {"", lines{public, "Vary: Cookie, Accept"}, lines{ann, bob}, lines{ann, "Accept: application/json"}, lines{ann, bob}},
	} {
		for _, tier := range []string{"hot", "warm", "disk"} {
			t.Run(name+"/"+tier, func(t *testing.T) {
				t.Parallel()
				settings := []string{c.setting}
				switch tier {
				case "warm":
					settings = append(settings, "hot_entries: 1")
				case "disk":
					settings = append(settings, diskIn(t))
				}
				e := Start(t, acceptingWrites(c.response...), settings...)
				for _, reader := range c.readers {
					e.Get("/page", reader).Cached("stored")
				}
				if tier == "disk" {
					e.Restart(settings...)
				}
				e.Do(http.MethodPost, "/form", "x", c.writer...).HasStatus(http.StatusSeeOther)
				var dropped []string
				for _, reader := range c.readers {
					if !strings.Contains(e.Get("/page", reader).Header.Get("Cache-Status"), "hit") {
						dropped = append(dropped, reader)
					}
				}
				wantCount(t, "dropped", fmt.Sprint(dropped), fmt.Sprint(c.dropped))
			})
		}
	}
}

// This test and the next run alone, since their fetches must stay in flight while megabytes of URLs go by.
func TestWritesVoidOnlyThePlainFetchesOfTheirOwnURL(t *testing.T) {
	gate := NewGate(t)
	e := Start(t, func(w http.ResponseWriter, r *http.Request) {
		if r.Method != http.MethodGet {
			return
		}
		gate.Pass(r)
		Reply(w, "page", r.Header.Get("X-Answer-With"), public)
	})
	fetches := []struct{ target, line, written, want string }{
		{"/plain", "X-None: 1", "/plain", "detail=purged"},
		{"/keyed?id=1", `Surrogate-Control: cacheid="(id)"`, "/keyed?id=1&x=2", "detail=purged"},
		{"/managed", "Surrogate-Control: max-age=60", "/managed", "stored"},
		{"/tagged", "Xkey: a", "/tagged", "stored"},
		{"/search", "X-None: 1", "/search?q=1", "stored"},
	}
	var answers []func() *Response
	for _, f := range fetches {
		answers = append(answers, e.Go(f.target, "X-Answer-With: "+f.line))
	}
	gate.Await(len(fetches))
	for _, f := range fetches {
		e.Do(http.MethodPost, f.written, "x")
	}
	// Together these URLs are longer than the history that an operator's purges have.
	for i := range 150 {
		e.Do(http.MethodPost, fmt.Sprint("/search?", i, strings.Repeat("x", 30_000)), "x")
	}
	gate.Open()
	for i, f := range fetches {
		answers[i]().Is("page").Cached(f.want)
	}
}

func TestNewPathsWithACacheIDVoidNoOtherFetch(t *testing.T) {
	gate := NewGate(t)
	e := Start(t, func(w http.ResponseWriter, r *http.Request) {
		if r.URL.Path == "/slow" {
			gate.Pass(r)
		}
		Reply(w, "page", `Surrogate-Control: max-age=60, cacheid="([id])"`)
	})
	slow := e.Go("/slow")
	gate.Await(1)
	for i := range 150 {
		e.Get(fmt.Sprint("/", i, strings.Repeat("x", 30_000))).Cached("stored")
	}
	gate.Open()
	slow().Cached("stored")
}
