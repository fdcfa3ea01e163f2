// Package ledger is Trade's database: accounts, sessions, quotes, holdings and orders, in
// SQLite or PostgreSQL. It knows nothing of HTTP or of caching.
package ledger

import (
	"cmp"
	"context"
	"database/sql"
	"errors"
	"fmt"
	"strings"
	"sync"
	"time"
	"unicode/utf8"
)

// DefaultPasswordRounds is the number of PBKDF2 iterations unless [Options] says otherwise.
const DefaultPasswordRounds = 600_000

// Options configures a [Ledger].
type Options struct {
	// Users and Symbols are how many of each a new database starts with.
	Users, Symbols int
	// PasswordRounds is the number of PBKDF2 iterations for new passwords.
	PasswordRounds int
	// Now is the clock. Nil means time.Now.
	Now func() time.Time
}

// A Ledger is an open database. It is safe for concurrent use.
type Ledger struct {
	dialect
	writer, readers *sql.DB
	statements      sync.Map // of the readers, by their text
	rounds          int
	now             func() time.Time
}

// A Refusal is an error that the user can put right. Its text is written for them.
type Refusal string //nolint:errname // named for what it is to the user

func (r Refusal) Error() string { return string(r) }

func refuse(format string, args ...any) error { return Refusal(fmt.Sprintf(format, args...)) }

// Open opens the database in a file or at a postgres:// URL, creating its tables and seeding it if it is new.
func Open(ctx context.Context, name string, opts Options) (*Ledger, error) {
	if opts.Users < 0 || opts.Symbols < 1 || opts.PasswordRounds < 0 {
		return nil, errors.New("a ledger needs at least one symbol, and no negative number of users or password rounds")
	}
	l := &Ledger{rounds: cmp.Or(opts.PasswordRounds, DefaultPasswordRounds), now: opts.Now}
	if l.now == nil {
		l.now = time.Now
	}
	if err := l.connect(name); err != nil {
		return nil, err
	}
	err := l.write(ctx, func(tx *sql.Tx) error {
		if _, err := tx.Exec(l.schema); err != nil {
			return err
		}
		return l.seed(tx, opts.Users, opts.Symbols)
	})
	if err != nil {
		l.Close()
		return nil, fmt.Errorf("opening the database %s: %w", withoutPassword(name), err)
	}
	return l, nil
}

// Close closes the database.
func (l *Ledger) Close() error { return errors.Join(l.readers.Close(), l.writer.Close()) }

// ErrUncertain says that a write may or may not have been committed, as when the connection breaks just then.
var ErrUncertain = errors.New("the commit was not confirmed")

// isText is false of what PostgreSQL refuses even to compare.
func isText(s string) bool { return utf8.ValidString(s) && !strings.Contains(s, "\x00") }

// write runs change in a transaction. Once begun it is not cancelled: the caller must learn
// for certain whether it was committed, since it has caches to invalidate.
func (l *Ledger) write(ctx context.Context, change func(*sql.Tx) error) error {
	conn, err := l.writer.Conn(ctx)
	if err != nil {
		return err
	}
	defer conn.Close()
	tx, err := conn.BeginTx(context.WithoutCancel(ctx), nil)
	if err != nil {
		return err
	}
	defer tx.Rollback() //nolint:errcheck // it fails, harmlessly, after a commit
	if err := change(tx); err != nil {
		return err
	}
	return uncertain(tx.Commit())
}

// execute is write for one statement, which needs no round trips to begin and to commit.
func (l *Ledger) execute(ctx context.Context, statement string, args ...any) error {
	_, err := l.writer.ExecContext(context.WithoutCancel(ctx), statement, args...)
	return uncertain(err)
}

// uncertain marks a failure that may have come after the commit.
func uncertain(err error) error {
	if err == nil {
		return nil
	}
	return fmt.Errorf("%w: %w", ErrUncertain, err)
}

// prepared parses each query once, so that running without a cache is not needlessly slow.
func (l *Ledger) prepared(ctx context.Context, query string) (*sql.Stmt, error) {
	if known, ok := l.statements.Load(query); ok {
		return known.(*sql.Stmt), nil
	}
	statement, err := l.readers.PrepareContext(ctx, query)
	if err != nil {
		return nil, err
	}
	known, raced := l.statements.LoadOrStore(query, statement)
	if raced {
		statement.Close()
	}
	return known.(*sql.Stmt), nil
}

// readAll runs a query. columns says where in a T each column goes.
func readAll[T any](ctx context.Context, l *Ledger, columns func(*T) []any, query string, args ...any) ([]T, error) {
	statement, err := l.prepared(ctx, query)
	if err != nil {
		return nil, err
	}
	// These queries take less time than the goroutines that would watch for cancellation.
	rows, err := statement.QueryContext(context.WithoutCancel(ctx), args...)
	if err != nil {
		return nil, err
	}
	return collect(rows, columns)
}

// readOne is readAll for one row. It returns missing if there is none.
func readOne[T any](ctx context.Context, l *Ledger, missing error, columns func(*T) []any, query string, args ...any) (T, error) {
	all, err := readAll(ctx, l, columns, query, args...)
	if err != nil || len(all) == 0 {
		var none T
		return none, cmp.Or(err, missing)
	}
	return all[0], nil
}

func collect[T any](rows *sql.Rows, columns func(*T) []any) ([]T, error) {
	defer rows.Close()
	var all []T
	for rows.Next() {
		var row T
		if err := rows.Scan(columns(&row)...); err != nil {
			return nil, err
		}
		all = append(all, row)
	}
	return all, rows.Err()
}

func oneColumn[T any](value *T) []any { return []any{value} }
