//go:build postgres

package main

import (
	"regexp"
	"testing"
)

func TestTradePassesItsChecksOnPostgreSQL(t *testing.T) {
	tables := tablesOf(t, "-experiment trade -database postgres -mixes daytrader -policies paper -duration 300ms -rounds 1 -users 3 -accounts 6 -symbols 8")
	expectRows(t, tables, setups(), setup.String)
	if !regexp.MustCompile(`on PostgreSQL \d+(?s:.*)\| home \| \d+ \| \d+ \| [1-9]\d* \|`).MatchString(tables) {
		t.Errorf("the database or its CPU time is missing:\n%s", tables)
	}
}
