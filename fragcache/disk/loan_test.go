package disk

import (
	"testing"
	"time"

	"github.com/esi-edge/edge/internal/cold"
)

// lend returns a second cache on the rig's folder, as a new process would have.
func (r *rig) lend() (cold.Loan, *rig) {
	r.t.Helper()
	r.WriteBack()
	loan, err := cold.StoreOf(r.store).Lend()
	if err != nil {
		r.t.Fatal(err)
	}
	return loan, newRig(r.t, onRealFiles, func(borrower *rig) { borrower.dir = r.dir })
}

// purgeDuringLoan returns once the purge has had time to finish, and fails if it has.
func (r *rig) purgeDuringLoan(id string) (await func()) {
	done := make(chan struct{})
	go func() {
		defer close(done)
		r.purge(selector{IDs: []string{id}})
	}()
	select {
	case <-done:
		r.t.Error("a purge was confirmed while another process had the store")
	case <-time.After(50 * time.Millisecond):
	}
	return func() { <-done }
}

func (r *rig) putTagged(keys ...string) {
	for _, key := range keys {
		r.put(item{Key: key, IDs: []string{key}, Value: text{body: key}})
	}
}

func TestAForfeitedStoreIsTheBorrowersAlone(t *testing.T) {
	t.Parallel()
	r := newRig(t, onRealFiles)
	r.putTagged("a", "b")
	loan, borrower := r.lend()
	await := r.purgeDuringLoan("a")
	loan.Forfeit()
	await()
	r.want("a", "")
	r.want("b", "b")
	r.putTagged("late")
	if err := r.close(); err != nil {
		t.Error(err)
	}
	borrower.restart()
	borrower.want("b", "b")
	borrower.want("late", "")
}

func TestAReclaimedStoreCatchesUp(t *testing.T) {
	t.Parallel()
	r := newRig(t, onRealFiles)
	r.putTagged("purged", "kept")
	cold.StoreOf(r.store).SetMark([]byte("own"))
	loan, borrower := r.lend()
	cold.StoreOf(borrower.store).SetMark([]byte("further on"))
	await := r.purgeDuringLoan("purged")
	r.putTagged("meanwhile")
	if err := borrower.close(); err != nil {
		t.Fatal(err)
	}
	loan.Reclaim(false)
	await()
	if _, err := Open(r.dir, r.opts); err == nil {
		t.Error("the folder is not locked again")
	}
	r.restart()
	r.want("purged", "")
	r.want("kept", "kept")
	r.want("meanwhile", "meanwhile")
	if mark := cold.StoreOf(r.store).Mark(); string(mark) != "own" {
		t.Errorf("the mark is %q", mark)
	}
}

func TestWhatABorrowerHasWrittenCannotEscapeAPurge(t *testing.T) {
	t.Parallel()
	r := newRig(t, onRealFiles)
	loan, borrower := r.lend()
	borrower.putTagged("theirs")
	if err := borrower.close(); err != nil {
		t.Fatal(err)
	}
	loan.Reclaim(true)
	r.purge(selector{IDs: []string{"theirs"}})
	r.putTagged("ours")
	r.restart()
	r.want("theirs", "")
	r.want("ours", "ours")
}
