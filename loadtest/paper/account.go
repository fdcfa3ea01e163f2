package main

import (
	"fmt"
	"math/rand/v2"
	"strconv"
	"strings"

	"github.com/valyala/fasthttp"

	"github.com/esi-edge/edge/loadtest/internal/brokerage"
	"github.com/esi-edge/edge/loadtest/internal/ledger"
)

const (
	watchListLength = 5
	maxShares       = 100
)

type holding struct {
	id, shares int64
	symbol     int
}

// account is what a user knows of one account. Nobody else trades in it.
type account struct {
	*user
	// session is empty after a logout.
	name, session, nickname string
	watched                 [watchListLength]int
	quotesURL               string

	// holdings are oldest first, and usual is how many it began with.
	holdings  []holding
	usual     int
	lastOrder int64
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

// open learns the holdings, and asks for each view once, which warms every cache that is on.
func (a *account) open() error {
	if err := a.logIn(); err != nil {
		return err
	}
	err := a.view("/portfolio", func(s *scanner) error {
		a.holdings = make([]holding, s.number(`id="holdings">`))
		for i := range a.holdings {
			a.holdings[i], _ = s.holding()
		}
		return nil
	})
	a.usual = len(a.holdings)
	for _, op := range operations {
		if err == nil && !op.isWrite {
			err = op.run(a)
		}
	}
	return err
}

func (a *account) logIn() error {
	header, err := a.browser.post("", "/login", "user="+a.name+"&password="+ledger.SeedPassword, fasthttp.StatusSeeOther)
	if err != nil {
		return err
	}
	var cookie fasthttp.Cookie
	if err := cookie.ParseBytes(header.PeekCookie(brokerage.SessionCookie)); err != nil {
		return fmt.Errorf("reading the session's cookie: %w", err)
	}
	a.session = string(cookie.Value())
	return nil
}

func (a *account) logOut() error {
	_, err := a.browser.post(a.session, "/logout", "", fasthttp.StatusSeeOther)
	a.session = ""
	return err
}

func (a *account) rename() error {
	a.nickname = strconv.Itoa(a.random.Int())
	_, err := a.browser.post(a.session, "/nickname", "nickname="+a.nickname, fasthttp.StatusOK)
	return err
}

// trade buys and sells in turn, so that portfolios keep their size however fast the site is.
func (a *account) trade() (err error) {
	if len(a.holdings) <= a.usual {
		bought := holding{symbol: a.random.IntN(len(a.tape.bySymbol)), shares: 1 + a.random.Int64N(maxShares)}
		bought.id, err = a.order("/buy", fmt.Sprint("quantity=", bought.shares), bought)
		a.holdings = append(a.holdings, bought)
		return err
	}
	sold := a.holdings[0]
	a.holdings = a.holdings[1:]
	_, err = a.order("/sell", fmt.Sprint("holding=", sold.id), sold)
	return err
}

func (a *account) order(target, form string, h holding) (holdingID int64, _ error) {
	header, err := a.browser.post(a.session, target, form+"&symbol="+ledger.SeedSymbol(h.symbol), fasthttp.StatusSeeOther)
	if err != nil {
		return 0, err
	}
	answer := scanner{rest: header.Peek("Location")}
	a.lastOrder, answer.rest = answer.number("/order?id="), header.Peek(brokerage.HoldingHeader)
	holdingID = answer.number("")
	if answer.err != nil {
		return 0, fmt.Errorf("%s: %w", target, answer.err)
	}
	a.outdated = a.balance
	a.tape.record(h.symbol, h.shares)
	return holdingID, nil
}
