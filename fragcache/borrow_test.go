package fragcache

import (
	"fmt"
	"runtime"
	"strings"
	"testing"
	"time"
	"weak"
)

// verbatim packs bytes as they are, and keeps what it is given to unpack.
type verbatim struct{}

func (verbatim) CanPack([]byte) bool           { return true }
func (verbatim) Pack(dst, value []byte) []byte { return append(dst, value...) }
func (verbatim) Unpack(_ string, data []byte) ([]byte, int64, error) {
	return data, int64(len(data)), nil
}

// fillVerbatim stores values that are their keys, repeated.
func fillVerbatim(t *testing.T, c *Cache[[]byte], prefix string, count int) {
	for i := range count {
		key := fmt.Sprint(prefix, i)
		value := []byte(strings.Repeat(key, 100))
		item := &Item[[]byte]{Key: key, Name: key, Value: value, Size: int64(len(value)), Cost: time.Duration(1+i) * time.Second}
		if _, err := c.Put(c.Stamp(), item); err != nil {
			t.Fatal(err)
		}
	}
}

func TestBorrowedEntryOutlivesItsRecord(t *testing.T) {
	c := NewTiered[[]byte](Options{MaxBytes: 1 << 20, HotEntries: 1}, verbatim{})
	fillVerbatim(t, c, "old", 3)
	e := c.Borrow("old0", epoch)
	if c.Use([]*Entry[[]byte]{e}, epoch) {
		t.Fatal("it is not warm")
	}
	c.Invalidate(Selector[[]byte]{Ranges: []Range[[]byte]{{Name: "old0"}}})
	if c.Borrow("old0", epoch) != nil {
		t.Error("it can be borrowed after its purge")
	}
	fillVerbatim(t, c, "new", 5000)
	if item := e.Item(); string(item.Value) != strings.Repeat("old0", 100) || item.Name != "old0" {
		t.Errorf("it has become %q, named %q", item.Value, item.Name)
	}
}

func TestOnlyABorrowedWarmEntryHoldsItsSegment(t *testing.T) {
	for name, c := range map[string]struct {
		read  func(*Cache[[]byte]) *Entry[[]byte]
		holds bool
	}{
		"borrowed": {func(c *Cache[[]byte]) *Entry[[]byte] { return c.Borrow("k0", epoch) }, true},
		"got":      {func(c *Cache[[]byte]) *Entry[[]byte] { return c.Get("k0", epoch) }, false},
		"moved up": {func(c *Cache[[]byte]) *Entry[[]byte] {
			c.Borrow("k0", epoch)
			c.Borrow("k0", epoch)
			return c.Borrow("k0", epoch)
		}, false},
	} {
		cache := NewTiered[[]byte](Options{MaxBytes: 1 << 20, HotEntries: 1}, verbatim{})
		fillVerbatim(t, cache, "k", 3)
		segment := weak.Make(&cache.warm.record(cache.warm.tail)[0])
		e := c.read(cache)
		cache.Invalidate(Selector[[]byte]{All: true})
		runtime.GC()
		if holds := segment.Value() != nil; holds != c.holds || len(e.Value()) == 0 {
			t.Errorf("%s: holding the segment is %t", name, holds)
		}
	}
}

// keepingOdd keeps the content of the odd thousands.
type keepingOdd struct{ thousands }

func (keepingOdd) Keeps(content int) bool { return content/1000%2 == 1 }

func TestKeptContentStaysWhileItsEntryIsWarm(t *testing.T) {
	c := newTiered(1<<30, 2, 0)
	c.ShareContent(keepingOdd{thousands{100}})
	put(t, c, item{Key: "kept", Value: 1001, Size: 100, IDs: []string{"a"}})
	put(t, c, item{Key: "packed", Value: 2002, Size: 100})
	crowdOut(t, c)
	_, kept := c.Content(signatureOf(1000))
	_, packed := c.Content(signatureOf(2000))
	if e, warm := c.Peek("kept", epoch); !kept || packed || !warm || e.Value() != 1001 {
		t.Errorf("kept %t, the other kept %t, warm %t", kept, packed, warm)
	}
	checkIndex(t, c)
	c.Invalidate(selector{IDs: []string{"a"}})
	if _, kept := c.Content(signatureOf(1000)); kept {
		t.Error("the content has outlived its entry")
	}
}
