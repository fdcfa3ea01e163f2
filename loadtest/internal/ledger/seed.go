package ledger

import (
	"database/sql"
	"fmt"
	"math/rand/v2"
)

// SeedPassword is the password of the users that a new database starts with.
const SeedPassword = "trade-demo"

const seedHoldings = 5 // for each user

// SeedUser returns the name of a seeded user, counting from 0.
func SeedUser(n int) string { return fmt.Sprint("uid:", n) }

// SeedSymbol returns a seeded symbol, counting from 0.
func SeedSymbol(n int) string { return fmt.Sprint("s:", n) }

// seed fills an empty database. The same sizes always give the same market.
func (l *Ledger) seed(tx *sql.Tx, users, symbols int) error {
	var seeded bool
	if err := tx.QueryRow(`SELECT EXISTS (SELECT 1 FROM quotes)`).Scan(&seeded); err != nil || seeded {
		return err
	}
	random := rand.New(rand.NewPCG(1, 1))
	opens := make([]int, symbols)
	for n := range opens {
		open := 1000 + random.IntN(19000)
		price := open * (950 + random.IntN(101)) / 1000
		opens[n] = open
		if _, err := tx.Exec(`INSERT INTO quotes (symbol, company, price, open, low, high) VALUES ($1, $2, $3, $4, $5, $6)`,
			SeedSymbol(n), fmt.Sprint("Company ", n), price, open, min(open, price), max(open, price)); err != nil {
			return err
		}
	}
	// The password is public, so a salt for each user would only slow the start.
	secret, err := newSecret(SeedPassword, l.rounds)
	if err != nil {
		return err
	}
	for n := range users {
		if err := l.openAccount(tx, SeedUser(n), secret); err != nil {
			return err
		}
		for range seedHoldings {
			symbol := random.IntN(symbols)
			if _, err := tx.Exec(`INSERT INTO holdings ("user", symbol, quantity, price) VALUES ($1, $2, $3, $4)`,
				SeedUser(n), SeedSymbol(symbol), 1+random.IntN(200), opens[symbol]); err != nil {
				return err
			}
		}
	}
	_, err = tx.Exec(l.analyze)
	return err
}
