package brokerage

import (
	"errors"
	"fmt"
	"net/http"
	"regexp"
	"strings"

	"github.com/esi-edge/edge/loadtest/internal/ledger"
)

const maxSymbols = 20

var symbolSyntax = regexp.MustCompile(`^[A-Za-z0-9:.]{1,16}$`)

// checkSymbol keeps arbitrary text out of cache keys and dependency IDs.
func checkSymbol(symbol string) error {
	if !symbolSyntax.MatchString(symbol) {
		return ledger.Refusal(fmt.Sprintf("%.40q is not a symbol. Symbols look like s:0.", symbol))
	}
	return nil
}

// quotes is only a frame: each quote is a fragment.
func (a *App) quotes(w http.ResponseWriter, r *http.Request) error {
	symbols := strings.Fields(strings.ReplaceAll(r.FormValue("symbols"), ",", " "))
	if len(symbols) > maxSymbols {
		return ledger.Refusal(fmt.Sprintf("Ask for at most %d symbols at once.", maxSymbols))
	}
	for _, symbol := range symbols {
		if err := checkSymbol(symbol); err != nil {
			return err
		}
	}
	return a.render(w, http.StatusOK, "quotes", symbols)
}

// quoteCells serves a stock's quote. Lists and portfolios share it, so a trade spoils one fragment.
func (a *App) quoteCells(w http.ResponseWriter, r *http.Request) error {
	symbol := r.FormValue("symbol")
	if err := checkSymbol(symbol); err != nil {
		return err
	}
	quote, err := a.commands.quote(r.Context(), bySymbol{symbol})
	if refusal, ok := errors.AsType[ledger.Refusal](err); ok {
		// An error status would fail the whole page for one mistyped symbol.
		return a.render(w, http.StatusOK, "no quote", refusal)
	}
	if err != nil {
		return err
	}
	return a.render(w, http.StatusOK, "quote", quote)
}

func (a *App) market(w http.ResponseWriter, r *http.Request) error {
	market, err := a.commands.market(r.Context(), nothing{})
	if err != nil {
		return err
	}
	return a.render(w, http.StatusOK, "market", market)
}
