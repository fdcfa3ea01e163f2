package ledger

import (
	"context"
	"errors"

	"github.com/jackc/pgx/v5/pgconn"
)

// raiseException is the code of an error that place_order raises itself.
const raiseException = "P0001"

func (l *Ledger) placeOnPostgres(ctx context.Context, user string, o *Order) error {
	err := l.writer.QueryRowContext(context.WithoutCancel(ctx), `SELECT * FROM place_order($1, $2, $3, $4, $5, $6, $7, $8)`,
		user, o.Side, o.Symbol, o.Fee, o.Placed, maxHoldings, o.Quantity, o.Holding).Scan(&o.Quantity, &o.Holding, &o.ID, &o.Price)
	if fault, ok := errors.AsType[*pgconn.PgError](err); ok && fault.Code == raiseException {
		return o.refusal(lack(fault.Message))
	}
	return uncertain(err)
}
