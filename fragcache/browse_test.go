package fragcache

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"time"
)

func browseItem(n int) *Item[int] {
	return &Item[int]{
		Key: fmt.Sprint("k", n), Value: n, Name: fmt.Sprint("/", n%3, "/", n%2), IDs: []string{fmt.Sprint("id", n%4), fmt.Sprint("own", n)},
		Auxiliary: n%7 == 0, Expires: epoch.Add(time.Hour),
	}
}

// browsePage goes on from a search's cursor, and moves it.
func browsePage(c *Cache[int], s *Search, limit int) (page []int) {
	c.Browse(*s, func(l Listed[int]) bool {
		page, s.After = append(page, l.Value()), l.Cursor
		return len(page) < limit
	})
	return page
}

func TestBrowsingFindsEachEntryOnceInEitherTier(t *testing.T) {
	const entries = 2500
	c := newTiered(64<<20, 700, 500)
	for n := range entries {
		if _, err := c.Put(c.Stamp(), browseItem(n)); err != nil {
			t.Fatal(err)
		}
	}
	c.Invalidate(Selector[int]{IDs: []string{"id3"}})
	if stats := c.Stats(); stats.WarmEntries < 2*browseBatch || stats.Entries-stats.WarmEntries < browseBatch {
		t.Fatalf("the tiers hold too little: %+v", stats)
	}
	for _, search := range []Search{{}, {Prefix: "/"}, {Prefix: "/1"}, {Prefix: "/2/1"}, {Prefix: "/3"}, {Prefix: "/1", Whole: true}, {Prefix: "/2/1", Whole: true}, {ID: "id1"}, {ID: "id3"}, {ID: "own8"}} {
		var want []int
		for n := range entries {
			item := browseItem(n)
			named := item.Name == search.Prefix || !search.Whole && strings.HasPrefix(item.Name, search.Prefix)
			if !item.Auxiliary && n%4 != 3 && named && (search.ID == "" || slices.Contains(item.IDs, search.ID)) {
				want = append(want, n)
			}
		}
		for _, limit := range []int{37, entries} {
			var got []int
			for s, more := search, true; more; {
				page := browsePage(c, &s, limit)
				got, more = append(got, page...), len(page) == limit
			}
			if slices.Sort(got); !slices.Equal(got, want) {
				t.Errorf("%+v in pages of %d: %d entries, want %d", search, limit, len(got), len(want))
			}
		}
	}
}

func TestBrowsingTakesAnyCursor(t *testing.T) {
	c, random := newTiered(1<<20, 10, 500), rand.New(rand.NewPCG(1, 2))
	for n := range 5000 {
		if _, err := c.Put(c.Stamp(), browseItem(n)); err != nil {
			t.Fatal(err)
		}
		if n%17 != 0 {
			continue
		}
		numbers := []uint64{0, random.Uint64(), ^uint64(0), uint64(c.warm.tail) + random.Uint64N(4)<<slotBits + random.Uint64N(200) - 100}
		s := []Search{{}, {Prefix: "/1"}, {ID: "id1"}}[n%3]
		s.After = Cursor{random.IntN(2) == 0, []string{"", "/1/0", "/9"}[random.IntN(3)], numbers[random.IntN(len(numbers))]}
		for _, found := range browsePage(c, &s, 2) {
			if s.Prefix != "" && found%3 != 1 || s.ID != "" && found%4 != 1 {
				t.Fatalf("%+v found %d", s, found)
			}
		}
	}
}

// BenchmarkBrowse gets a page of 50 from a million entries, nearly all of them warm.
func BenchmarkBrowse(b *testing.B) {
	c := newTiered(2<<30, DefaultHotEntries, 100)
	for n := range 1_000_000 {
		if _, err := c.Put(c.Stamp(), browseItem(n)); err != nil {
			b.Fatal(err)
		}
	}
	for name, search := range map[string]Search{"prefix": {Prefix: "/2/1"}, "id": {ID: "id1"}} {
		b.Run(name, func(b *testing.B) {
			s := search
			for b.Loop() {
				if len(browsePage(c, &s, 50)) < 50 {
					s = search
				}
			}
		})
	}
}
