package e2e_test

import (
	"fmt"
	"net/http"
	"reflect"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	. "github.com/esi-edge/edge/internal/testing/edgetest" //nolint:revive // the tests read as scripts
	"github.com/esi-edge/edge/invalidator"
	"github.com/esi-edge/edge/surrogate"
)

const (
	piggybacking = "defaults: {piggyback: true}"
	// carrier is a page that is never stored.
	carrier = "/carrier"
)

// tokened says that a response lives for ten seconds, and has its path for a token and an ID.
func tokened(path string) string {
	return fmt.Sprintf(`Surrogate-Control: max-age=10, token="%s", depid="%s"`, path, path)
}

// validating serves pages, and answers each token that rides on a request with what verdict
// returns for it. The default pages count up from v1.
func validating(verdict func(token string) string, pages http.HandlerFunc) http.HandlerFunc {
	var version atomic.Int64
	return func(w http.ResponseWriter, r *http.Request) {
		tokens, _ := surrogate.ParseTokens(r.Header.Values(surrogate.ValidateHeader))
		for _, token := range tokens {
			w.Header().Add(surrogate.ValidatedHeader, fmt.Sprintf(`"%s";%s`, token, verdict(token)))
		}
		switch {
		case r.URL.Path == carrier:
			Reply(w, "carried", "Cache-Control: no-store")
		case pages == nil:
			Reply(w, fmt.Sprint("v", version.Add(1)), tokened(r.URL.Path))
		default:
			pages(w, r)
		}
	}
}

func unchanged(string) string { return "max-age=10" }

// carry sends a request to the origin, and returns the tokens that rode on it.
func carry(e *Edge, lines ...string) []string {
	e.Get(carrier, lines...).Is("carried").Has("Surrogate-Validated:")
	tokens, _ := surrogate.ParseTokens(e.Origin.Last(carrier).Header.Values(surrogate.ValidateHeader))
	return slices.Sorted(slices.Values(tokens))
}

func wantTokens(t *testing.T, got []string, want ...string) {
	t.Helper()
	if !slices.Equal(got, want) {
		t.Errorf("the request carried %q, want %q", got, want)
	}
}

func tokensThatWere(e *Edge, result string) float64 {
	return e.Metric(`edge_piggyback_tokens_total{result="` + result + `"}`)
}

func TestPiggybackedAnswers(t *testing.T) {
	t.Parallel()
	verdicts := map[string]string{"/changed": "changed", "/same": "max-age=30", "/uncacheable": "no-store", "/unknown": "who-knows"}
	e := Start(t, validating(func(token string) string { return verdicts[token] }, nil), piggybacking)
	paths := []string{"/changed", "/same", "/uncacheable", "/unknown"}
	for _, path := range paths {
		e.Get(path)
	}
	Sent(t, e.Origin.Last("/same")).Has(`Surrogate-Capability: edge="Surrogate/1.0 ESI/1.0 ESI-Inline/1.0 ESI/1.0+ Piggyback/1.0"`)
	e.Advance(7 * time.Second)
	wantTokens(t, carry(e))
	e.Advance(4 * time.Second)
	wantTokens(t, carry(e), paths...)
	for _, result := range []string{"renewed", "changed", "uncacheable", "unanswered"} {
		wantCount(t, result, tokensThatWere(e, result), 1)
	}
	wantCount(t, "listed", e.Metric("edge_piggyback_entries"), 2)
	wantTokens(t, carry(e), "/unknown")

	e.Get("/same").Is("v2").Cached("hit; ttl=30").Has("Age: 0", "Date: "+e.Date(0))
	e.Get("/changed", "Cache-Control: max-stale").Is("v1")
	e.Get("/changed").Is("v5").Cached("fwd=stale")
	e.Get("/uncacheable", "Cache-Control: max-stale").Is("v6").Cached("fwd=uri-miss")
	e.Get("/unknown").Is("v7")
}

func TestPiggybackingIsOffUnlessTheRouteSaysSo(t *testing.T) {
	t.Parallel()
	e := Start(t, validating(unchanged, nil), "routes:", "- {path: [/on, /carrier], piggyback: true}",
		"- {path: /forced, piggyback: true, force_ttl: 10s}", "- {path: /learned, piggyback: true, adaptive_ttl: {min: 1m}}")
	for _, path := range []string{"/on", "/off", "/forced", "/learned"} {
		e.Get(path)
	}
	e.Advance(time.Minute)
	e.Get("/other")
	Sent(t, e.Origin.Last("/other")).Has("Surrogate-Validate:", `Surrogate-Capability: edge="Surrogate/1.0 ESI/1.0 ESI-Inline/1.0 ESI/1.0+"`)
	wantTokens(t, carry(e), "/on")
}

func TestARenewalEqualsA304(t *testing.T) {
	t.Parallel()
	for name, settings := range map[string]string{"hot": "", "warm": oneHotEntry} {
		t.Run(name, func(t *testing.T) {
			var expires atomic.Value
			pages := func(w http.ResponseWriter, r *http.Request) {
				lines := []string{tokened(r.URL.Path), `ETag: "1"`}
				switch {
				case r.Header.Get("If-None-Match") != "":
					w.WriteHeader(http.StatusNotModified)
				case r.URL.Path == "/":
					Reply(w, include("/dated")+include("/zipped"), append(lines, ESI, "Cache-Control: public, max-age=600")...)
				case r.URL.Path == "/dated":
					Reply(w, prose("dated", 400), append(lines, "Age: 2", "Expires: "+expires.Load().(string), "Vary: Accept-Language")...)
				case r.URL.Path == "/zipped":
					Reply(w, Gzip(prose("zipped", 400)), append(lines, public, "Content-Encoding: gzip")...)
				default:
					Reply(w, cookie(r, "user"), append(lines, public, `Surrogate-Control: cacheid="(,user)"`)...)
				}
			}
			asked, told := Start(t, pages, settings), Start(t, validating(unchanged, pages), piggybacking, settings)
			asked.Advance(time.Minute)
			told.Advance(asked.Now().Sub(told.Now()))
			expires.Store(asked.Date(50 * time.Second))
			for round := range 3 {
				carry(told)
				for _, path := range []string{"/", "/dated", "/zipped", "/own"} {
					lines := []string{gzipped, "Cookie: user=ann", "Accept-Language: de"}
					got, want := told.Get(path, lines...), asked.Get(path, lines...)
					got.Header.Del("Cache-Status")
					want.Header.Del("Cache-Status")
					if got.Body != want.Body || !reflect.DeepEqual(got.Header, want.Header) {
						t.Errorf("round %d, %s:\n%v, want\n%v", round, path, got.Header, want.Header)
					}
					wantCount(t, "fetches of "+path, told.Origin.Count(path), 1)
				}
				asked.Advance(11 * time.Second)
				told.Advance(11 * time.Second)
			}
		})
	}
}

func TestARenewalKeepsWhatLeadsToItAndWhatWasMadeOfIt(t *testing.T) {
	t.Parallel()
	settings := []string{piggybacking, diskIn(t)}
	e := Start(t, validating(func(string) string { return "max-age=86400" }, func(w http.ResponseWriter, r *http.Request) {
		// Without a validator or a stale window, only the token keeps it past its lifetime.
		Reply(w, prose(cookie(r, "user"), 1000), tokened("/"), `Surrogate-Control: cacheid="(,user)", must-revalidate`, "Vary: Accept-Language")
	}), settings...)
	e.Get("/", "Cookie: user=ann", gzipped)
	e.Get("/", "Cookie: user=ann", gzipped)
	compressed := e.Metric("edge_compressed_bytes_total")
	e.Advance(30 * time.Minute)
	wantTokens(t, carry(e), "/")
	e.Advance(12 * time.Hour)
	e.Get("/", "Cookie: user=ann", gzipped).Is(prose("ann", 1000)).Cached("hit").Has("Cache-Control: private")
	wantCount(t, "compressed bytes", e.Metric("edge_compressed_bytes_total"), compressed)

	e.Restart(settings...)
	e.Get("/", "Cookie: user=ann").Cached("hit; ttl=43200")
	e.Get("/", "Cookie: user=bob").Is(prose("bob", 1000))
	wantCount(t, "purged", e.PurgeIDs("/"), 2)
}

func TestNoRenewalOutlivesAPurge(t *testing.T) {
	t.Parallel()
	for name, purge := range map[string]invalidator.Message{
		"by ID": {IDs: []string{"/a"}}, "by URL": {URLs: []string{"/a"}}, "of all": {All: true}, "soft": {IDs: []string{"/a"}, Soft: true},
	} {
		for _, moment := range []string{"before", "during", "after"} {
			t.Run(name+" "+moment, func(t *testing.T) {
				gate := NewGate(t)
				origin := validating(unchanged, nil)
				e := Start(t, func(w http.ResponseWriter, r *http.Request) {
					if r.URL.Path == carrier {
						gate.Pass(r)
					}
					origin(w, r)
				}, piggybacking)
				purgeIf := func(now string) {
					if now == moment {
						e.Purge(purge)
					}
				}
				e.Get("/a").Is("v1")
				e.Advance(11 * time.Second)
				purgeIf("before")
				carried := e.Go(carrier)
				gate.Await(1)
				purgeIf("during")
				gate.Open()
				carried()
				purgeIf("after")
				e.Get("/a").Is("v2")
				wantCount(t, "overtaken", tokensThatWere(e, "overtaken") == 1, moment == "during")
			})
		}
	}
}

func TestALateAnswerDoesNotTouchANewerResponse(t *testing.T) {
	t.Parallel()
	for _, verdict := range []string{"max-age=600", "no-store"} {
		gate := NewGate(t)
		e := Start(t, validating(func(string) string { gate.Pass(new(http.Request)); return verdict }, nil), piggybacking)
		e.Get("/a").Is("v1")
		e.Advance(11 * time.Second)
		carried := e.Go(carrier)
		gate.Await(1)
		e.Get("/a").Is("v2")
		gate.Open()
		carried()
		e.Get("/a").Is("v2").Cached("hit; ttl=10")
	}
}

func TestARenewedLifetimeCountsFromTheQuestion(t *testing.T) {
	t.Parallel()
	var edge atomic.Pointer[Edge]
	e := Start(t, validating(func(string) string { edge.Load().Advance(4 * time.Second); return "max-age=10" }, nil), piggybacking)
	edge.Store(e)
	e.Get("/a")
	e.Advance(11 * time.Second)
	carry(e)
	e.Get("/a").Cached("hit; ttl=6")
}

func TestTokensGoOnlyToTheirOwnOriginAndHost(t *testing.T) {
	t.Parallel()
	api := NewOrigin(t, validating(unchanged, nil))
	partner := NewOrigin(t, validating(unchanged, nil))
	e := Start(t, validating(unchanged, site(map[string]page{
		"/a": {"a", tokened("/a")}, "/page": {include(partner.URL + "/ad"), template},
	})), piggybacking, "include_hosts: "+partner.URL, "routes: [{path: /api, origin: "+api.URL+"}]")
	e.Get("/page").Is("v1")
	e.Get("/a")
	e.Advance(11 * time.Second)

	wantTokens(t, carry(e, "Host: other.example"))
	e.Get("/api")
	e.Get("/page").Is("v2")
	e.Do("TRACE", "/trace", "")
	for _, r := range []*http.Request{api.Last("/api"), partner.Last("/ad"), e.Origin.Last("/trace")} {
		wantCount(t, "the tokens on "+r.RequestURI, r.Header.Get(surrogate.ValidateHeader), "")
	}
	t.Run("forged", func(t *testing.T) {
		OnlyHTTP1(t, "HTTP/2 has no Connection header")
		wantTokens(t, carry(e, `Surrogate-Validate: "forged"`, "Connection: Surrogate-Validate"), "/a")
	})
}

func TestOnlyASoundAnswerToTheQuestionRenews(t *testing.T) {
	t.Parallel()
	const answer = `Surrogate-Validated: "/a";max-age=60`
	for name, c := range map[string]struct {
		lines     []string
		asksAgain bool
	}{
		"no answer":     {nil, true},
		"malformed":     {[]string{answer + `, "open`}, true},
		"from a cache":  {[]string{answer, "Age: 0"}, true},
		"cut":           {[]string{"Cut: 1"}, true},
		"another token": {[]string{`Surrogate-Validated: "/b";max-age=60`}, true},
		"two answers":   {[]string{answer + `, "/a";changed, "/a";max-age=90`}, false},
	} {
		t.Run(name, func(t *testing.T) {
			pages := validating(unchanged, nil)
			e := Start(t, func(w http.ResponseWriter, r *http.Request) {
				switch {
				case r.URL.Path != "/odd":
					pages(w, r)
				case name == "cut":
					panic(http.ErrAbortHandler)
				default:
					Reply(w, "odd", c.lines...)
				}
			}, piggybacking)
			e.Get("/a").Is("v1")
			e.Advance(11 * time.Second)
			e.Do("POST", "/odd", "x")
			Sent(t, e.Origin.Last("/odd")).Has(`Surrogate-Validate: "/a"`)
			e.Get("/a", "Cache-Control: only-if-cached").HasStatus(504)
			wantCount(t, "asked again", len(carry(e)) == 1, c.asksAgain)
		})
	}
}

func TestWhatNobodyReadsIsNotRenewedForEver(t *testing.T) {
	t.Parallel()
	e := Start(t, validating(unchanged, nil), piggybacking)
	e.Get("/a")
	for range 20 {
		e.Advance(10 * time.Second)
		carry(e)
	}
	wantCount(t, "renewals", tokensThatWere(e, "renewed"), 16)
	e.Get("/a").Is("v2")
	e.Advance(10 * time.Second)
	wantTokens(t, carry(e), "/a")
}

func TestTheListOfTokensIsBounded(t *testing.T) {
	t.Parallel()
	e := Start(t, validating(unchanged, nil), piggybacking, "limits: {piggyback: 400}", "cache_size: 1MiB")
	for i := range 150 {
		e.Get(fmt.Sprintf("/%035d", i))
	}
	if listed := e.Metric("edge_piggyback_entries"); listed < 30 || listed > 100 {
		t.Errorf("%v tickets in 32 KiB", listed)
	}
	e.Advance(11 * time.Second)
	wantCount(t, "tokens of 40 bytes each", len(carry(e)), 10)
	wantTokens(t, carry(e, "Cookie: a="+strings.Repeat("x", 7000)))
	wantCount(t, "tokens on the next request", len(carry(e)), 10)
}

func TestAnOldTicketDoesNotRenewWhatARouteHasShortened(t *testing.T) {
	t.Parallel()
	e := Start(t, validating(unchanged, nil), piggybacking)
	e.Get("/a")
	if err := e.Reconfigure("defaults: {piggyback: true, adaptive_ttl: {min: 4s, max: 10m}}"); err != nil {
		t.Fatal(err)
	}
	e.PurgeIDs("/a")
	e.Get("/a").Cached("ttl=4")
	e.Advance(9 * time.Second)
	wantTokens(t, carry(e))
}
