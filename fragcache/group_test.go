package fragcache

import (
	"fmt"
	"testing"
)

func TestGroupedInvalidationsNeverVoidAnItemWithoutAGroup(t *testing.T) {
	t.Parallel()
	c := New[string](Options{MaxBytes: 1 << 20})
	c.GroupBy(func(item *Item[string]) string { return item.Value })
	invalidate := func(groups ...string) {
		c.Invalidate(Selector[string]{Ranges: []Range[string]{{Name: "/", Groups: groups}}})
	}
	began := c.Stamp()
	expect := func(group string, want Verdict) {
		t.Helper()
		if got := c.Judge(began, &Item[string]{Name: "/", Value: group}); got != want {
			t.Errorf("in the group %q: got %v, want %v", group, got, want)
		}
	}
	invalidate("a")
	expect("a", Void)
	expect("b", Valid)

	flood := make([]string, 2*historyIDs+1)
	for i := range flood {
		flood[i] = fmt.Sprint(i)
	}
	invalidate(flood...)
	expect("b", Void) // the history has forgotten what it cannot hold
	expect("", Valid)
}
