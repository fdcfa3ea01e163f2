package ledger

import (
	"context"
	"database/sql"
	"errors"
)

// placeOnSQLite does what place_order in postgres.sql does. Its transaction is the only one that writes.
func (l *Ledger) placeOnSQLite(ctx context.Context, user string, o *Order) error {
	return l.write(ctx, func(tx *sql.Tx) (err error) {
		// step stops at the first statement that finds no row.
		step := func(missing lack, into []any, query string, args ...any) {
			if err == nil {
				err = tx.QueryRow(query, args...).Scan(into...)
			}
			if errors.Is(err, sql.ErrNoRows) {
				err = o.refusal(missing)
			}
		}
		var open, cash Cents
		if o.Side == Sell {
			step(noHolding, []any{&o.Quantity}, `DELETE FROM holdings WHERE id = ? AND user = ? AND symbol = ? RETURNING quantity`, o.Holding, user, o.Symbol)
		}
		step(noSymbol, []any{&o.Price, &open}, `SELECT price, open FROM quotes WHERE symbol = ?`, o.Symbol)
		step(noCash, []any{&cash}, `UPDATE accounts SET cash = cash + ?1 WHERE user = ?2 AND cash + ?1 >= 0 RETURNING cash`, o.Net(), user)
		if o.Side == Buy {
			step(noRoom, []any{&o.Holding}, `INSERT INTO holdings (user, symbol, quantity, price) SELECT ?1, ?2, ?3, ?4
				WHERE (SELECT count(*) FROM holdings WHERE user = ?1) < ?5 RETURNING id`, user, o.Symbol, o.Quantity, o.Price, maxHoldings)
		}
		step(noSymbol, []any{&open}, `UPDATE quotes SET price = ?1, low = min(low, ?1), high = max(high, ?1), volume = volume + ?2 WHERE symbol = ?3 RETURNING open`,
			o.nextPrice(open), o.Quantity, o.Symbol)
		step(noSymbol, []any{&o.ID}, `INSERT INTO orders (user, side, symbol, quantity, price, fee, placed) VALUES (?, ?, ?, ?, ?, ?, ?) RETURNING id`,
			user, o.Side, o.Symbol, o.Quantity, o.Price, o.Fee, o.Placed)
		return err
	})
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
