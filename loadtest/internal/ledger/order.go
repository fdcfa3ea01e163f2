package ledger

import (
	"context"
)

const (
	// Fee is charged for each order.
	Fee Cents = 24_95
	// MaxQuantity is the most shares that one order may buy.
	MaxQuantity = 10_000

	maxHoldings = 200

	selectOrders = `SELECT id, side, symbol, quantity, price, fee, placed FROM orders WHERE "user" = $1 `
)

// Side is the direction of an order.
type Side string

// The sides.
const (
	Buy  Side = "buy"
	Sell Side = "sell"
)

// Holding is the shares of one purchase. They are sold together.
type Holding struct {
	ID       int64
	Symbol   string
	Quantity int64
	Price    Cents // paid for each share
}

func (h *Holding) columns() []any { return []any{&h.ID, &h.Symbol, &h.Quantity, &h.Price} }

// Order is a completed trade.
type Order struct {
	ID         int64
	Side       Side
	Symbol     string
	Quantity   int64
	Price, Fee Cents
	Placed     Time
	// Holding is the one that it has made or sold. Only Buy and Sell tell it.
	Holding int64
}

func (o *Order) columns() []any {
	return []any{&o.ID, &o.Side, &o.Symbol, &o.Quantity, &o.Price, &o.Fee, &o.Placed}
}

// Net is what the order added to the account's cash.
func (o Order) Net() Cents {
	if o.Side == Buy {
		return -Cents(o.Quantity)*o.Price - o.Fee
	}
	return Cents(o.Quantity)*o.Price - o.Fee
}

// Holdings lists a user's holdings, oldest first.
func (l *Ledger) Holdings(ctx context.Context, user string) ([]Holding, error) {
	return readAll(ctx, l, (*Holding).columns, `SELECT id, symbol, quantity, price FROM holdings WHERE "user" = $1 ORDER BY id`, user)
}

// Orders lists a user's last ten orders, newest first.
func (l *Ledger) Orders(ctx context.Context, user string) ([]Order, error) {
	return readAll(ctx, l, (*Order).columns, selectOrders+`ORDER BY id DESC LIMIT 10`, user)
}

// Order returns one of a user's orders.
func (l *Ledger) Order(ctx context.Context, user string, id int64) (Order, error) {
	return readOne(ctx, l, Refusal("You have no order with that number."), (*Order).columns, selectOrders+`AND id = $2`, user, id)
}

// Buy buys shares at the current price.
func (l *Ledger) Buy(ctx context.Context, user, symbol string, quantity int64) (Order, error) {
	if quantity < 1 || quantity > MaxQuantity {
		return Order{}, refuse("The quantity must be a whole number from 1 to %d.", MaxQuantity)
	}
	return l.order(ctx, user, Order{Side: Buy, Symbol: symbol, Quantity: quantity})
}

// Sell sells one of a user's holdings, which must be of that symbol, at the current price.
func (l *Ledger) Sell(ctx context.Context, user, symbol string, holding int64) (Order, error) {
	return l.order(ctx, user, Order{Side: Sell, Symbol: symbol, Holding: holding})
}

// order prices an order, moves the cash and the market, and records it, all in one transaction.
func (l *Ledger) order(ctx context.Context, user string, o Order) (Order, error) {
	if !isText(o.Symbol) {
		return Order{}, unknownSymbol(o.Symbol)
	}
	o.Fee, o.Placed = Fee, Time(l.now().Unix())
	err := l.place(ctx, user, &o)
	return o, err
}

// lack is why an order cannot be placed.
type lack string

const (
	noHolding lack = "holding"
	noSymbol  lack = "symbol"
	noCash    lack = "cash"
	noRoom    lack = "room"
)

func (o Order) refusal(why lack) error {
	switch why {
	case noHolding:
		return Refusal("You have no such holding. It may have been sold already.")
	case noCash:
		return Refusal("This order and its fee cost more than you have.")
	case noRoom:
		return refuse("An account can have %d holdings. Sell one first.", maxHoldings)
	default:
		return unknownSymbol(o.Symbol)
	}
}
