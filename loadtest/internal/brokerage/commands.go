package brokerage

import (
	"context"

	"github.com/esi-edge/edge/loadtest/internal/ledger"
	"github.com/esi-edge/edge/origin"
)

// The commands' arguments. cachespec.xml names their fields.
type (
	nothing   struct{}
	bySession struct{ ID ledger.SessionID }
	byUser    struct{ User string }
	bySymbol  struct{ Symbol string }
	renaming  struct{ User, Nickname string }
	purchase  struct {
		User, Symbol string
		Quantity     int64
	}
	sale struct {
		User, Symbol string
		Holding      int64
	}
)

// commands are the ledger's operations, each under the policy of its name. Their results
// may be shared, and must not be changed.
type commands struct {
	session   func(context.Context, bySession) (string, error)
	account   func(context.Context, byUser) (ledger.Account, error)
	valuation func(context.Context, byUser) (ledger.Valuation, error)
	holdings  func(context.Context, byUser) ([]ledger.Holding, error)
	orders    func(context.Context, byUser) ([]ledger.Order, error)
	quote     func(context.Context, bySymbol) (ledger.Quote, error)
	market    func(context.Context, nothing) (ledger.Market, error)

	buy         func(context.Context, purchase) (ledger.Order, error)
	sell        func(context.Context, sale) (ledger.Order, error)
	setNickname func(context.Context, renaming) (nothing, error)
	logOut      func(context.Context, bySession) (nothing, error)
}

func newCommands(c *origin.Cache, l *ledger.Ledger, policy Policy, quote func(context.Context, string) (ledger.Quote, error)) commands {
	return commands{
		session: command(c, "Session", func(ctx context.Context, a bySession) (string, error) {
			return l.SessionUser(ctx, a.ID)
		}),
		account: command(c, "Account", func(ctx context.Context, a byUser) (ledger.Account, error) {
			return l.Account(ctx, a.User)
		}),
		valuation: command(c, "Valuation", func(ctx context.Context, a byUser) (ledger.Valuation, error) {
			v, err := l.Valuation(ctx, a.User)
			var quotes []string
			for _, symbol := range v.Symbols {
				quotes = append(quotes, "quote:"+symbol)
			}
			policy.follow(ctx, ValuationLifetime, quotes...)
			return v, err
		}),
		holdings: command(c, "Holdings", func(ctx context.Context, a byUser) ([]ledger.Holding, error) {
			return l.Holdings(ctx, a.User)
		}),
		orders: command(c, "Orders", func(ctx context.Context, a byUser) ([]ledger.Order, error) {
			return l.Orders(ctx, a.User)
		}),
		quote: command(c, "Quote", func(ctx context.Context, a bySymbol) (ledger.Quote, error) {
			return quote(ctx, a.Symbol)
		}),
		market: command(c, "Market", func(ctx context.Context, _ nothing) (ledger.Market, error) {
			policy.follow(ctx, SummaryLifetime, market)
			return l.Market(ctx)
		}),
		buy: origin.Command(c, "Buy", trading[purchase](policy), func(ctx context.Context, a purchase) (ledger.Order, error) {
			return l.Buy(ctx, a.User, a.Symbol, a.Quantity)
		}),
		sell: origin.Command(c, "Sell", trading[sale](policy), func(ctx context.Context, a sale) (ledger.Order, error) {
			return l.Sell(ctx, a.User, a.Symbol, a.Holding)
		}),
		setNickname: command(c, "SetNickname", func(ctx context.Context, a renaming) (nothing, error) {
			return nothing{}, l.SetNickname(ctx, a.User, a.Nickname)
		}),
		logOut: command(c, "LogOut", func(ctx context.Context, a bySession) (nothing, error) {
			return nothing{}, l.LogOut(ctx, a.ID)
		}),
	}
}

func command[A, R any](c *origin.Cache, name string, run func(context.Context, A) (R, error)) func(context.Context, A) (R, error) {
	return origin.Command(c, name, origin.CommandOptions[A]{}, run)
}
