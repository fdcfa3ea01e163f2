-- Money is in cents, and times are Unix seconds.
CREATE TABLE IF NOT EXISTS accounts (
	user     TEXT PRIMARY KEY,
	salt     BLOB NOT NULL,
	hash     BLOB NOT NULL,
	rounds   INTEGER NOT NULL,
	nickname TEXT NOT NULL DEFAULT '',
	cash     INTEGER NOT NULL CHECK (cash >= 0),
	opened   INTEGER NOT NULL
) STRICT, WITHOUT ROWID;

CREATE TABLE IF NOT EXISTS sessions (
	id      TEXT PRIMARY KEY,
	user    TEXT NOT NULL REFERENCES accounts,
	started INTEGER NOT NULL
) STRICT, WITHOUT ROWID;

CREATE TABLE IF NOT EXISTS quotes (
	symbol  TEXT PRIMARY KEY,
	company TEXT NOT NULL,
	price   INTEGER NOT NULL CHECK (price > 0),
	open    INTEGER NOT NULL CHECK (open > 0),
	low     INTEGER NOT NULL,
	high    INTEGER NOT NULL,
	volume  INTEGER NOT NULL DEFAULT 0
) STRICT, WITHOUT ROWID;
CREATE INDEX IF NOT EXISTS quotes_by_change ON quotes (1.0 * price / open, symbol);

CREATE TABLE IF NOT EXISTS holdings (
	id       INTEGER PRIMARY KEY AUTOINCREMENT,
	user     TEXT NOT NULL REFERENCES accounts,
	symbol   TEXT NOT NULL REFERENCES quotes,
	quantity INTEGER NOT NULL CHECK (quantity > 0),
	price    INTEGER NOT NULL
) STRICT;
CREATE INDEX IF NOT EXISTS holdings_by_user ON holdings (user);

CREATE TABLE IF NOT EXISTS orders (
	id       INTEGER PRIMARY KEY,
	user     TEXT NOT NULL REFERENCES accounts,
	side     TEXT NOT NULL CHECK (side IN ('buy', 'sell')),
	symbol   TEXT NOT NULL REFERENCES quotes,
	quantity INTEGER NOT NULL,
	price    INTEGER NOT NULL,
	fee      INTEGER NOT NULL,
	placed   INTEGER NOT NULL
) STRICT;
CREATE INDEX IF NOT EXISTS orders_by_user ON orders (user);
