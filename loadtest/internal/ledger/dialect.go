package ledger

import (
	"context"
	"database/sql"
	_ "embed"
	"fmt"
	"net/url"
	"runtime"
	"strings"

	_ "github.com/jackc/pgx/v5/stdlib" // the drivers
	_ "modernc.org/sqlite"
)

var (
	//go:embed sqlite.sql
	sqliteSchema string
	//go:embed postgres.sql
	postgresSchema string
)

// dialect is all in which the two databases' SQL differs.
type dialect struct {
	schema string
	// change is the expression that quotes_by_change holds.
	change string
	place  func(ctx context.Context, user string, o *Order) error
	// analyze tells the planner what a new database holds.
	analyze string
}

// IsPostgres reports whether a database's name is the URL of a PostgreSQL one, and not a file.
func IsPostgres(name string) bool {
	return strings.HasPrefix(name, "postgres://") || strings.HasPrefix(name, "postgresql://")
}

// postgresConnections is enough for the paper's eleven users, and lets several processes share a server's hundred.
const postgresConnections = 16

func (l *Ledger) connect(name string) (err error) {
	if IsPostgres(name) { // its driver prepares each statement once for each connection
		l.dialect = dialect{postgresSchema, "price::float8 / open", l.placeOnPostgres, "ANALYZE accounts, quotes, holdings"}
		l.writer, err = pool("pgx", name, postgresConnections)
		l.readers = l.writer
		return err
	}
	// SQLite has one writer at a time. With a single connection for them, writers queue
	// in Go instead of polling for the file's lock.
	l.dialect = dialect{sqliteSchema, "1.0 * price / open", l.placeOnSQLite, "PRAGMA optimize"}
	source := "file:" + (&url.URL{Path: name}).EscapedPath() + "?_pragma=busy_timeout(5000)"
	l.writer, err = pool("sqlite", source+"&_pragma=journal_mode(wal)&_pragma=synchronous(normal)&_pragma=foreign_keys(1)&_txlock=immediate", 1)
	if err != nil {
		return err
	}
	if l.readers, err = pool("sqlite", source+"&_pragma=query_only(1)", 2*runtime.GOMAXPROCS(0)); err != nil {
		l.writer.Close()
	}
	return err
}

func pool(driver, source string, connections int) (*sql.DB, error) {
	db, err := sql.Open(driver, source)
	if err != nil {
		return nil, fmt.Errorf("opening the database: %w", err)
	}
	db.SetMaxOpenConns(connections)
	db.SetMaxIdleConns(connections)
	return db, nil
}

// withoutPassword returns a database's name for a message.
func withoutPassword(name string) string {
	if !IsPostgres(name) {
		return name
	}
	address, err := url.Parse(name)
	if err != nil {
		return "postgres://..."
	}
	return "postgres://" + address.Host + address.Path
}
