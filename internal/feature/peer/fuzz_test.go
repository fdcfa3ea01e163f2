package peer

import (
	"bytes"
	"net/netip"
	"reflect"
	"testing"
	"time"

	"github.com/esi-edge/edge/internal/engine"
	"github.com/esi-edge/edge/internal/fleet"
	"github.com/esi-edge/edge/internal/httpmsg"
	"github.com/esi-edge/edge/internal/store"
	"github.com/esi-edge/edge/internal/upstream"
)

// FuzzMessages checks that whatever is taken for a message is the same once written and read again.
func FuzzMessages(f *testing.F) {
	at, header := fleet.Position{Log: 7, Sequence: 9}, httpmsg.Header{{Name: "Cookie", Value: " a=\xff"}}
	r := &engine.Owned{Margin: time.Second, Expected: 200}
	r.Kind, r.For, r.Host, r.Target, r.Header, r.Client = engine.Preload, engine.Include, "shop.example", "/a?b", header, netip.IPv6Loopback()
	f.Add((&question{likeness: "alike", after: fleet.Mark{Position: at, Hash: 11}, request: r}).encode())
	f.Add((&answer{at: at, Relayed: &engine.Relayed{Response: &upstream.Response{Status: 200, Header: header}}}).encode())
	f.Add((&answer{at: at, born: -time.Minute, Relayed: &engine.Relayed{Stored: &engine.Stored{
		Head: store.NewHead(&store.Description{Status: 200, Header: header, Shared: true}), IDs: []string{"a"}, Key: "key",
	}}}).encode())
	f.Add([]byte(advert{"10.0.0.1:8082", "alike"}.encode()))
	f.Fuzz(func(t *testing.T, message []byte) {
		if q, err := decodeQuestion(message); err == nil {
			if again, err := decodeQuestion(q.encode()); err != nil || !reflect.DeepEqual(again, q) {
				t.Errorf("the question %+v has become %+v, %v", q, again, err)
			}
		}
		if a, _, err := readAnswer(bytes.NewReader(message)); err == nil {
			if again, _, err := readAnswer(bytes.NewReader(a.encode())); err != nil || !bytes.Equal(again.encode(), a.encode()) {
				t.Errorf("the answer %+v has become %+v, %v", a, again, err)
			}
		}
		if a := decodeAdvert(string(message)); decodeAdvert(a.encode()) != a {
			t.Errorf("the advert %q has changed", a)
		}
	})
}
