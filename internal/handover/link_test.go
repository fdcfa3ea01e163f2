//go:build unix

package handover

import (
	"bytes"
	"context"
	"encoding/gob"
	"errors"
	"os"
	"reflect"
	"runtime"
	"testing"
	"time"

	"github.com/esi-edge/edge/internal/fleet"
	"github.com/esi-edge/edge/invalidator"
)

func linked(t *testing.T) (older, newer *Link) {
	older, files, err := newLinkEnds()
	if err != nil {
		t.Fatal(err)
	}
	newer, err = linkOver(files[0], files[1])
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(older.Close)
	t.Cleanup(newer.Close)
	return older, newer
}

func fullEntry() *fleet.Entry {
	return &fleet.Entry{
		Message: invalidator.Message{
			IDs: []string{"id"}, URLs: []string{"/a"}, Prefixes: []string{"/b"}, All: true, Soft: true, RemovalTTL: 5,
			Patterns: []invalidator.Pattern{{
				Prefix: "/c", URL: "u", Host: "h", ID: "i", IDs: []string{"j"}, Params: []string{"p"}, Headers: map[string]string{"X": ""},
			}},
		},
		Keys: []string{"\xff\x00"}, EdgesOnly: true, AfterWrite: true,
	}
}

func TestAPurgeCrossesWholeAndBringsItsAnswerBack(t *testing.T) {
	t.Parallel()
	older, newer := linked(t)
	newer.OnPurge(func(e *fleet.Entry) (int, error) {
		if !reflect.DeepEqual(e, fullEntry()) {
			return 0, errors.New("another purge")
		}
		return 3, nil
	})
	if matched, err := older.Purge(t.Context(), fullEntry()); matched != 3 || err != nil {
		t.Errorf("got %d, %v", matched, err)
	}
	if _, err := older.Purge(t.Context(), &fleet.Entry{EdgesOnly: true}); err == nil || err.Error() != "another purge" {
		t.Errorf("got %v", err)
	}
}

func TestAPurgeIsNotConfirmedByAProcessThatHangsOrExits(t *testing.T) {
	t.Parallel()
	older, newer := linked(t)
	impatient, giveUp := context.WithCancel(t.Context())
	actions := make(chan func(), 2)
	actions <- giveUp
	actions <- older.Close
	older.OnPurge(func(*fleet.Entry) (int, error) {
		(<-actions)()
		<-t.Context().Done()
		return 0, nil
	})
	if _, err := newer.Purge(impatient, fullEntry()); !errors.Is(err, context.Canceled) {
		t.Errorf("got %v", err)
	}
	if _, err := newer.Purge(t.Context(), fullEntry()); !errors.Is(err, ErrGone) {
		t.Errorf("got %v", err)
	}
}

func TestPurgesDoNotPileUpForAProcessThatReadsNothing(t *testing.T) { //nolint:paralleltest // it counts goroutines
	link, unread, err := newLinkEnds()
	if err != nil {
		t.Fatal(err)
	}
	defer closeAll(unread)
	defer link.Close()
	link.patience = time.Microsecond
	large, before := &fleet.Entry{Keys: []string{string(make([]byte, 64<<10))}}, runtime.NumGoroutine()
	for range 3 * maxUnsent {
		if _, err := link.Purge(t.Context(), large); err == nil {
			t.Fatal("a purge was confirmed")
		}
	}
	if more := runtime.NumGoroutine() - before; more > 10 {
		t.Errorf("%d goroutines were left behind", more)
	}
}

func TestAPurgeCrossesAfterItsSenderHasLeft(t *testing.T) {
	t.Parallel()
	older, newer := linked(t)
	applied := make(chan struct{}, 3*maxUnsent)
	older.OnPurge(func(*fleet.Entry) (int, error) {
		applied <- struct{}{}
		return 0, nil
	})
	left, leave := context.WithCancel(t.Context())
	leave()
	for range cap(applied) {
		_, _ = newer.Purge(left, fullEntry())
	}
	for n := range cap(applied) {
		select {
		case <-applied:
		case <-time.After(time.Minute):
			t.Fatalf("only %d purges have crossed", n)
		}
	}
}

func TestTheLastStepOfAProcessThatHasCrashedDoesNotComeOutOfTurn(t *testing.T) {
	t.Parallel()
	for range 40 {
		older, newer := linked(t)
		older.Say(Released)
		older.Close()
		<-newer.Gone()
		for _, step := range []Step{Released, Linked} {
			if err := newer.Await(t.Context(), step); !errors.Is(err, ErrGone) && err != nil {
				t.Fatal(err)
			}
		}
	}
}

// The file holds what the first version with upgrades sends. Every later one may have to replace that.
func TestTheMessagesOfEarlierVersionsAreUnderstood(t *testing.T) {
	t.Parallel()
	sent, err := os.ReadFile("testdata/messages.gob")
	if err != nil {
		t.Fatal(err)
	}
	decoder := gob.NewDecoder(bytes.NewReader(sent))
	for _, want := range []message{
		{Step: Prepared}, {Step: Released}, {Step: Ready}, {Step: Linked}, {Step: Serving},
		{Number: 1, Purge: fullEntry()}, {Number: 1, Matched: 2, Failure: "why"},
	} {
		var got message
		if err := decoder.Decode(&got); err != nil || !reflect.DeepEqual(got, want) {
			t.Errorf("got %+v and %v, want %+v", got, err, want)
		}
	}
}
