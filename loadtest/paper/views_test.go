package main

import (
	"errors"
	"net/http"
	"net/http/httptest"
	"path/filepath"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/esi-edge/edge/loadtest/internal/brokerage"
	"github.com/esi-edge/edge/loadtest/internal/ledger"
)

// behindBrokenCache returns two accounts of a Trade whose pages are kept for ever under their key.
func behindBrokenCache(t *testing.T, key func(*http.Request) string) []*account {
	s := settings{users: 1, accounts: 2, symbols: 1}
	books, err := ledger.Open(t.Context(), filepath.Join(t.TempDir(), "trade.db"), ledger.Options{Users: s.accounts, Symbols: s.symbols, PasswordRounds: 1})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { books.Close() })
	app, err := brokerage.New(books, brokerage.Options{Mode: brokerage.None})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { app.Close() })

	var pages sync.Map
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if r.Method != http.MethodGet {
			app.ServeHTTP(w, r)
			return
		}
		fresh := httptest.NewRecorder()
		app.ServeHTTP(fresh, r)
		page, _ := pages.LoadOrStore(key(r), fresh.Body.Bytes())
		_, _ = w.Write(page.([]byte))
	}))
	t.Cleanup(server.Close)
	users := newCrowd(server.Listener.Addr().String(), s, 0)
	t.Cleanup(users.leave)
	return users[0].accounts
}

func TestEveryViewNoticesAPageFromBeforeATrade(t *testing.T) {
	// After two trades, a buy and a sell, the number of holdings is as it was.
	for trades := 1; trades <= 2; trades++ {
		for i, view := range operations[:4] {
			a := behindBrokenCache(t, func(r *http.Request) string { return r.RequestURI + r.Header.Get("Cookie") })[0]
			err := a.open()
			for range trades {
				err = errors.Join(err, a.trade())
			}
			if err != nil {
				t.Fatal(err)
			}
			if err := view.run(a); !errors.Is(err, errStale) {
				t.Errorf("view %d after %d trades: got %v", i, trades, err)
			}
		}
	}
}

func TestTheSummaryMayLagOnlyAsLongAsThePolicySays(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		tape := &tape{bySymbol: make([]atomic.Int64, 1), lag: time.Second}
		tape.record(0, 5)
		time.Sleep(900 * time.Millisecond)
		tape.record(0, 2)
		for _, want := range []int64{0, 5, 7} {
			if got := tape.inSummary(); got != want {
				t.Errorf("got %d, want %d", got, want)
			}
			time.Sleep(600 * time.Millisecond)
		}
	})
}

func TestAnOldNicknameIsNoticed(t *testing.T) {
	a := behindBrokenCache(t, func(r *http.Request) string { return r.RequestURI })[0]
	if err := errors.Join(a.open(), a.rename()); err != nil {
		t.Fatal(err)
	}
	if err := a.viewHome(); !errors.Is(err, errStale) {
		t.Errorf("got %v", err)
	}
}

func TestAnotherUsersPageIsNoticed(t *testing.T) {
	accounts := behindBrokenCache(t, func(r *http.Request) string { return r.RequestURI })
	if err := accounts[0].open(); err != nil {
		t.Fatal(err)
	}
	if err := accounts[1].open(); !errors.Is(err, errForeign) {
		t.Errorf("got %v", err)
	}
}
