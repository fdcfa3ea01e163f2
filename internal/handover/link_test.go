//go:build unix

package handover

import (
	"bytes"
	"context"
	"encoding/gob"
	"errors"
	"os"
	"reflect"
	"testing"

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
