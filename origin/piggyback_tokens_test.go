package origin_test

import (
	"context"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/esi-edge/edge/internal/testing/edgetest"
	"github.com/esi-edge/edge/origin"
	"github.com/esi-edge/edge/surrogate"
)

func accountPolicy(rule origin.Rule) origin.Options {
	return with(origin.Policy{Names: []string{"/accounts/*"}, Identity: accounts, Rules: []origin.Rule{rule}})
}

// bank is a service and its client, joined without a socket so that they can have a clock of their own.
type bank struct {
	t               *testing.T
	service, client *origin.Cache
	site            http.Handler
	transport       http.RoundTripper
	version, calls  int
	last            http.Header
	// returning, if set, sees each response on its way back.
	returning func(*http.Response)
}

func newBank(t *testing.T) *bank {
	b := &bank{
		t: t, client: newCache(t, accountPolicy(origin.Rule{TTL: time.Minute, Piggyback: true})),
		service: newCache(t, accountPolicy(origin.Rule{Key: origin.Key(origin.Header("Authorization")), Revalidate: true})),
	}
	b.site = b.service.Handler(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		fmt.Fprint(w, r.Header.Get("Authorization"), b.version)
	}))
	b.transport = b.client.Transport(b)
	return b
}

func (b *bank) RoundTrip(r *http.Request) (*http.Response, error) {
	w := httptest.NewRecorder()
	b.calls, b.last = b.calls+1, r.Header
	b.site.ServeHTTP(w, r.WithContext(b.t.Context()))
	resp := w.Result()
	if b.returning != nil {
		b.returning(resp)
	}
	return resp, nil
}

// get returns a body, with a star if it took a call.
func (b *bank) get(url, user string) string {
	r, _ := http.NewRequestWithContext(b.t.Context(), http.MethodGet, url, nil)
	r.Header.Set("Authorization", user)
	before := b.calls
	resp, err := b.transport.RoundTrip(r)
	must(b.t, err)
	expect(b.t, "what the caller sees of tokens", resp.Header.Get(surrogate.ControlHeader)+resp.Header.Get(surrogate.ValidatedHeader)+r.Header.Get(surrogate.ValidateHeader), "")
	if resp.Request != nil {
		expect(b.t, "tokens in the response's request", resp.Request.Header.Get(surrogate.ValidateHeader), "")
	}
	body, _ := io.ReadAll(resp.Body)
	return string(body) + strings.Repeat("*", b.calls-before)
}

const account7, account8, elsewhere = "http://bank.example/accounts/7", "http://bank.example/accounts/8", "http://bank.example/ping"

func TestAClientRenewsResponsesInPassing(t *testing.T) {
	t.Parallel()
	synctest.Test(t, func(t *testing.T) {
		b := newBank(t)
		all := func() string { return b.get(account7, "ann") + b.get(account7, "bob") + b.get(account8, "ann") }
		expect(t, "at first", all(), "ann0*bob0*ann0*")
		b.get(elsewhere, "cy")
		expect(t, "tokens before their time", b.last.Get(surrogate.ValidateHeader), "")
		time.Sleep(time.Minute)
		b.get("http://other.example/ping", "cy")
		expect(t, "tokens for another service", b.last.Get(surrogate.ValidateHeader), "")

		b.version++
		must(t, b.service.Invalidate(t.Context(), "account:8"))
		b.get(elsewhere, "cy")
		expect(t, "after a ride", all(), "ann0bob0ann1*")
		time.Sleep(time.Minute)
		expect(t, "the first to have expired carries the others", all(), "ann0*bob0ann1")
	})
}

func TestAResponseHasOnlySoManyRides(t *testing.T) {
	t.Parallel()
	synctest.Test(t, func(t *testing.T) {
		b := newBank(t)
		for i := range 100 {
			b.get(fmt.Sprint(account7, i), "ann")
		}
		for range 20 {
			time.Sleep(time.Minute)
			for range 2 {
				b.get(elsewhere, "cy")
				expect(t, "the list is short", len(b.last.Get(surrogate.ValidateHeader)) <= 2<<10, true)
			}
		}
		expect(t, "renewals", b.client.Stats()[0].Renewals, 1600)
	})
}

func TestOnlyAFreshAnswerRenewsAndNoneAPurgedResponse(t *testing.T) {
	t.Parallel()
	for name, meddle := range map[string]func(*bank, *http.Response){
		"purged meanwhile": func(b *bank, _ *http.Response) { must(b.t, b.client.Invalidate(b.t.Context(), "account:7")) },
		"from a cache":     func(_ *bank, resp *http.Response) { resp.Header.Set("Age", "1") },
		"malformed":        func(_ *bank, resp *http.Response) { resp.Header.Add(surrogate.ValidatedHeader, `"open`) },
		"slow":             func(*bank, *http.Response) { time.Sleep(time.Minute) },
	} {
		synctest.Test(t, func(t *testing.T) {
			b := newBank(t)
			b.get(account7, "ann")
			time.Sleep(time.Minute)
			b.returning = func(resp *http.Response) { meddle(b, resp) }
			b.get(elsewhere, "ann")
			b.returning = nil
			expect(t, name, b.get(account7, "ann"), "ann0*")
		})
	}
}

func TestTokensRideOverARealConnection(t *testing.T) {
	t.Parallel()
	a, cache := startClient(t, accountPolicy(origin.Rule{TTL: 200 * time.Millisecond, Piggyback: true}), accountPolicy(origin.Rule{Revalidate: true}), numbered)
	var fetched time.Time
	edgetest.Eventually(t, "a renewal in passing", func() bool {
		if time.Since(fetched) > time.Second { // again, if it had expired by the time that it came
			a.Get(a.direct + "/accounts/7").Is("v1").Has("Surrogate-Control:")
			fetched = time.Now()
		}
		before := cache.Stats()[0].Renewals
		a.Get(a.direct + "/ping").Has("Surrogate-Validated:")
		return cache.Stats()[0].Renewals > before
	})
	// An edge between the two passes on neither token nor question.
	a.Get("/accounts/7").Is("v2")
	edgetest.Sent(t, a.Origin.Last("/accounts/7")).Has("Surrogate-Validate:")
}

// tagging is a transport below the cache that learns more of a whole response than its policy says.
type tagging struct {
	next http.RoundTripper
	tag  func(context.Context)
}

func (t tagging) RoundTrip(r *http.Request) (*http.Response, error) {
	resp, err := t.next.RoundTrip(r)
	if err == nil && resp.StatusCode == http.StatusOK {
		t.tag(r.Context())
	}
	return resp, err
}

func inBubble(t *testing.T, name string, test func(*testing.T)) {
	t.Run(name, func(t *testing.T) { synctest.Test(t, test) })
}

func TestARenewedResponseKeepsAllThatItDependsOn(t *testing.T) {
	t.Parallel()
	for renewal, url := range map[string]string{"in passing": elsewhere, "by a 304": account7} {
		for _, by := range []string{"ID", "verifier"} {
			inBubble(t, renewal+", outdated by its "+by, func(t *testing.T) {
				b := newBank(t)
				b.transport = b.client.Transport(tagging{b, func(ctx context.Context) {
					if then := b.version; by == "verifier" {
						origin.Verify(ctx, func(context.Context) (bool, error) { return b.version == then, nil })
					}
					origin.DependOn(ctx, "rates")
				}})
				b.get(account7, "ann")
				time.Sleep(time.Minute)
				b.get(url, "ann")

				b.version++
				if must(t, b.service.InvalidateAll(t.Context())); by == "ID" {
					must(t, b.client.Invalidate(t.Context(), "rates"))
				}
				expect(t, "the response", b.get(account7, "ann"), "ann1*")
			})
		}
	}
}

func TestACallThatOnlyCarriesTokensBringsNoneToItsCaller(t *testing.T) {
	t.Parallel()
	synctest.Test(t, func(t *testing.T) {
		b := newBank(t)
		b.client = newCache(t, with(policy("/accounts/7", origin.Rule{TTL: time.Minute, Piggyback: true})))
		b.transport = b.client.Transport(b)
		b.get(account7, "ann")
		time.Sleep(time.Minute)
		b.get(account8, "ann")
		expect(t, "renewals", b.client.Stats()[0].Renewals, 1)
	})
}

// signedIn adds credentials on the way to a bank, and says so in its response as net/http would.
type signedIn struct {
	bank *bank
	user string
}

func (s *signedIn) RoundTrip(r *http.Request) (*http.Response, error) {
	if r = r.Clone(r.Context()); s.user != "" {
		r.Header.Set("Authorization", s.user)
	}
	resp, err := s.bank.RoundTrip(r)
	resp.Request = r
	return resp, err
}

func TestCarryingTokensDoesNotHideCredentialsThatAreAddedBelowTheCache(t *testing.T) {
	t.Parallel()
	synctest.Test(t, func(t *testing.T) {
		b := newBank(t)
		below := &signedIn{bank: b}
		b.transport = b.client.Transport(below)
		b.get(account7, "cy")
		time.Sleep(time.Minute)

		below.user = "ann"
		expect(t, "her account", b.get(account8, ""), "ann0*")
		expect(t, "a token rode along", b.last.Get(surrogate.ValidateHeader) != "", true)
		below.user = "bob"
		expect(t, "his account", b.get(account8, ""), "bob0*")
	})
}
