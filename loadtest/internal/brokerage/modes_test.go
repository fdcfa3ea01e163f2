package brokerage_test

import (
	"fmt"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/esi-edge/edge/internal/testing/edgetest"
	"github.com/esi-edge/edge/loadtest/internal/brokerage"
	"github.com/esi-edge/edge/loadtest/internal/ledger"
	"github.com/esi-edge/edge/origin"
)

var personalPages = []string{"/home", "/portfolio", "/account"}

// field returns the text of the element with this id.
func field(page, id string) string {
	_, rest, _ := strings.Cut(page, ` id="`+id+`">`)
	text, _, _ := strings.Cut(rest, "<")
	return text
}

func TestConcurrentUsersSeeTheirOwnLatestTrade(t *testing.T) {
	t.Parallel()
	inEveryMode(t, func(t *testing.T, _ setup, s *site) {
		var traded atomic.Int64
		var traders sync.WaitGroup
		for n := range users {
			traders.Go(func() { trade(t, s, n, &traded) })
		}
		traders.Wait()
	})
}

// trade buys and sells as one user, and reads their pages after each order. traded counts
// the shares that all users are known to have bought.
func trade(t *testing.T, s *site, n int, traded *atomic.Int64) {
	user := ledger.SeedUser(n)
	b := s.logIn(user)
	holdings, _ := strconv.Atoi(field(b.page("/portfolio"), "holdings"))
	for round := range 6 {
		// A second tab refills the caches while the order is being placed.
		var tab sync.WaitGroup
		tab.Go(func() { b.page(personalPages[round%len(personalPages)]) })
		var order string
		if round%3 == 2 {
			order = b.sellOldest()
			holdings--
		} else {
			order = b.buy(ledger.SeedSymbol((n+round)%symbols), 10)
			holdings++
			traded.Add(10)
		}
		least := traded.Load()
		for _, path := range personalPages {
			page := b.page(path)
			if who, count := field(page, "user"), field(page, "holdings"); who != user || path != "/account" && count != fmt.Sprint(holdings) {
				t.Errorf("%s has %d holdings, but %s shows %s with %s", user, holdings, path, who, count)
			}
			if row := `id="order-` + strings.TrimPrefix(order, "/order?id=") + `"`; path == "/account" && !strings.Contains(page, row) {
				t.Errorf("%s's account lacks %s", user, order)
			}
			if volume, _ := strconv.ParseInt(field(page, "volume"), 10, 64); path == "/home" && volume < least {
				t.Errorf("the market summary shows %d shares traded, after at least %d", volume, least)
			}
		}
		tab.Wait()
	}
}

// history plays a script, and returns all that was shown. Every page is read before each
// write, so that a missed invalidation shows.
func history(s *site) []string {
	first, second := s.logIn("uid:0"), s.enter("/register", "uid:new", "long enough")
	var shown []string
	look := func() {
		for _, path := range personalPages {
			shown = append(shown, first.page(path), second.page(path))
		}
		shown = append(shown, second.page("/quotes?symbols=s:0,s:1,s:2,s:3,s:4,s:5,s:99"), s.soap(getQuote("s:1")).Body)
	}
	look()
	shown = append(shown, second.page(second.buy("s:1", 300)))
	look()
	first.buy("s:1", 50) // moves the price in the other's portfolio
	first.post("/nickname", "nickname", "savings").HasStatus(http.StatusOK)
	look()
	second.sellOldest()
	first.sellOldest()
	look()
	look()
	return shown
}

func TestEveryModeRendersTheSamePages(t *testing.T) {
	t.Parallel()
	want := history(start(t, setup{mode: brokerage.None}))
	inEveryMode(t, func(t *testing.T, _ setup, s *site) {
		for i, page := range history(s) {
			if page != want[i] {
				t.Fatalf("page %d is\n%s\nbut without a cache it is\n%s", i, page, want[i])
			}
		}
	})
}

func TestEachModeHitsItsOwnCaches(t *testing.T) {
	t.Parallel()
	want := map[brokerage.Mode][]string{
		brokerage.Servlet:        {"pages"},
		brokerage.ServletESI:     {"edge", "pages"},
		brokerage.Command:        {"commands"},
		brokerage.ServletCommand: {"commands", "pages"},
		brokerage.WebServices:    {"services"},
		brokerage.All:            {"commands", "edge", "pages", "services"},
	}
	inEveryMode(t, func(t *testing.T, setup setup, s *site) {
		b := s.logIn("uid:0")
		for range 2 {
			for _, path := range personalPages {
				b.page(path)
			}
			b.page("/quotes?symbols=s:0,s:1")
			s.soap(getQuote("s:1")).HasStatus(http.StatusOK)
		}
		// Past the edge, which would otherwise hide the application's page cache.
		for range 2 {
			b.page(s.edge.Origin.URL + "/home")
		}
		if got := s.cachesHit(); !slices.Equal(got, want[setup.mode]) {
			t.Errorf("hits in %v, want %v: %+v", got, want[setup.mode], s.app.Cache().Stats())
		}
		if setup.mode.UsesEdge() {
			s.logIn("uid:1").buy("s:0", 1)
			b.get("/account").Cached("hit")
			b.get("/quotes?symbols=s:0,s:1").Cached("hit").Cached("includes=2; fetched=1")
			b.get("/portfolio").Cached("hit").Cached("fetched=0")
		}
	})
}

func TestUnderThePapersPolicyATradeSpoilsOnlyItsTradersPagesAndItsQuote(t *testing.T) {
	t.Parallel()
	s := start(t, setup{mode: brokerage.All, policy: brokerage.Paper})
	holder, trader := s.logIn("uid:0"), s.logIn("uid:1")
	symbol, _ := holder.oldestHolding()
	home, portfolio, tradersValue := holder.page("/home"), holder.page("/portfolio"), field(trader.page("/home"), "value")
	trader.buy(symbol, 500)
	holder.get("/home").Cached("hit").Cached("includes=1; fetched=0").Is(home)
	if after := holder.get("/portfolio").Cached("hit").Body; after == portfolio || !strings.Contains(after, "<td>500\n") {
		t.Errorf("the price has not followed the trade:\n%s", after)
	}
	if field(trader.page("/home"), "value") == tradersValue {
		t.Error("the trader's own holdings have kept their value")
	}
	edgetest.Eventually(t, "the summary to follow", func() bool {
		s.edge.Advance(brokerage.SummaryLifetime)
		return field(holder.page("/home"), "volume") == "500"
	})
}

func (s *site) cachesHit() []string {
	var hit []string
	if s.edge.Metric(`edge_requests_total{result="hit"}`)+s.edge.Metric(`edge_includes_total{result="hit"}`) > 0 {
		hit = append(hit, "edge")
	}
	for _, stats := range s.app.Cache().Stats() {
		switch {
		case stats.Hits == 0:
		case stats.Name == brokerage.QuoteServicePath:
			hit = append(hit, "services")
		case stats.Kind == origin.KindPage:
			hit = append(hit, "pages")
		default:
			hit = append(hit, "commands")
		}
	}
	slices.Sort(hit)
	return slices.Compact(hit)
}

func TestAnEndedSessionGetsNoCachedPage(t *testing.T) {
	t.Parallel()
	inEveryMode(t, func(t *testing.T, _ setup, s *site) {
		leaving, expiring := s.logIn("uid:0"), s.logIn("uid:0")
		expect := func(b browser, status int) {
			t.Helper()
			for _, path := range personalPages {
				answer := b.get(path).HasStatus(status)
				// No purge reaches a browser's cache.
				if control := answer.Header.Get("Cache-Control"); !strings.Contains(control, "no-") && !strings.Contains(control, "max-age=0") {
					t.Errorf("%s leaves with Cache-Control: %s", path, control)
				}
			}
		}
		expect(leaving, http.StatusOK)
		expect(expiring, http.StatusOK)
		expect(s.stranger(), http.StatusSeeOther)

		leaving.post("/logout").HasStatus(http.StatusSeeOther)
		expect(leaving, http.StatusSeeOther)
		expect(expiring, http.StatusOK)

		if err := s.app.ExpireSessions(t.Context(), -time.Second); err != nil {
			t.Fatal(err)
		}
		expect(expiring, http.StatusSeeOther)
	})
}
