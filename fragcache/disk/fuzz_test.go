package disk

import (
	"bytes"
	"reflect"
	"testing"
	"time"

	"github.com/esi-edge/edge/internal/cold"
)

func FuzzRecords(f *testing.F) {
	at := time.Unix(1_800_000_000, 5).UTC()
	f.Add((&head{Record: cold.Record{Serial: 7, BodyBytes: 3, ViaBytes: 1, Expires: at, Name: "/a", IDs: []string{"a", "b"}}, size: 90}).encode(), uint16(9))
	f.Add((&terms{map[string]uint64{"s": 1}, []staleBefore{{2, at}}, true}).encode(), uint16(0))
	f.Add((&state{run: 1, next: 300}).encode(), uint16(70))
	f.Fuzz(func(t *testing.T, content []byte, bit uint16) {
		key := []byte{stateSpace}
		stored := checksummed(key, content)
		if got, err := verified(key, stored); err != nil || !bytes.Equal(got, content) {
			t.Errorf("it came back as %q, %v", got, err)
		}
		stored[int(bit/8)%len(stored)] ^= 1 << (bit % 8)
		if _, err := verified(key, stored); err == nil {
			t.Error("a flipped bit went unnoticed")
		}

		if h, err := decodeHead(content); err == nil {
			if again, err := decodeHead(h.encode()); err != nil || !reflect.DeepEqual(again, h) || len(h.indexKeys()) < len(h.IDs) {
				t.Errorf("%+v came back as %+v, %v", h, again, err)
			}
		}
		var s, sameState state
		if s.decode(content) == nil && (sameState.decode(s.encode()) != nil || sameState != s) {
			t.Errorf("%+v came back as %+v", s, sameState)
		}
		var all, sameTerms terms
		if all.decode(content) == nil && (sameTerms.decode(all.encode()) != nil || !reflect.DeepEqual(sameTerms, all)) {
			t.Errorf("%+v came back as %+v", all, sameTerms)
		}
	})
}
