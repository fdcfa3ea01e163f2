package cluster

import (
	"encoding/hex"
	"fmt"
	"reflect"
	"slices"
	"testing"
	"time"

	"github.com/esi-edge/edge/internal/fleet"
	"github.com/esi-edge/edge/invalidator"
)

func fullEntry() fleet.Entry {
	return fleet.Entry{Scope: "s", Keys: []string{"k", "\x00"}, Message: invalidator.Message{
		IDs: []string{"i"}, URLs: []string{"/\xff"}, Prefixes: []string{"/p"}, All: true, Soft: true, RemovalTTL: 9,
		Patterns: []invalidator.Pattern{{
			Prefix: "/q", IDs: []string{"j"}, URL: "u", Host: "h", Params: []string{"a=1"}, ID: "d", Headers: map[string]string{"A": "1", "B": "2"},
		}},
	}}
}

func TestEveryFieldOfAnEntryIsCarried(t *testing.T) {
	want := fullEntry()
	want.AfterWrite = true // a version that ignores it purges more, so it needs no new kind
	for _, part := range []any{want, want.Message, want.Message.Patterns[0]} {
		for field, value := range reflect.ValueOf(part).Fields() {
			if value.IsZero() && field.Name != "EdgesOnly" && field.Name != "From" { // which are in its record's head
				t.Errorf("%s is new: carry it in a new kind of record, and add it to this test", field.Name)
			}
		}
	}
	if got, err := decodeEntry(encodeEntry(&want)); err != nil || !reflect.DeepEqual(got, want) {
		t.Errorf("got %+v, %v", got, err)
	}
}

// Nodes of several versions share a log, so these bytes must not change.
func TestFormatIsStable(t *testing.T) {
	e := fullEntry()
	purge := record{kind: kindForAll, log: 1, node: 2, tier: fleet.Edge, serial: 3, horizon: 4, entries: [][]byte{encodeEntry(&e)}}
	beat := record{kind: kindHeartbeat, log: 1, node: 2, tier: fleet.Application, serial: 3, horizon: 4, lease: 2 * time.Second}
	advertising := beat
	advertising.advert = "a"
	done := ack{node: 2, tier: fleet.Edge, serial: 3, failure: "f", counts: []int{5, 6}}
	const entry = "0309017301016901022fff01022f7002016b0100022f7101750168016401016a0103613d31020141014201310132"
	for want, data := range map[string][]byte{
		"0301020103042e" + entry: purge.encode(),
		"01010202030408":         beat.encode(),
		"010102020304080161":     advertising.encode(),
		"02010301660506":         done.encode(),
		"010203":                 bookmark{Position: fleet.Position{Log: 1, Sequence: 2}, Hash: 3}.encode(),
	} {
		expect(t, "the bytes", hex.EncodeToString(data), want)
	}
}

func TestSplitKeepsEverySelector(t *testing.T) {
	numbered := func(prefix string) (list []string) {
		for i := range 50 {
			list = append(list, fmt.Sprint(prefix, i))
		}
		return list
	}
	list := func(e fleet.Entry) []string {
		all := slices.Concat(e.Keys, e.Message.IDs, e.Message.URLs, e.Message.Prefixes)
		for _, p := range e.Message.Patterns {
			for _, id := range p.IDs {
				all = append(all, p.Prefix+" "+id)
			}
		}
		return all
	}
	whole := fleet.Entry{Scope: "s", Keys: numbered("k"), Message: invalidator.Message{
		IDs: numbered("i"), URLs: numbered("/u"), Prefixes: numbered("/p"), Soft: true, RemovalTTL: 3,
		Patterns: []invalidator.Pattern{{Prefix: "/a", IDs: numbered("a")}, {Prefix: "/b", IDs: numbered("b")}},
	}}
	pieces, err := splitEntry(whole, 64)
	must(t, err)
	var got []string
	for _, data := range pieces {
		e, err := decodeEntry(data)
		must(t, err)
		if len(data) > 64 || validateEntry(&e) != nil || e.Scope != "s" || !e.Message.Soft || e.Message.RemovalTTL != 3 {
			t.Errorf("a piece of %d bytes is %+v", len(data), e)
		}
		got = append(got, list(e)...)
	}
	if !slices.Equal(slices.Sorted(slices.Values(got)), slices.Sorted(slices.Values(list(whole)))) {
		t.Errorf("the pieces select %q", got)
	}
}

func FuzzDecode(f *testing.F) {
	e := fullEntry()
	f.Add(encodeEntry(&e))
	f.Add((&record{kind: kindForAll, node: 1, entries: [][]byte{encodeEntry(&e)}}).encode())
	f.Fuzz(func(t *testing.T, data []byte) {
		_, _ = decodeRecord(data)
		_, _ = decodeAck(data)
		if e, err := decodeEntry(data); err == nil {
			if again, err := decodeEntry(encodeEntry(&e)); err != nil || !reflect.DeepEqual(again, e) {
				t.Errorf("%+v came back as %+v, %v", e, again, err)
			}
		}
	})
}
