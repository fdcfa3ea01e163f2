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

-- An order takes one round trip. This does what order_sqlite.go does, and locks the stock before the account.
-- The message of an exception is a lack, in order.go.
CREATE OR REPLACE FUNCTION place_order(
	trader text, direction text, stock text, charge bigint, moment bigint, max_holdings bigint,
	INOUT shares bigint, INOUT holding bigint, OUT order_id bigint, OUT paid bigint
) LANGUAGE plpgsql AS $$
DECLARE
	opening bigint;
	move bigint;
	moved bigint;
BEGIN
	IF direction = 'sell' THEN
		DELETE FROM holdings WHERE id = holding AND "user" = trader AND symbol = stock RETURNING quantity INTO shares;
		IF NOT FOUND THEN RAISE 'holding'; END IF;
	END IF;
	SELECT price, open INTO paid, opening FROM quotes WHERE symbol = stock FOR NO KEY UPDATE;
	IF NOT FOUND THEN RAISE 'symbol'; END IF;
	move := 1 + paid * shares / 100000;
	IF direction = 'buy' THEN
		moved := least(paid + move, opening * 10);
		UPDATE accounts SET cash = cash - paid * shares - charge WHERE "user" = trader AND cash >= paid * shares + charge;
		IF NOT FOUND THEN RAISE 'cash'; END IF;
		INSERT INTO holdings ("user", symbol, quantity, price) SELECT trader, stock, shares, paid
			WHERE (SELECT count(*) FROM holdings WHERE "user" = trader) < max_holdings RETURNING id INTO holding;
		IF NOT FOUND THEN RAISE 'room'; END IF;
	ELSE
		moved := greatest(paid - move, opening / 10);
		UPDATE accounts SET cash = cash + paid * shares - charge WHERE "user" = trader AND cash + paid * shares >= charge;
		IF NOT FOUND THEN RAISE 'cash'; END IF;
	END IF;
	UPDATE quotes SET price = moved, low = least(low, moved), high = greatest(high, moved), volume = volume + shares WHERE symbol = stock;
	INSERT INTO orders ("user", side, symbol, quantity, price, fee, placed) VALUES (trader, direction, stock, shares, paid, charge, moment)
		RETURNING id INTO order_id;
END $$;
