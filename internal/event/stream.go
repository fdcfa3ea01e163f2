// Package event is the one stream that tells what the edge does. Metrics, the access log, the
// monitor and explain all read it, and none of them can change what happens to a request.
//
// An event is delivered on the goroutine that publishes it, and often on several at once. Publishing
// allocates nothing, so an event and its strings and headers are valid only during the call.
package event

import (
	"slices"

	"github.com/esi-edge/edge/internal/httpcache"
)

// Topic is the subscribers to one kind of event.
type Topic[E any] struct{ subscribers []func(E) }

// Subscribe must be called before the topic's stream is in use. To listen to a stream that is,
// subscribe to a [Stream.Branch].
func (t *Topic[E]) Subscribe(subscriber func(E)) {
	t.subscribers = append(slices.Clip(t.subscribers), subscriber)
}

// Wanted reports whether anyone listens. The hit path asks before it builds an event.
func (t *Topic[E]) Wanted() bool { return len(t.subscribers) > 0 }

// Publish returns when every subscriber has.
func (t *Topic[E]) Publish(e E) {
	for _, subscriber := range t.subscribers {
		subscriber(e)
	}
}

// Stream has a topic for each event, in the order of a request's phases.
type Stream struct {
	// Route. AnsweredByRule has the status of an include that goes no further.
	AnsweredByRule Topic[int]

	// Look up. These come on hits too, so only a branch should listen to them.
	Probed Topic[Probed]
	Found  Topic[Found]
	Hit    Topic[Answered]

	// Fetch. Waiting is 1 when a request starts to wait for another's fetch, and -1 when it stops.
	Waiting Topic[int]
	Fetched Topic[Fetched]

	// Decide and store. NotStored follows a verdict against storing, and also a body that turns
	// out not to fit. Parsed is the length of a template. Obtained ends a request that was no hit.
	Decided   Topic[Decided]
	NotStored Topic[httpcache.Refusal]
	Parsed    Topic[int]
	Stored    Topic[Stored]
	Obtained  Topic[Answered]

	// Assemble and deliver. Included leaves out fresh hits, which Served counts. Planned is the
	// number of includes in a page that is remembered, and Compressed a compressor's input.
	Included     Topic[httpcache.Result]
	VariableRead Topic[VariableRead]
	Planned      Topic[int]
	Compressed   Topic[int]
	Served       Topic[*Served]

	// Features. Pushed is nil for a push that was stored, and KeepFreshBehind is the number of hot
	// responses that wait for their turn.
	Purged          Topic[Purged]
	PurgeAnswered   Topic[PurgeAnswered]
	Pushed          Topic[error]
	Preloaded       Topic[Preloaded]
	KeepFreshBehind Topic[int]
	LifetimeLearned Topic[LifetimeLearned]
	Piggybacked     Topic[PiggybackResult]
	AskedPeer       Topic[PeerResult]
	AnsweredPeer    Topic[PeerResult]
}

// Branch returns a stream for a single request. The stream's subscribers hear the branch too, and
// the branch's own hear nothing else.
func (s *Stream) Branch() *Stream { return new(*s) }
