package ledger

import (
	"cmp"
	"context"
	"database/sql"
	"errors"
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

// nextPrice is the stock's price after the order: a cent, and 0.1% for each 100 shares,
// in the order's direction. It stays within a factor of ten of the opening price.
func (o Order) nextPrice(open Cents) Cents {
	move := 1 + o.Price*Cents(o.Quantity)/100_000
	if o.Side == Buy {
		return min(o.Price+move, open*10)
	}
	return max(o.Price-move, open/10)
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
	if !isText(symbol) {
		return Order{}, unknownSymbol(symbol)
	}
	order := Order{Side: Buy, Symbol: symbol, Quantity: quantity}
	err := l.write(ctx, func(tx *sql.Tx) error {
		if err := l.settle(tx, user, &order); err != nil {
			return err
		}
		// The account is locked by now, so the count holds.
		err := tx.QueryRow(`INSERT INTO holdings ("user", symbol, quantity, price) SELECT CAST($1 AS text), $2, $3, $4
			WHERE (SELECT count(*) FROM holdings WHERE "user" = $1) < $5 RETURNING id`, user, symbol, quantity, order.Price, maxHoldings).Scan(&order.Holding)
		if errors.Is(err, sql.ErrNoRows) {
			return refuse("An account can have %d holdings. Sell one first.", maxHoldings)
		}
		return err
	})
	return order, err
}

// Sell sells one of a user's holdings, which must be of that symbol, at the current price.
func (l *Ledger) Sell(ctx context.Context, user, symbol string, holding int64) (Order, error) {
	if !isText(symbol) {
		return Order{}, unknownSymbol(symbol)
	}
	order := Order{Side: Sell, Symbol: symbol, Holding: holding}
	err := l.write(ctx, func(tx *sql.Tx) error {
		err := tx.QueryRow(`DELETE FROM holdings WHERE id = $1 AND "user" = $2 AND symbol = $3 RETURNING quantity`, holding, user, symbol).
			Scan(&order.Quantity)
		if errors.Is(err, sql.ErrNoRows) {
			return Refusal("You have no such holding. It may have been sold already.")
		}
		if err != nil {
			return err
		}
		return l.settle(tx, user, &order)
	})
	return order, err
}

// settle prices an order, moves the cash and the market, and records it. It locks the stock before the account, as every order does.
func (l *Ledger) settle(tx *sql.Tx, user string, o *Order) error {
	var open, low, high Cents
	err := tx.QueryRow(`SELECT price, open, low, high FROM quotes WHERE symbol = $1`+l.lock, o.Symbol).Scan(&o.Price, &open, &low, &high)
	if errors.Is(err, sql.ErrNoRows) {
		return unknownSymbol(o.Symbol)
	}
	if err != nil {
		return err
	}
	o.Fee, o.Placed = Fee, Time(l.now().Unix())
	paid, err := tx.Exec(`UPDATE accounts SET cash = cash + $1 WHERE "user" = $2 AND cash + $1 >= 0`, o.Net(), user)
	if err != nil {
		return err
	}
	if accounts, err := paid.RowsAffected(); err != nil || accounts == 0 {
		return cmp.Or(err, refuse("This order costs %v with its fee, which is more than you have.", -o.Net()))
	}
	next := o.nextPrice(open)
	if _, err := tx.Exec(`UPDATE quotes SET price = $1, low = $2, high = $3, volume = volume + $4 WHERE symbol = $5`,
		next, min(low, next), max(high, next), o.Quantity, o.Symbol); err != nil {
		return err
	}
	return tx.QueryRow(`INSERT INTO orders ("user", side, symbol, quantity, price, fee, placed) VALUES ($1, $2, $3, $4, $5, $6, $7) RETURNING id`,
		user, o.Side, o.Symbol, o.Quantity, o.Price, o.Fee, o.Placed).Scan(&o.ID)
}
