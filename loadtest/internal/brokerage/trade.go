package brokerage

import (
	"fmt"
	"net/http"
	"strconv"

	"github.com/esi-edge/edge/loadtest/internal/ledger"
)

// HoldingHeader names, in the answer to an order, the holding that it has made or sold.
const HoldingHeader = "Trade-Holding"

func (a *App) buy(w http.ResponseWriter, r *http.Request, user string) error {
	order, err := a.commands.buy(r.Context(), purchase{user, r.PostFormValue("symbol"), number(r, "quantity")})
	return confirm(w, r, order, err)
}

func (a *App) sell(w http.ResponseWriter, r *http.Request, user string) error {
	order, err := a.commands.sell(r.Context(), sale{user, r.PostFormValue("symbol"), number(r, "holding")})
	return confirm(w, r, order, err)
}

// confirm redirects to the order, so that reloading the page does not repeat it.
func confirm(w http.ResponseWriter, r *http.Request, order ledger.Order, err error) error {
	if err == nil {
		w.Header().Set(HoldingHeader, strconv.FormatInt(order.Holding, 10))
		http.Redirect(w, r, fmt.Sprint("/order?id=", order.ID), http.StatusSeeOther)
	}
	return err
}

// order is read once, so no mode caches it.
func (a *App) order(w http.ResponseWriter, r *http.Request, user string) error {
	order, err := a.ledger.Order(r.Context(), user, number(r, "id"))
	if err != nil {
		return err
	}
	return a.render(w, http.StatusOK, "order", []ledger.Order{order})
}

// number returns 0 for what is not a number. The ledger refuses that in its own words.
func number(r *http.Request, field string) int64 {
	n, err := strconv.ParseInt(r.FormValue(field), 10, 64)
	if err != nil {
		return 0
	}
	return n
}
