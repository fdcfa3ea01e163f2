package origin

import (
	"context"
	"errors"
	"time"

	"github.com/esi-edge/edge/fragcache"
	"github.com/esi-edge/edge/internal/fleet"
	"github.com/esi-edge/edge/internal/wire"
)

// Sharing says whether the processes of a [Cluster] give each other the values that they have
// cached. Set it on a policy, a command or a map. Invalidations reach every process in any case.
//
// A shared value never outlives a purge. It carries the position in the cluster's log at which it
// was valid, and is refused if a later invalidation matches it.
//
// Values are sent outside that log and may be lost, which costs a miss. One is dropped if it is
// larger than the broker's max_payload (1 MiB by default), or if 4,096 messages or 16 MiB are
// already waiting.
//
// Pages are sent as they are. Command results and map values are sent as JSON. A value that JSON
// would change, for example by dropping an unexported field, stays in its process, and
// [Options.OnError] is told of the first such value. Results with a verifier or a notifier's watch
// also stay, as do a chain's steps. Processes exchange values only if they have the same policies
// and [Options.Version].
//
// Anyone who can read from the broker sees the shared values and their keys, including any session
// cookie in a key.
type Sharing uint8

// The sharing policies.
const (
	// NotShared, the default, keeps each value in the process that made it. Use it for values that
	// are cheap, or that are read where they are made.
	NotShared Sharing = iota
	// Push sends each new value to every other process. Use it for values that are costly and are
	// read everywhere.
	Push
	// PushPull sends only the key. On a miss, a process asks the one that has the value, and waits
	// for up to 250 ms. [Map.Get] does not ask. Use it for values that are large, or are read in
	// few places.
	PushPull
)

var errUnknownSharing = errors.New("its Sharing is none of NotShared, Push and PushPull")

const (
	// maxOfferBytes bounds the table of which process has which key.
	maxOfferBytes = 8 << 20
	// pullTimeout is how long a miss waits for a peer before it makes the value itself.
	pullTimeout = 250 * time.Millisecond
)

// envelope is a message between peers. Without a payload it offers a key, or asks for it.
type envelope struct {
	scope, key string
	payload    []byte
}

func (c *Cache) seal(e envelope) []byte {
	var w wire.Writer
	w.String(c.scheme)
	w.String(e.scope)
	w.String(e.key)
	return append(w, e.payload...)
}

// peerStore is a store, as peers see it.
type peerStore interface {
	receive(key string, payload []byte)
	answer(key string) (payload []byte)
}

// open returns no store for a message from another version, or for a map that is not here.
func (c *Cache) open(data []byte) (peerStore, envelope) {
	r := wire.NewReader(data)
	scheme := string(r.Bytes())
	e := envelope{string(r.Bytes()), string(r.Bytes()), r.Rest()}
	if r.Err() != nil || scheme != c.scheme {
		return nil, e
	}
	c.invalidating.RLock()
	defer c.invalidating.RUnlock()
	if e.scope == "" {
		return c.results, e
	}
	for _, m := range c.maps {
		if m.scope() == e.scope {
			return m.forPeers(), e
		}
	}
	return nil, e
}

func offerKey(scope, key string) string {
	var w wire.Writer
	w.String(scope)
	return string(w) + key
}

func (m member) Receive(from fleet.NodeID, data []byte) {
	switch s, e := m.cache.open(data); {
	case s == nil:
	case len(e.payload) > 0:
		s.receive(e.key, e.payload)
	default:
		offers := m.cache.offers
		_, _ = offers.Put(offers.Stamp(), &fragcache.Item[fleet.NodeID]{Key: offerKey(e.scope, e.key), Value: from, Cost: time.Millisecond})
	}
}

func (m member) Answer(question []byte) []byte {
	if s, e := m.cache.open(question); s != nil {
		return s.answer(e.key)
	}
	return nil
}

// share tells the peers of an item that has been stored with a stamp.
func (s *store[V]) share(stamp fragcache.Stamp, item *fragcache.Item[*cell[V]]) {
	c := item.Value
	if s.cache.log == nil || c.sharing == NotShared || !c.form.isPortable() {
		return
	}
	e := envelope{scope: s.scope, key: item.Key}
	if c.sharing == Push {
		at := s.cache.log.Applied()
		if s.entries.Judge(stamp, item) != fragcache.Valid {
			return
		}
		e.payload = c.packForPeer(at)
		if e.payload == nil {
			return
		}
	}
	s.cache.log.Broadcast(s.cache.seal(e))
}

// packForPeer packs a cell that is valid at a position, or returns nil if it cannot be encoded.
//
// Several entries of the log can have one position. So at must come from [fleet.Log.Applied], which
// moves only after the last of them, and must be read before the cell is found valid.
func (c *cell[V]) packForPeer(at fleet.Position) []byte {
	body, err := c.pack()
	if err != nil {
		return nil
	}
	var w wire.Writer
	w.Uint(at.Log)
	w.Uint(at.Sequence)
	w.Duration(time.Until(c.expires))
	w.Bytes(c.place.pack())
	return append(w, body...)
}

func (s *store[V]) answer(key string) []byte {
	at := s.cache.log.Applied()
	c := s.get(key)
	if c == nil || c.sharing == NotShared || !c.form.isPortable() {
		return nil
	}
	return c.packForPeer(at)
}

func (s *store[V]) receive(key string, payload []byte) { s.take(key, payload) }

// take stores a peer's value and returns it, unless an invalidation may have overtaken it.
func (s *store[V]) take(key string, payload []byte) *fragcache.Item[*cell[V]] {
	r := wire.NewReader(payload)
	at, remaining := fleet.Position{Log: r.Uint(), Sequence: r.Uint()}, r.Duration()
	c, size, err := s.unpack(r.Bytes(), r.Rest())
	if err != nil {
		return nil
	}
	// The expiry time allows for the transfer. The remaining duration is the bound if this clock is
	// behind the sender's.
	if !c.expires.IsZero() {
		remaining = min(remaining, time.Until(c.expires))
		c.expires = time.Now().Add(remaining)
		if remaining <= 0 {
			return nil
		}
	}
	item := s.itemOf(key, c)
	if stamp, known := s.stampAt(at); !known || !s.put(stamp, item, size) {
		return nil
	}
	return item
}

func (s *store[V]) stampAt(at fleet.Position) (_ fragcache.Stamp, known bool) {
	s.cache.invalidating.RLock()
	defer s.cache.invalidating.RUnlock()
	return s.history.stampAt(at, s.cache.position(), s.entries.Stamp())
}

// pull gets a key's value from the peer that has offered it, or returns nil.
func (s *store[V]) pull(ctx context.Context, j *job[V]) *fragcache.Item[*cell[V]] {
	c := s.cache
	if j.sharing != PushPull || c.log == nil {
		return nil
	}
	offer := c.offers.Get(offerKey(s.scope, j.key), time.Now())
	if offer == nil {
		return nil
	}
	ctx, cancel := context.WithTimeout(ctx, pullTimeout)
	defer cancel()
	payload, err := c.log.Ask(ctx, offer.Value(), c.seal(envelope{scope: s.scope, key: j.key}))
	if err != nil || len(payload) == 0 {
		c.offers.Remove(offer)
		return nil
	}
	return s.take(j.key, payload)
}
