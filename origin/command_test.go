package origin_test

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/esi-edge/edge/origin"
)

type order struct {
	UserID  string
	Symbols []string
	Filter  any
}

func (o *order) First() string { return o.Symbols[0] }

// sameText is a value whose String hides what it is.
type sameText struct{ n int }

func (sameText) String() string { return "same" }

func TestCommandIsKeyedAndInvalidatedByItsPolicy(t *testing.T) {
	t.Parallel()
	argument := func(steps ...origin.Step) origin.Component {
		return origin.Component{Source: origin.FromArgument, Select: steps}
	}
	symbols := origin.Field("Symbols")
	symbols.Each = true
	cache := newCache(t, with(
		origin.Policy{
			Names:     []string{"read"},
			Rules:     []origin.Rule{{Key: origin.Key(argument(origin.Step{Method: "getUserId"}), origin.Field("symbols"), origin.Optional(origin.Field("Filter")))}},
			DependsOn: []origin.ID{origin.IDOf("quote", symbols)},
		},
		origin.Policy{Names: []string{"write"}, Invalidates: []origin.ID{origin.IDOf("quote", argument(origin.Step{Method: "First"}))}},
		policy("misspelt", origin.Rule{Key: origin.Key(origin.Optional(origin.Field("User")))}),
	))
	runs, fail := 0, errors.New("failed")
	run := func(_ context.Context, o order) (int, error) {
		if runs++; o.UserID == "fails" {
			return 0, fail
		}
		return runs, nil
	}
	command := func(name string) func(order) int {
		cached := origin.Command(cache, name, origin.CommandOptions[order]{}, run)
		return func(o order) int {
			n, _ := cached(t.Context(), o)
			return n
		}
	}
	read, write, misspelt := command("read"), command("write"), command("misspelt")
	ab := []string{"a", "b"}
	distinct := []order{{"u", ab, nil}, {"v", ab, nil}, {"u", []string{"a,b"}, nil}, {"u", ab, 1}, {"u", ab, "1"}, {"u", ab, sameText{1}}, {"u", ab, sameText{2}}}
	for range 2 {
		for i, o := range distinct {
			expect(t, fmt.Sprint(o), read(o), i+1)
		}
	}
	write(order{"fails", []string{"b"}, nil})
	expect(t, "after a failed write", read(distinct[0]), 1)
	write(order{"u", []string{"b"}, nil})
	expect(t, "after a write", read(distinct[0]), 10)
	expect(t, "another ID's entry", read(distinct[2]), 3)
	read(order{"fails", ab, nil})
	read(order{"fails", ab, nil})
	expect(t, "runs after two errors", runs, 12)
	expect(t, "a misspelt field caches", misspelt(distinct[0]) == misspelt(distinct[1]), false)
}

func byArgument(ttl time.Duration) origin.CommandOptions[string] {
	return origin.CommandOptions[string]{
		Key: func(s string) (string, bool) { return s, true }, DependsOn: func(s string) []string { return []string{s} }, TTL: ttl,
	}
}

func TestCommandsRunOnceAndPassOnTheirLifetime(t *testing.T) {
	t.Parallel()
	synctest.Test(t, func(t *testing.T) {
		cache := newCache(t, origin.Options{})
		var runs atomic.Int64
		inner := origin.Command(cache, "inner", byArgument(time.Minute), func(context.Context, string) (int64, error) {
			time.Sleep(time.Second)
			return runs.Add(1), nil
		})
		outer := origin.Command(cache, "outer", byArgument(time.Hour), func(ctx context.Context, _ string) (int64, error) { return inner(ctx, "a") })
		all := func(want int64) {
			var callers sync.WaitGroup
			for range 10 {
				callers.Go(func() {
					got, _ := outer(t.Context(), "b")
					expect(t, "the result", got, want)
				})
			}
			callers.Wait()
		}
		all(1)
		time.Sleep(58 * time.Second)
		all(1)
		time.Sleep(time.Second)
		all(2)
		_ = cache.Invalidate(t.Context(), "a")
		all(3)
	})
}

func TestOneCallersCancellationOrPanicIsNotAnothers(t *testing.T) {
	t.Parallel()
	synctest.Test(t, func(t *testing.T) {
		var runs atomic.Int64
		slow := origin.Command(newCache(t, origin.Options{}), "slow", byArgument(0), func(ctx context.Context, how string) (string, error) {
			if time.Sleep(time.Second); runs.Add(1)%2 == 1 && how == "panics" {
				panic("first")
			}
			return "whole", ctx.Err()
		})
		for _, how := range []string{"gives up", "panics"} {
			ctx, cancel := context.WithTimeout(t.Context(), time.Millisecond)
			go func() {
				defer func() { _ = recover() }()
				_, _ = slow(ctx, how)
			}()
			synctest.Wait()
			got, err := slow(t.Context(), how)
			expect(t, how, fmt.Sprint(got, err), "whole<nil>")
			cancel()
		}
	})
}

func TestPageInheritsFromItsCommandsAtTheEdgeToo(t *testing.T) {
	t.Parallel()
	var price atomic.Int64
	var quote func(context.Context, string) (int64, error)
	a := startApp(t, with(policy("/*", keyed())), func(_ *app, w http.ResponseWriter, r *http.Request) {
		n, err := quote(r.Context(), r.URL.Path)
		fmt.Fprint(w, n, err)
	})
	quote = origin.Command(a.cache, "quote", byArgument(time.Minute), func(_ context.Context, id string) (int64, error) {
		if id == "/fails" {
			return 0, errors.New("down")
		}
		return price.Add(1), nil
	})
	_, _ = quote(t.Context(), "/a") // so that the page meets a hit
	a.Get("/a").Is("1 <nil>")
	a.Get("/a").Cached("hit; ttl=5")
	if err := a.cache.Invalidate(t.Context(), "/a"); err != nil {
		t.Fatal(err)
	}
	a.Get("/a").Is("2 <nil>")
	a.Get("/fails").Is("0 down").Cached("no-store")
}
