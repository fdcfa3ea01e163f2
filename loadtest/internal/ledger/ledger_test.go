package ledger

import (
	"errors"
	"sync"
	"sync/atomic"
	"testing"
)

func open(t *testing.T, file string) *Ledger {
	t.Helper()
	l, err := Open(t.Context(), file, Options{Users: 1, Symbols: 3, PasswordRounds: 2})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { l.Close() })
	return l
}

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func TestAHoldingIsSoldOnce(t *testing.T) {
	l, ctx := open(t, newDatabase(t)), t.Context()
	holding := must(l.Holdings(ctx, "uid:0"))[0]
	price := must(l.Quote(ctx, holding.Symbol)).Price
	var sold atomic.Int32
	var sellers sync.WaitGroup
	for range 8 {
		sellers.Go(func() {
			if _, err := l.Sell(ctx, "uid:0", holding.Symbol, holding.ID); err == nil {
				sold.Add(1)
			} else if !errors.As(err, new(Refusal)) {
				t.Error(err)
			}
		})
	}
	sellers.Wait()
	want := OpeningCash + Cents(holding.Quantity)*price - Fee
	if cash := must(l.Account(ctx, "uid:0")).Cash; sold.Load() != 1 || cash != want {
		t.Errorf("sold %d times, leaving %v; want once, leaving %v", sold.Load(), cash, want)
	}
}

func TestARefusedSaleKeepsTheHolding(t *testing.T) {
	l, ctx := open(t, newDatabase(t)), t.Context()
	must(l.writer.Exec(`UPDATE accounts SET cash = 0; UPDATE holdings SET quantity = 1; UPDATE quotes SET price = 1`))
	before, holding := must(l.Account(ctx, "uid:0")), must(l.Holdings(ctx, "uid:0"))[0]
	if _, err := l.Sell(ctx, "uid:0", holding.Symbol, holding.ID); !errors.As(err, new(Refusal)) {
		t.Fatalf("a sale that cannot pay its fee gave %v", err)
	}
	if after := must(l.Account(ctx, "uid:0")); after != before || must(l.Holdings(ctx, "uid:0"))[0] != holding {
		t.Errorf("the account went from %+v to %+v, or has lost its holding", before, after)
	}
}

// Each database has its own code for an order, and both must come to these figures.
func TestOrdersMoveThePriceAndTheCash(t *testing.T) {
	l, ctx := open(t, newDatabase(t)), t.Context()
	must(l.writer.Exec(`UPDATE quotes SET price = 10000, open = 1010, low = 10000, high = 10000`))
	bought := must(l.Buy(ctx, "uid:0", "s:1", 500))
	capped := must(l.Buy(ctx, "uid:0", "s:1", 1000))
	sold := must(l.Sell(ctx, "uid:0", "s:1", capped.Holding))
	if bought.Price != 10000 || capped.Price != 10051 || sold.Price != 10100 || sold.Quantity != 1000 {
		t.Errorf("the orders are %+v, %+v and %+v", bought, capped, sold)
	}
	if q := must(l.Quote(ctx, "s:1")); q.Price != 9998 || q.Low != 9998 || q.High != 10100 || q.Volume != 2500 {
		t.Errorf("the quote is %+v", q)
	}
	if cash := must(l.Account(ctx, "uid:0")).Cash; cash != OpeningCash-500*10000+1000*(10100-10051)-3*Fee {
		t.Errorf("the cash is %v", cash)
	}
	if _, err := l.Buy(ctx, "uid:0", "s:1", MaxQuantity); !errors.As(err, new(Refusal)) {
		t.Errorf("an order beyond the cash gave %v", err)
	}
}

func TestReopeningKeepsTheBooks(t *testing.T) {
	file, ctx := newDatabase(t), t.Context()
	l := open(t, file)
	order := must(l.Buy(ctx, "uid:0", "s:1", 10))
	l.Close()
	order.Holding = 0
	if got := must(open(t, file).Order(ctx, "uid:0", order.ID)); got != order {
		t.Errorf("got %+v, want %+v", got, order)
	}
}

func TestCents(t *testing.T) {
	for amount, want := range map[Cents]string{0: "$0.00", -5: "-$0.05", 999_99: "$999.99", 1_234_567_80: "$1,234,567.80"} {
		if got := amount.String(); got != want {
			t.Errorf("got %s, want %s", got, want)
		}
	}
}

func TestConcurrentOrdersKeepTheBooksBalanced(t *testing.T) {
	l, ctx := open(t, newDatabase(t)), t.Context()
	var spent, shares atomic.Int64
	var buyers sync.WaitGroup
	for n := range 8 {
		buyers.Go(func() {
			for range 30 {
				order, err := l.Buy(ctx, "uid:0", SeedSymbol(n%3), 1)
				if err == nil {
					spent.Add(int64(order.Net()))
					shares.Add(1)
				} else if !errors.As(err, new(Refusal)) {
					t.Error(err)
				}
			}
		})
	}
	buyers.Wait()
	cash, volume, held := must(l.Account(ctx, "uid:0")).Cash, must(l.Market(ctx)).Volume, must(l.Valuation(ctx, "uid:0")).Symbols
	if cash != OpeningCash+Cents(spent.Load()) || volume != shares.Load() || len(held) != maxHoldings {
		t.Errorf("after %d shares for %v: cash %v, volume %d, %d holdings", shares.Load(), Cents(spent.Load()), cash, volume, len(held))
	}
}

func TestTextThatNoDatabaseTakesIsRefused(t *testing.T) {
	l, ctx := open(t, newDatabase(t)), t.Context()
	for _, text := range []string{"a\x00", "\xff"} {
		_, logIn := l.LogIn(ctx, text, "password")
		_, quote := l.Quote(ctx, text)
		_, buy := l.Buy(ctx, "uid:0", text, 1)
		_, sell := l.Sell(ctx, "uid:0", text, 1)
		for _, err := range []error{logIn, quote, buy, sell} {
			if !errors.As(err, new(Refusal)) {
				t.Errorf("%q: %v", text, err)
			}
		}
	}
}
