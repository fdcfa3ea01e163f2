package disk

import (
	"context"
	"errors"
	"fmt"
	"iter"
	"slices"
	"strconv"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/esi-edge/edge/internal/cold"
	"github.com/esi-edge/edge/internal/testing/pace"
	"github.com/esi-edge/edge/internal/wire"
)

// brake is a real store whose sweep takes a step only when the test allows one.
type brake struct {
	cold.Store
	// isWide, if set, spares a test the thousands of records that make a list long.
	isWide func(cold.List) bool
	// released lets the sweep run freely.
	released bool
	steps    chan struct{}
	walks    atomic.Int64
}

func braked(isWide func(cold.List) bool) func(*rig) {
	return func(r *rig) { r.brake = &brake{isWide: isWide} }
}

func always(cold.List) bool { return true }

func (b *brake) on(store *Store) cold.Tier {
	b.Store, b.steps = cold.StoreOf(store), make(chan struct{})
	return cold.HandleOf(b)
}

func (b *brake) Few(list cold.List, most int) (iter.Seq[*cold.Record], bool) {
	if b.isWide != nil && b.isWide(list) {
		return nil, false
	}
	return b.Store.Few(list, most)
}

func (b *brake) Listed(ctx context.Context, list cold.List) iter.Seq[*cold.Record] {
	if b.released || ctx.Done() == nil { // only a sweep can be stopped
		return b.Store.Listed(ctx, list)
	}
	b.walks.Add(1)
	mayStep := func() bool {
		select {
		case <-b.steps:
			return true
		case <-ctx.Done():
			return false
		}
	}
	return func(yield func(*cold.Record) bool) {
		if mayStep() {
			b.Store.Listed(ctx, list)(func(r *cold.Record) bool { return mayStep() && yield(r) })
		}
	}
}

// sweep lets the sweep take so many steps, or fewer if it ends.
func (r *rig) sweep(steps int) {
	for steps > 0 && r.Stats().DiskPending > 0 {
		select {
		case r.brake.steps <- struct{}{}:
			steps--
		case <-time.After(time.Millisecond):
		}
	}
}

func (r *rig) finishSweep() { r.sweep(1 << 30) }

func (r *rig) wantPending(want int64) {
	r.t.Helper()
	if got := r.Stats().DiskPending; got != want {
		r.t.Errorf("%d searches are pending, want %d", got, want)
	}
}

// reviveLabel knows the recipes of labelled, whose conditions take a byte for each dot at the end.
func reviveLabel(recipe string) (span, error) {
	label, known := strings.CutPrefix(recipe, "label ")
	if !known {
		return span{}, errors.New("unknown recipe")
	}
	size := len(label)
	label = strings.TrimRight(label, ".")
	return span{Prefix: true, Recipe: recipe, Size: size, Where: func(t text) bool { return t.label == label }}, nil
}

func labelled(label string) selector {
	r, _ := reviveLabel("label " + label)
	return selector{Ranges: []span{r}}
}

func TestOnlyALongListIsLeftToTheSweep(t *testing.T) {
	t.Parallel()
	const entries = 2001
	r := newRig(t, braked(nil))
	for i := range entries {
		r.put(item{Key: strconv.Itoa(i), Name: fmt.Sprint("/", i), IDs: []string{"all", fmt.Sprint("group", i%100)}, Value: text{body: "old"}})
	}
	r.restart()
	r.want("1", "old")
	if count := r.purge(selector{IDs: []string{"all", "group2"}}); count != 1+20 {
		t.Errorf("it has counted %d, and not the one in memory and the twenty of the short list", count)
	}
	r.wantPending(1)
	if count := r.purge(selector{IDs: []string{"group3"}}); count != 0 {
		t.Errorf("%d entries were counted although they were gone", count)
	}
	r.put(item{Key: "7", Name: "/7", IDs: []string{"all"}, Value: text{body: "new"}})
	r.restart()
	if matches, named := len(slices.Collect(r.Matching(selector{All: true}))), len(r.Named("/8")); matches != 1 || named != 0 {
		t.Errorf("%d entries match and %d have a purged name", matches, named)
	}
	r.finishSweep()
	r.restart()
	r.wantPending(0)
	r.want("7", "new")
	if entries := r.store.Stats().Entries; entries != 1 {
		t.Errorf("the sweep has left %d entries", entries)
	}
}

// slowDisk deletes 300 records a second.
type slowDisk struct{ cold.Store }

func (s slowDisk) Delete(key cold.Key, serial uint64) {
	time.Sleep(time.Second / 300)
	s.Store.Delete(key, serial)
}

func TestWhatASlowDiskHasNotReachedIsLeftToTheSweep(t *testing.T) {
	t.Parallel()
	r := newRig(t, braked(nil))
	for i := range 600 {
		r.put(item{Key: strconv.Itoa(i), IDs: []string{fmt.Sprint("group", i%2)}, Value: text{body: "old"}})
	}
	r.restart()
	r.brake.Store = slowDisk{r.brake.Store}
	if count := r.purge(selector{IDs: []string{"group0", "group1", "nothing"}}); count != 200 {
		t.Errorf("it has searched %d records, and not the least that it must", count)
	}
	r.wantPending(2)
	for i := range 600 {
		r.want(strconv.Itoa(i), "")
	}
}

func TestOneSweepServesManyPurgesAndTheirRepetitions(t *testing.T) {
	t.Parallel()
	r := newRig(t, braked(always))
	r.purge(labelled("first"))
	pace.Eventually(t, "the first sweep", func() bool { return r.brake.walks.Load() == 1 })
	for i := range 30 {
		r.put(item{Key: strconv.Itoa(i), Name: "/", Value: text{label: strconv.Itoa(i % 3), body: "old"}})
		r.WriteBack()
		r.purge(labelled(strconv.Itoa(i % 3)))
	}
	r.wantPending(1 + 3)
	r.finishSweep()
	if walks, entries := r.brake.walks.Load(), r.store.Stats().Entries; walks != 2 || entries != 0 {
		t.Errorf("%d walks have left %d entries", walks, entries)
	}
}

func TestAPurgeLooksAtEachListOnce(t *testing.T) {
	t.Parallel()
	looks := 0
	r := newRig(t, braked(func(cold.List) bool { looks++; return false }))
	r.putPair()
	r.restart()
	s := labelled("target")
	for i := range 100 {
		s.Ranges = append(labelled(strconv.Itoa(i)).Ranges, s.Ranges...)
	}
	if count := r.purge(s); count != 1 || looks != 1 {
		t.Errorf("it has taken %d entries in %d looks", count, looks)
	}
}

func TestAPurgeThatCannotBePostponedSearchesTheDiskItself(t *testing.T) {
	t.Parallel()
	withoutRecipe, unknown := labelled("target"), labelled("target")
	withoutRecipe.Ranges[0].Recipe, unknown.Ranges[0].Recipe = "", "unknown"
	ballast := strings.Repeat(".", 1<<20)
	r := newRig(t, braked(always), func(r *rig) { r.opts.MaxBytes = DefaultMaxBytes })
	r.purge(labelled("room" + ballast))
	for name, s := range map[string]selector{"no recipe": withoutRecipe, "a bad recipe": unknown, "no room": labelled("target" + ballast)} {
		r.putPair()
		r.restart()
		if count := r.purge(s); count != 1 || r.store.Stats().Entries != 1 {
			t.Errorf("with %s it has counted %d and left %d", name, count, r.store.Stats().Entries)
		}
		r.wantPending(1)
	}
}

func TestWhatIsPendingHoldsWhereItIsNotUnderstood(t *testing.T) {
	t.Parallel()
	rewrite := func(from, to string) func(*rig) {
		return func(r *rig) {
			p := r.brake.Pending()[0]
			p.Content = []byte(strings.Replace(string(p.Content), from, to, 1))
			r.brake.Postpone([]cold.Pending{p})
		}
	}
	for name, change := range map[string]func(*rig){
		"a program that does not sweep": func(r *rig) { r.brake = nil },
		"an unknown recipe":             rewrite("label", "later"),
		"an unknown field":              rewrite("target", "target and more"),
	} {
		r := newRig(t, braked(always))
		r.putPair()
		r.restart()
		r.purge(labelled("target"))
		change(r)
		r.restart()
		if r.body("target") != "" {
			t.Errorf("with %s the target is back", name)
		}
		r.putPair()
		r.restart()
		r.want("target", "t")
	}
}

// readsAsFirstRelease reports whether the terms are nothing but the fields that the first release
// has. It discards a store whose terms are not.
func (r *rig) readsAsFirstRelease() bool {
	content, err := r.store.db.Load().get([]byte{termsSpace})
	fields := wire.NewReader(content)
	for range fields.Uint() {
		_, _ = fields.Bytes(), fields.Uint()
	}
	for fields.More() {
		_, _ = fields.Uint(), fields.Time()
	}
	return err == nil && fields.Err() == nil
}

func TestTheFirstReleaseReadsAStoreOnlyOnceItIsSwept(t *testing.T) {
	t.Parallel()
	r := newRig(t, braked(always))
	r.putPair()
	r.restart()
	r.purge(labelled("target"))
	for _, change := range []func(){
		func() {},
		func() { r.SetSchemes([]string{"plain", "another"}) },
		func() { r.purge(selector{All: true, Soft: true}) },
		r.restart,
	} {
		if change(); r.readsAsFirstRelease() {
			t.Fatal("it would serve what was purged")
		}
	}
	if r.finishSweep(); !r.afterPowerCut(0).readsAsFirstRelease() {
		t.Error("it would discard a store that has nothing pending")
	}
}

func TestPendingPurgesGoWithALoanAndTheBorrowersDoNotComeBack(t *testing.T) {
	t.Parallel()
	r := newRig(t, onRealFiles, braked(always))
	r.putTagged("ours", "theirs")
	r.restart()
	r.purge(selector{IDs: []string{"ours"}})
	loan, err := cold.StoreOf(r.store).Lend()
	if err != nil {
		t.Fatal(err)
	}
	borrower := newRig(t, onRealFiles, braked(always), func(borrower *rig) { borrower.dir = r.dir })
	borrower.want("ours", "")
	borrower.purge(selector{IDs: []string{"ours", "theirs"}})
	if err := borrower.close(); err != nil {
		t.Fatal(err)
	}
	loan.Reclaim(false)
	r.want("ours", "")
	r.putTagged("theirs")
	r.restart()
	r.wantPending(1)
	r.want("ours", "")
	r.want("theirs", "theirs")
}

// lateDisk lets something happen between a record's reading and its use.
type lateDisk struct {
	cold.Store
	meanwhile func()
}

func (l lateDisk) Find(key cold.Key) *cold.Record {
	defer l.meanwhile()
	return l.Store.Find(key)
}

func TestAReadThatTheSweepOvertakesIsStillStale(t *testing.T) {
	t.Parallel()
	r := newRig(t, braked(always))
	r.putTagged("a")
	r.restart()
	r.brake.Store = lateDisk{r.brake.Store, r.finishSweep}
	r.purge(selector{IDs: []string{"a"}, Soft: true})
	if !isStale(r.Load("a", r.now())) {
		t.Error("it has escaped the purge")
	}
}

// BenchmarkLoadWithPendingPurges reads a store that is many times its cache's memory, while no sweep runs.
func BenchmarkLoadWithPendingPurges(b *testing.B) {
	const entries = 5000
	for _, pending := range []int{0, 1, 1000} {
		b.Run(strconv.Itoa(pending), func(b *testing.B) {
			r := newRig(b, braked(always), func(r *rig) { r.memory = 64 << 10 })
			for i := range entries {
				r.put(item{Key: strconv.Itoa(i), Name: fmt.Sprint("/", i), Value: text{label: "kept", body: noise(i, 1<<10)}})
			}
			r.restart()
			for i := range pending {
				r.purge(labelled(strconv.Itoa(i)))
			}
			for i := 0; b.Loop(); i++ {
				if r.body(strconv.Itoa(i%entries)) == "" {
					b.Fatal("a miss")
				}
			}
		})
	}
}
