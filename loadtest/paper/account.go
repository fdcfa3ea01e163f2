package main

import (
	"fmt"
	"math/rand/v2"
	"strings"
	"sync/atomic"

	"github.com/valyala/fasthttp"

	"github.com/esi-edge/edge/loadtest/internal/brokerage"
	"github.com/esi-edge/edge/loadtest/internal/ledger"
)

const (
	watchListLength = 5
	maxShares       = 100
)

// tape counts the shares of all confirmed trades. A page that is asked for later shows no fewer.
type tape struct {
	total    atomic.Int64
	bySymbol []atomic.Int64
}

type holding struct {
	id, shares int64
	symbol     int
}

// account is what a user knows of one account. Nobody else trades in it.
type account struct {
	*user
	name, session string
	watched       [watchListLength]int
	quotesURL     string

	// holdings is how many it has, and usual how many it began with.
	holdings, usual int
	// sellable are those of the last portfolio page that have not been sold.
	sellable []holding
	// lastSold is the highest sold ID. They are sold oldest first, so none up to it remains.
	lastSold, lastOrder int64
	// balance is as the last page showed it, and outdated as one did before the last trade.
	balance, outdated string
}

func newAccount(u *user, n int, random *rand.Rand) *account {
	a := &account{user: u, name: ledger.SeedUser(n)}
	var symbols []string
	for i := range a.watched {
		a.watched[i] = random.IntN(len(u.tape.bySymbol))
		symbols = append(symbols, ledger.SeedSymbol(a.watched[i]))
	}
	a.quotesURL = "/quotes?symbols=" + strings.Join(symbols, ",")
	return a
}

// logIn also opens each view once, which warms every cache that is on.
func (a *account) logIn() error {
	header, err := a.browser.post("", "/login", "user="+a.name+"&password="+ledger.SeedPassword)
	if err != nil {
		return err
	}
	var cookie fasthttp.Cookie
	if err := cookie.ParseBytes(header.PeekCookie(brokerage.SessionCookie)); err != nil {
		return fmt.Errorf("reading the session's cookie: %w", err)
	}
	a.session = string(cookie.Value())
	page, err := a.browser.get(a.session, "/portfolio")
	if err != nil {
		return err
	}
	a.usual = int((&scanner{rest: page}).number(`id="holdings">`))
	a.holdings = a.usual
	for _, view := range views() {
		if err := view(a); err != nil {
			return err
		}
	}
	return nil
}

// trade buys and sells in turn, so that portfolios keep their size however fast the site is.
func (a *account) trade() error {
	symbol, shares := a.random.IntN(len(a.tape.bySymbol)), 1+a.random.Int64N(maxShares)
	if a.holdings <= a.usual || len(a.sellable) == 0 {
		a.holdings++
		return a.order("/buy", fmt.Sprint("quantity=", shares), symbol, shares)
	}
	sold := a.sellable[0]
	a.holdings, a.sellable, a.lastSold = a.holdings-1, a.sellable[1:], sold.id
	return a.order("/sell", fmt.Sprint("holding=", sold.id), sold.symbol, sold.shares)
}

func (a *account) order(target, form string, symbol int, shares int64) error {
	header, err := a.browser.post(a.session, target, form+"&symbol="+ledger.SeedSymbol(symbol))
	if err != nil {
		return err
	}
	location := scanner{rest: header.Peek("Location")}
	a.lastOrder = location.number("/order?id=")
	if location.err != nil {
		return fmt.Errorf("%s: %w", target, location.err)
	}
	a.outdated = a.balance
	a.tape.total.Add(shares)
	a.tape.bySymbol[symbol].Add(shares)
	return nil
}
