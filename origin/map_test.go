package origin_test

import (
	"context"
	"fmt"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/esi-edge/edge/origin"
)

func newMap(t testing.TB, cache *origin.Cache, name string, opts origin.MapOptions[string]) *origin.Map[string] {
	m, err := origin.NewMap(cache, name, opts)
	if err != nil {
		t.Fatal(err)
	}
	return m
}

func put[V any](t testing.TB, m *origin.Map[V], key string, value V, terms origin.Terms) (stored bool) {
	t.Helper()
	stored, err := m.Put(t.Context(), key, value, terms)
	must(t, err)
	return stored
}

func valueOf(m *origin.Map[string], key string) string {
	value, _ := m.Get(key)
	return value
}

func TestListenerIsToldEachCause(t *testing.T) {
	t.Parallel()
	synctest.Test(t, func(t *testing.T) {
		cache := newCache(t, origin.Options{})
		var mu sync.Mutex
		var told []string
		m := newMap(t, cache, "m", origin.MapOptions[string]{MaxBytes: 10_000, Listener: func(e origin.Event[string]) {
			mu.Lock()
			defer mu.Unlock()
			told = append(told, fmt.Sprint(e.Key, " ", e.Cause))
		}})
		after := func(want string, do func()) {
			t.Helper()
			do()
			synctest.Wait()
			mu.Lock()
			defer mu.Unlock()
			expect(t, "events", strings.Join(told, ", "), want)
			told = nil
		}
		set := func(key string, terms origin.Terms) { put(t, m, key, "v", terms) }
		after("a replaced, a removed", func() { set("a", origin.Terms{}); set("a", origin.Terms{}); must(t, m.Remove(t.Context(), "a")) })
		after("b invalidated", func() { set("b", origin.Terms{IDs: []string{"x"}}); _ = cache.Invalidate(t.Context(), "x") })
		after("c expired", func() { set("c", origin.Terms{TTL: time.Minute}); time.Sleep(61 * time.Second) })
		after("", func() {
			set("d", origin.Terms{Inactivity: time.Minute})
			for range 5 {
				time.Sleep(50 * time.Second)
				expect(t, "an entry in use", valueOf(m, "d"), "v")
			}
		})
		after("d inactive", func() { time.Sleep(61 * time.Second) })
		big := strings.Repeat("x", 4000)
		after("cheap evicted", func() {
			put(t, m, "dear", big, origin.Terms{Priority: 16})
			put(t, m, "cheap", big, origin.Terms{})
			put(t, m, "new", big, origin.Terms{})
		})
		after("new removed, dear cleared", func() {
			expect(t, "too large is stored", put(t, m, "new", big+big+big, origin.Terms{}), false)
			must(t, m.Clear(t.Context()))
		})
	})
}

func TestListenerCanRefill(t *testing.T) {
	t.Parallel()
	synctest.Test(t, func(t *testing.T) {
		cache := newCache(t, origin.Options{})
		var m *origin.Map[string]
		m = newMap(t, cache, "m", origin.MapOptions[string]{Listener: func(e origin.Event[string]) {
			_, _ = m.Load(t.Context(), e.Key, origin.Terms{}, func(context.Context) (string, error) { return e.Value + " again", nil })
		}})
		put(t, m, "a", "once", origin.Terms{IDs: []string{"x"}})
		must(t, m.Invalidate(t.Context(), "x"))
		synctest.Wait()
		expect(t, "the value", valueOf(m, "a"), "once again")
	})
}

func TestAliasesAndIndependence(t *testing.T) {
	t.Parallel()
	cache := newCache(t, origin.Options{})
	m, other := newMap(t, cache, "m", origin.MapOptions[string]{}), newMap(t, cache, "other", origin.MapOptions[string]{})
	if _, err := origin.NewMap(cache, "m", origin.MapOptions[int]{}); err == nil {
		t.Error("a name was given twice")
	}
	x := origin.Terms{IDs: []string{"x"}}
	put(t, m, "", "1", x)
	put(t, m, "b", "b", origin.Terms{})
	put(t, other, "", "other", x)
	expect(t, "aliasing nothing, or over a key", m.Alias("none", "n") || m.Alias("", "b"), false)
	m.Alias("", "one", "uno", "moved")
	m.Alias("b", "moved")
	put(t, m, "one", "2", x)
	m.Unalias("one")
	expect(t, "values", valueOf(m, "")+valueOf(m, "uno")+valueOf(m, "one")+valueOf(m, "moved"), "22b")
	must(t, m.Invalidate(t.Context(), "x"))
	put(t, m, "", "3", x)
	expect(t, "values after", valueOf(m, "uno")+valueOf(other, ""), "other")
	expect(t, "entries", m.Len(), 2)
}

func TestLoadLosesToWhatOvertakesIt(t *testing.T) {
	t.Parallel()
	cache := newCache(t, origin.Options{})
	m := newMap(t, cache, "m", origin.MapOptions[string]{})
	for key, c := range map[string]struct {
		meanwhile func()
		want      string
	}{
		"put":        {func() { put(t, m, "put", "put", origin.Terms{}) }, "put"},
		"remove":     {func() { must(t, m.Remove(t.Context(), "remove")) }, ""},
		"invalidate": {func() { _ = cache.Invalidate(t.Context(), "added") }, ""},
		"other":      {func() { must(t, m.Remove(t.Context(), "othe")); must(t, m.Invalidate(t.Context(), "adde")) }, "loaded"},
	} {
		got, _ := m.Load(t.Context(), key, origin.Terms{}, func(ctx context.Context) (string, error) {
			c.meanwhile()
			origin.DependOn(ctx, "added")
			return "loaded", nil
		})
		expect(t, key, got+" then "+valueOf(m, key), "loaded then "+c.want)
	}
}

func filledMap(t testing.TB) (*origin.Map[string], []string) {
	m, keys := newMap(t, newCache(t, origin.Options{}), "m", origin.MapOptions[string]{TTL: time.Hour}), make([]string, 1024)
	for i := range keys {
		keys[i] = fmt.Sprint("s:", i)
		put(t, m, keys[i], "quote", origin.Terms{IDs: keys[i : i+1]})
	}
	return m, keys
}

func TestMapHitAllocatesNothing(t *testing.T) {
	m, keys := filledMap(t)
	expect(t, "allocations", testing.AllocsPerRun(100, func() { m.Get(keys[7]) }), 0)
}

func BenchmarkMapHit(b *testing.B) {
	m, keys := filledMap(b)
	b.ReportAllocs()
	for i := 0; b.Loop(); i++ {
		if _, found := m.Get(keys[i%1024]); !found {
			b.Fatal("a miss")
		}
	}
}
