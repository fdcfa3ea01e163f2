-- The tables of sqlite.sql. Processes that start together take turns.
SELECT pg_advisory_xact_lock(hashtext('trade'));

CREATE TABLE IF NOT EXISTS accounts (
	"user"   text PRIMARY KEY,
	salt     bytea NOT NULL,
	hash     bytea NOT NULL,
	rounds   bigint NOT NULL,
	nickname text NOT NULL DEFAULT '',
	cash     bigint NOT NULL CHECK (cash >= 0),
	opened   bigint NOT NULL
);

CREATE TABLE IF NOT EXISTS sessions (
	id      text PRIMARY KEY,
	"user"  text NOT NULL REFERENCES accounts,
	started bigint NOT NULL
);

CREATE TABLE IF NOT EXISTS quotes (
	symbol  text COLLATE "C" PRIMARY KEY,
	company text NOT NULL,
	price   bigint NOT NULL CHECK (price > 0),
	open    bigint NOT NULL CHECK (open > 0),
	low     bigint NOT NULL,
	high    bigint NOT NULL,
	volume  bigint NOT NULL DEFAULT 0
);

CREATE TABLE IF NOT EXISTS holdings (
	id       bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
	"user"   text NOT NULL REFERENCES accounts,
	symbol   text COLLATE "C" NOT NULL REFERENCES quotes,
	quantity bigint NOT NULL CHECK (quantity > 0),
	price    bigint NOT NULL
);

CREATE TABLE IF NOT EXISTS orders (
	id       bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
	"user"   text NOT NULL REFERENCES accounts,
	side     text NOT NULL CHECK (side IN ('buy', 'sell')),
	symbol   text COLLATE "C" NOT NULL REFERENCES quotes,
	quantity bigint NOT NULL,
	price    bigint NOT NULL,
	fee      bigint NOT NULL,
	placed   bigint NOT NULL
);

-- CREATE INDEX locks its table even if the index exists, and could deadlock with another process's orders.
DO $$ BEGIN
	IF to_regclass('quotes_by_change') IS NULL THEN
		CREATE INDEX quotes_by_change ON quotes ((price::float8 / open), symbol);
		CREATE INDEX holdings_by_user ON holdings ("user", id);
		CREATE INDEX orders_by_user ON orders ("user", id);
	END IF;
END $$;
