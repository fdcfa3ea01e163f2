package ledger

import (
	"context"
	"database/sql"
	"errors"
	"fmt"
)

// Quote is the state of one stock.
type Quote struct {
	Symbol, Company        string
	Price, Open, Low, High Cents
	Volume                 int64
}

const quoteColumns = `symbol, company, price, open, low, high, volume`

func (q *Quote) columns() []any {
	return []any{&q.Symbol, &q.Company, &q.Price, &q.Open, &q.Low, &q.High, &q.Volume}
}

// Change is the move since the market opened.
func (q Quote) Change() Percent { return change(q.Open, q.Price) }

// Market sums up all stocks.
type Market struct {
	// Index is the mean price, and Open what it was when the market opened.
	Index, Open     Cents
	Volume          int64
	Gainers, Losers []Quote
}

func (m *Market) columns() []any { return []any{&m.Index, &m.Open, &m.Volume} }

// Change is the index's move since the market opened.
func (m Market) Change() Percent { return change(m.Open, m.Index) }

func unknownSymbol(symbol string) error {
	return refuse("There is no stock with the symbol %.40q.", symbol)
}

// Quote returns the quote for a symbol.
func (l *Ledger) Quote(ctx context.Context, symbol string) (Quote, error) {
	if !isText(symbol) {
		return Quote{}, unknownSymbol(symbol)
	}
	q, err := readOne(ctx, l, sql.ErrNoRows, (*Quote).columns, `SELECT `+quoteColumns+` FROM quotes WHERE symbol = $1`, symbol)
	if errors.Is(err, sql.ErrNoRows) {
		err = unknownSymbol(symbol)
	}
	return q, err
}

// Market returns the market's summary, with the five best and the five worst stocks.
func (l *Ledger) Market(ctx context.Context) (Market, error) {
	const movers = `SELECT ` + quoteColumns + ` FROM quotes ORDER BY `
	m, err := readOne(ctx, l, sql.ErrNoRows, (*Market).columns, `SELECT CAST(sum(price) AS bigint) / count(*), CAST(sum(open) AS bigint) / count(*), CAST(sum(volume) AS bigint) FROM quotes`)
	if err == nil {
		m.Gainers, err = readAll(ctx, l, (*Quote).columns, movers+l.change+` DESC, symbol DESC LIMIT 5`)
	}
	if err == nil {
		m.Losers, err = readAll(ctx, l, (*Quote).columns, movers+l.change+`, symbol LIMIT 5`)
	}
	if err != nil {
		return Market{}, fmt.Errorf("summing up the market: %w", err)
	}
	return m, nil
}
