package brokerage_test

import (
	"fmt"
	"net/http"
	"net/url"
	"path/filepath"
	"regexp"
	"sync/atomic"
	"testing"
	"time"

	"github.com/esi-edge/edge/internal/testing/edgetest"
	"github.com/esi-edge/edge/invalidator"
	"github.com/esi-edge/edge/loadtest/internal/brokerage"
	"github.com/esi-edge/edge/loadtest/internal/ledger"
)

const users, symbols = 4, 6 // few symbols, so that users' trades spoil each other's pages

// site is Trade behind a real edge.
type site struct {
	t    *testing.T
	app  *brokerage.App
	edge *edgetest.Edge
}

// setup is a mode, and whether pages get their quotes by SOAP.
type setup struct {
	mode   brokerage.Mode
	soap   bool
	policy brokerage.Policy
}

func (s setup) String() string {
	if s.soap {
		return string(s.mode) + "+soap"
	}
	return string(s.mode)
}

func inEveryMode(t *testing.T, test func(*testing.T, setup, *site)) {
	setups := []setup{{mode: brokerage.All, soap: true}}
	for _, mode := range brokerage.Modes() {
		setups = append(setups, setup{mode: mode, soap: mode == brokerage.WebServices})
	}
	for _, s := range setups {
		t.Run(s.String(), func(t *testing.T) {
			t.Parallel()
			test(t, s, start(t, s))
		})
	}
}

func start(t *testing.T, s setup) *site {
	t.Helper()
	books, err := ledger.Open(t.Context(), filepath.Join(t.TempDir(), "trade.db"), ledger.Options{
		Users: users, Symbols: symbols, PasswordRounds: 2,
		Now: func() time.Time { return time.Unix(1e9, 0) },
	})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { books.Close() })

	// The edge and the application each need the other's address.
	var app atomic.Pointer[brokerage.App]
	edge := edgetest.Start(t, func(w http.ResponseWriter, r *http.Request) {
		w.Header().Del("Date") // the edge's clock stands still, so leave it to net/http
		app.Load().ServeHTTP(w, r)
	})
	opts := brokerage.Options{Mode: s.mode, Policy: s.policy}
	if opts.Edge, err = invalidator.NewClient(edge.AdminURL, invalidator.ClientOptions{}); err != nil {
		t.Fatal(err)
	}
	if s.soap {
		opts.QuoteService = edge.Origin.URL + brokerage.QuoteServicePath
	}
	made, err := brokerage.New(books, opts)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() {
		if err := made.Close(); err != nil {
			t.Error(err)
		}
	})
	app.Store(made)
	return &site{t, made, edge}
}

// browser sends one session's cookie.
type browser struct {
	*site
	cookie string
}

func (s *site) stranger() browser { return browser{s, "Cookie: other=1"} }

func (s *site) logIn(user string) browser { return s.enter("/login", user, ledger.SeedPassword) }

func (s *site) enter(path, user, password string) browser {
	s.t.Helper()
	answer := s.stranger().post(path, "user", user, "password", password).HasStatus(http.StatusSeeOther)
	cookie, err := http.ParseSetCookie(answer.Header.Get("Set-Cookie"))
	if err != nil {
		s.t.Errorf("%s as %s: %v", path, user, err)
		return s.stranger()
	}
	return browser{s, "Cookie: " + cookie.Name + "=" + cookie.Value}
}

func (b browser) get(target string) *edgetest.Response {
	b.t.Helper()
	return b.edge.Get(target, b.cookie)
}

func (b browser) page(target string) string {
	b.t.Helper()
	return b.get(target).HasStatus(http.StatusOK).Body
}

// post sends a form, given as names and values in turn.
func (b browser) post(path string, fields ...string) *edgetest.Response {
	b.t.Helper()
	form := url.Values{}
	for i := 0; i < len(fields); i += 2 {
		form.Set(fields[i], fields[i+1])
	}
	return b.edge.Do(http.MethodPost, path, form.Encode(), b.cookie, "Content-Type: application/x-www-form-urlencoded")
}

// buy and sellOldest return the target of the order's page.
func (b browser) buy(symbol string, quantity int) string {
	b.t.Helper()
	return b.post("/buy", "symbol", symbol, "quantity", fmt.Sprint(quantity)).HasStatus(http.StatusSeeOther).Header.Get("Location")
}

func (b browser) sellOldest() string {
	b.t.Helper()
	symbol, holding := b.oldestHolding()
	return b.post("/sell", "symbol", symbol, "holding", holding).HasStatus(http.StatusSeeOther).Header.Get("Location")
}

var sellForm = regexp.MustCompile(`name="symbol" value="(.*?)"><button name="holding" value="(\d+)"`)

func (b browser) oldestHolding() (symbol, holding string) {
	b.t.Helper()
	form := sellForm.FindStringSubmatch(b.page("/portfolio"))
	if form == nil {
		b.t.Error("the portfolio has nothing to sell")
		return "", ""
	}
	return form[1], form[2]
}

func (s *site) soap(operation string) *edgetest.Response {
	s.t.Helper()
	return s.edge.Do(http.MethodPost, brokerage.QuoteServicePath,
		`<s:Envelope xmlns:s="http://schemas.xmlsoap.org/soap/envelope/"><s:Body>`+operation+`</s:Body></s:Envelope>`,
		"Content-Type: text/xml", `SOAPAction: "urn:trade:getQuote"`)
}

func getQuote(symbol string) string {
	return `<getQuote xmlns="urn:trade"><symbol>` + symbol + `</symbol></getQuote>`
}
