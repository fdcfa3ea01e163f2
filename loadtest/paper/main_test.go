package main

import (
	"errors"
	"io"
	"log"
	"os"
	"os/exec"
	"regexp"
	"strings"
	"testing"

	"github.com/esi-edge/edge/internal/testing/edgetest"
)

func TestMain(m *testing.M) {
	// The experiment builds edge and trade, which link in half the time without their symbols.
	flags, err := exec.Command("go", "env", "GOFLAGS").Output()
	if err == nil {
		err = os.Setenv("GOFLAGS", strings.TrimSpace(string(flags))+" -ldflags=-s")
	}
	if err != nil {
		log.Fatal(err)
	}
	m.Run()
}

func tablesOf(t *testing.T, args string) string {
	t.Helper()
	var tables strings.Builder
	if err := run(t.Context(), strings.Fields(args), &tables, io.Discard); err != nil {
		t.Fatal(err)
	}
	return tables.String()
}

func expectRows[T any](t *testing.T, tables string, rows []T, name func(T) string) {
	t.Helper()
	for _, row := range rows {
		if !regexp.MustCompile(`(?m)^\| ` + name(row) + ` \| \d+ \| \d+ to \d+ \| \d+\.\d+x \|`).MatchString(tables) {
			t.Errorf("no figures for %s in\n%s", name(row), tables)
		}
	}
}

func TestTradePassesItsChecksInEveryMode(t *testing.T) {
	t.Parallel()
	tables := tablesOf(t, "-experiment trade -database sqlite -mixes daytrader -duration 100ms -rounds 1 -users 3 -accounts 6 -symbols 8")
	expectRows(t, tables, setups(), setup.String)
}

func TestObjectCachesPassTheirCheck(t *testing.T) {
	t.Parallel()
	tables := tablesOf(t, "-experiment objects -duration 100ms -rounds 2 -symbols 50")
	expectRows(t, tables, objectCaches(), func(c objectCache) string { return c.name })
}

func TestQuoteThatMissedItsInvalidationFailsTheCheck(t *testing.T) {
	t.Parallel()
	service, err := newQuoteService(t.Context(), 1, objectCache{cached: true})
	if err != nil {
		t.Fatal(err)
	}
	defer service.close()
	s := &service.stocks[0]
	s.confirmed.Store(s.version.Add(1))
	if _, err := service.request(t.Context(), s); !errors.Is(err, errOutdatedQuote) {
		t.Errorf("got %v", err)
	}
}

func TestListenerRefillsWithoutARequest(t *testing.T) {
	t.Parallel()
	service, err := newQuoteService(t.Context(), 1, objectCache{cached: true, listens: true})
	if err != nil {
		t.Fatal(err)
	}
	defer service.close()
	s := &service.stocks[0]
	if err := service.change(t.Context(), s); err != nil {
		t.Fatal(err)
	}
	edgetest.Eventually(t, "the refill", func() bool {
		q, found := service.quotes.Get(s.symbol)
		return found && q.version == 1
	})
}

func TestModesBringTheirBaselines(t *testing.T) {
	t.Parallel()
	s, err := parseFlags([]string{"-modes", "webservices,command"}, io.Discard)
	if got := namesOf(s.setups); err != nil || got != "none,command,none-soap,webservices" {
		t.Errorf("got %s, %v", got, err)
	}
}

func TestWrongFlagsAreExplained(t *testing.T) {
	t.Parallel()
	for args, want := range map[string]string{
		"-modes fast": `no mode "fast"`, "-mixes all": `no mix "all"`, "-experiment x": `no experiment "x"`,
		"-policies loose": `no policy "loose"`, "-database mysql": `no database "mysql"`,
		"-rounds 0": "above zero", "-accounts 2": "raise -accounts", "extra": "unexpected argument",
	} {
		if _, err := parseFlags(strings.Fields(args), io.Discard); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %v, want %q", args, err, want)
		}
	}
}

func TestMedian(t *testing.T) {
	t.Parallel()
	same := func(n float64) float64 { return n }
	if odd, even := seriesOf([]float64{9, 1, 2}, same).median(), seriesOf([]float64{9, 4, 1, 2}, same).median(); odd != 2 || even != 3 {
		t.Errorf("got %v and %v, want 2 and 3", odd, even)
	}
}
