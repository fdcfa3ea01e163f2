package brokerage

import (
	"net/http"
	"strings"

	"github.com/esi-edge/edge/loadtest/internal/ledger"
)

func (a *App) home(w http.ResponseWriter, r *http.Request, user string) error {
	account, err := a.commands.account(r.Context(), byUser{user})
	if err != nil {
		return err
	}
	valuation, err := a.commands.valuation(r.Context(), byUser{user})
	if err != nil {
		return err
	}
	return a.render(w, http.StatusOK, "home", struct {
		ledger.Account
		ledger.Valuation
	}{account, valuation})
}

func (a *App) account(w http.ResponseWriter, r *http.Request, user string) error {
	account, err := a.commands.account(r.Context(), byUser{user})
	if err != nil {
		return err
	}
	orders, err := a.commands.orders(r.Context(), byUser{user})
	if err != nil {
		return err
	}
	return a.render(w, http.StatusOK, "account", struct {
		ledger.Account
		Orders []ledger.Order
	}{account, orders})
}

func (a *App) setNickname(w http.ResponseWriter, r *http.Request, user string) error {
	if _, err := a.commands.setNickname(r.Context(), renaming{user, strings.TrimSpace(r.PostFormValue("nickname"))}); err != nil {
		return err
	}
	return a.render(w, http.StatusOK, "notice", notice{"Saved", "Your account has its new nickname."})
}

// portfolio includes each holding's price, so that others' trades leave the page itself alone.
func (a *App) portfolio(w http.ResponseWriter, r *http.Request, user string) error {
	holdings, err := a.commands.holdings(r.Context(), byUser{user})
	if err != nil {
		return err
	}
	return a.render(w, http.StatusOK, "portfolio", struct {
		User     string
		Holdings []ledger.Holding
	}{user, holdings})
}
