package main

import (
	"bytes"
	"errors"
	"fmt"
)

var (
	errStale   = errors.New("the page is from before a confirmed write")
	errForeign = errors.New("the page is another user's")
)

func (a *account) view(target string, check func(*scanner) error) error {
	page, err := a.browser.get(a.session, target)
	if err != nil {
		return err
	}
	s := scanner{rest: page}
	err = check(&s)
	if s.err != nil {
		err = s.err
	}
	if err != nil {
		return fmt.Errorf("%s for %s: %w", target, a.name, err)
	}
	return nil
}

func (a *account) viewHome() error {
	traded := a.tape.inSummary()
	return a.view("/home", func(s *scanner) error {
		return errors.Join(a.checkBalance(s), a.checkHoldings(s), atLeast("the market's volume", s.number(`id="volume">`), traded))
	})
}

func (a *account) viewQuotes() error {
	var traded [watchListLength]int64
	for i, symbol := range a.watched {
		traded[i] = a.tape.bySymbol[symbol].Load()
	}
	return a.view(a.quotesURL, func(s *scanner) error {
		const cellsBeforeVolume = 5
		for i, symbol := range a.watched {
			if shown := s.number("<tr><td>s:"); shown != int64(symbol) {
				return fmt.Errorf("row %d is for s:%d", i+1, shown)
			}
			for range cellsBeforeVolume {
				s.skip("<td>")
			}
			if err := atLeast("a stock's volume", s.number("<td>"), traded[i]); err != nil {
				return err
			}
		}
		return nil
	})
}

func (a *account) viewPortfolio() error {
	traded := make([]int64, 0, 8)
	for _, h := range a.holdings {
		traded = append(traded, a.tape.bySymbol[h.symbol].Load())
	}
	return a.view("/portfolio", func(s *scanner) error {
		if err := errors.Join(a.checkUser(s), a.checkHoldings(s)); err != nil {
			return err
		}
		for i, h := range a.holdings {
			shown, volume := s.holding()
			if shown != h {
				return fmt.Errorf("%w: it shows the holding %+v in place of %+v", errStale, shown, h)
			}
			if err := atLeast("a held stock's volume", volume, traded[i]); err != nil {
				return err
			}
		}
		return nil
	})
}

// holding reads a row of the portfolio.
func (s *scanner) holding() (h holding, volume int64) {
	const cellsBeforeVolume = 6
	h.shares = s.number("</a><td>")
	for range cellsBeforeVolume {
		s.skip("<td>")
	}
	volume, h.symbol, h.id = s.number("<td>"), int(s.number(`value="s:`)), s.number(`name="holding" value="`)
	return h, volume
}

func (a *account) viewAccount() error {
	return a.view("/account", func(s *scanner) error {
		if err := a.checkBalance(s); err != nil || a.lastOrder == 0 {
			return err
		}
		if string(s.between("</thead>\n<tr", "<td")) == ">" {
			return fmt.Errorf("%w: it shows no orders", errStale)
		}
		return atLeast("the newest order", s.number(`id="order-`), a.lastOrder)
	})
}

// checkBalance catches what the count cannot: a buy and a sell leave that as it was.
func (a *account) checkBalance(s *scanner) error {
	if err := a.checkUser(s); err != nil {
		return err
	}
	if a.nickname != "" && (!bytes.Contains(s.rest, []byte(`id="nickname">`)) || string(s.between(`id="nickname">`, "<")) != a.nickname) {
		return fmt.Errorf("%w: it lacks the new nickname", errStale)
	}
	if balance := s.between(`id="cash">`, "</dl>"); string(balance) == a.outdated {
		return fmt.Errorf("%w: its balance has not changed", errStale)
	} else if string(balance) != a.balance {
		a.balance = string(balance)
	}
	return nil
}

func (a *account) checkUser(s *scanner) error {
	if shown := s.between(`id="user">`, "<"); string(shown) != a.name {
		return fmt.Errorf("%w: %s", errForeign, shown)
	}
	return nil
}

func (a *account) checkHoldings(s *scanner) error {
	if shown := s.number(`id="holdings">`); shown != int64(len(a.holdings)) {
		return fmt.Errorf("%w: it shows %d holdings, not %d", errStale, shown, len(a.holdings))
	}
	return nil
}

func atLeast(what string, shown, confirmed int64) error {
	if shown < confirmed {
		return fmt.Errorf("%w: %s is %d, and had reached %d", errStale, what, shown, confirmed)
	}
	return nil
}
