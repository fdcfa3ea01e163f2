package ledger

import (
	"context"
	"database/sql"
	"strings"
	"unicode"
	"unicode/utf8"
)

// OpeningCash is what a new account holds.
const OpeningCash Cents = 1_000_000_00

const (
	maxName     = 32
	minPassword = 8
	maxNickname = 60
)

// Account is a user's money and profile.
type Account struct {
	User, Nickname string
	Cash           Cents
	Opened         Time
}

func (a *Account) columns() []any { return []any{&a.User, &a.Nickname, &a.Cash, &a.Opened} }

// Account returns a user's account.
func (l *Ledger) Account(ctx context.Context, user string) (Account, error) {
	return readOne(ctx, l, Refusal("There is no such account."), (*Account).columns, `SELECT "user", nickname, cash, opened FROM accounts WHERE "user" = $1`, user)
}

// Valuation is a user's holdings at the current prices.
type Valuation struct {
	// Symbols has one for each holding.
	Symbols         []string
	Invested, Value Cents
}

// Gain is what the holdings have won since they were bought.
func (v Valuation) Gain() Cents { return v.Value - v.Invested }

// Valuation values a user's holdings.
func (l *Ledger) Valuation(ctx context.Context, user string) (v Valuation, _ error) {
	type position struct {
		symbol          string
		invested, value Cents
	}
	positions, err := readAll(ctx, l, func(p *position) []any { return []any{&p.symbol, &p.invested, &p.value} },
		`SELECT symbol, quantity * price, quantity * (SELECT q.price FROM quotes q WHERE q.symbol = h.symbol) FROM holdings h WHERE "user" = $1`, user)
	for _, p := range positions {
		v.Symbols, v.Invested, v.Value = append(v.Symbols, p.symbol), v.Invested+p.invested, v.Value+p.value
	}
	return v, err
}

// Register opens an account.
func (l *Ledger) Register(ctx context.Context, user, password string) error {
	if user == "" || len(user) > maxName || strings.Trim(user, "abcdefghijklmnopqrstuvwxyz0123456789:._-") != "" {
		return refuse("A user name is 1 to %d lower-case letters, digits or the marks : . _ -", maxName)
	}
	if utf8.RuneCountInString(password) < minPassword {
		return refuse("A password needs at least %d characters.", minPassword)
	}
	secret, err := newSecret(password, l.rounds)
	if err != nil {
		return err
	}
	return l.write(ctx, func(tx *sql.Tx) error { return l.openAccount(tx, user, secret) })
}

func (l *Ledger) openAccount(tx *sql.Tx, user string, s secret) error {
	result, err := tx.Exec(`INSERT INTO accounts ("user", salt, hash, rounds, cash, opened) VALUES ($1, $2, $3, $4, $5, $6)
		ON CONFLICT DO NOTHING`, user, s.salt, s.hash, s.rounds, OpeningCash, l.now().Unix())
	if err != nil {
		return err
	}
	added, err := result.RowsAffected()
	if err == nil && added == 0 {
		return refuse("The user name %s is taken.", user)
	}
	return err
}

// SetNickname changes what a user calls their account.
func (l *Ledger) SetNickname(ctx context.Context, user, nickname string) error {
	if !utf8.ValidString(nickname) || utf8.RuneCountInString(nickname) > maxNickname || strings.ContainsFunc(nickname, unicode.IsControl) {
		return refuse("A nickname is one line of at most %d characters.", maxNickname)
	}
	return l.execute(ctx, `UPDATE accounts SET nickname = $1 WHERE "user" = $2`, nickname, user)
}
