package cluster

import (
	"errors"
	"fmt"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/esi-edge/edge/internal/fleet"
)

const (
	// maxBatch is how many records may share one Sync.
	maxBatch = 256
	// The broker's flow control keeps the records that are sent and not yet read below these.
	maxPendingBytes    = 128 << 20
	maxPendingMessages = 1 << 20
	maxFailureBytes    = 200
)

// A reader takes the log's records in order, and has them applied and acknowledged.
type reader struct {
	*session
	messages  chan *nats.Msg
	next      uint64 // the sequence that should come
	replayEnd uint64
	delivered uint64 // the broker's count, which skips only if a message was lost on the way

	owed []owedAck
	// mustSync is true if the batch has more than other nodes' heartbeats.
	mustSync bool
}

type owedAck struct {
	to fleet.NodeID
	ack
}

// newReader subscribes by hand: the client's ordered consumer would hide the gaps and
// restarts that a member must know of.
func (s *session) newReader(from uint64) (*reader, error) {
	r := &reader{session: s, messages: make(chan *nats.Msg, maxBatch), next: from, replayEnd: s.newest.Load()}
	inbox := s.conn.NewInbox()
	sub, err := s.conn.Subscribe(inbox, func(m *nats.Msg) {
		select {
		case r.messages <- m:
		case <-s.ctx.Done():
		}
	})
	if err == nil {
		err = sub.SetPendingLimits(maxPendingMessages, maxPendingBytes)
	}
	if err == nil {
		_, err = s.stream.CreatePushConsumer(s.ctx, jetstream.ConsumerConfig{
			DeliverSubject: inbox, DeliverPolicy: jetstream.DeliverByStartSequencePolicy, OptStartSeq: from,
			AckPolicy: jetstream.AckNonePolicy, MemoryStorage: true, Replicas: 1,
			// Flow control needs idle heartbeats. They are too rare to hide a silent log.
			FlowControl: true, IdleHeartbeat: 2 * s.opts.brokerTimeout(), InactiveThreshold: 2 * s.opts.brokerTimeout(),
		})
	}
	if err != nil {
		return nil, fmt.Errorf("subscribing to the log: %w", err)
	}
	return r, nil
}

func (r *reader) run() error {
	silence := time.NewTimer(r.opts.brokerTimeout())
	defer silence.Stop()
	for {
		select {
		case m := <-r.messages:
			if err := r.readBatch(m); err != nil {
				return err
			}
		case <-silence.C:
			if len(r.messages) == 0 {
				return fmt.Errorf("the log has been silent for %v", r.opts.brokerTimeout())
			}
		case <-r.ctx.Done():
			return nil
		}
		silence.Reset(r.opts.brokerTimeout())
	}
}

func (r *reader) readBatch(first *nats.Msg) error {
	err := r.read(first)
	for left := len(r.messages); left > 0 && err == nil && r.ctx.Err() == nil; left-- {
		err = r.read(<-r.messages)
	}
	if r.mustSync {
		r.acknowledge(r.follower.sync())
	}
	if r.next > r.replayEnd && !isClosed(r.replayed) {
		close(r.replayed)
	}
	return err
}

func (r *reader) read(m *nats.Msg) error {
	if m.Subject != r.subject("log") {
		return control(m)
	}
	meta, err := m.Metadata()
	if err != nil {
		return fmt.Errorf("reading the log: %w", err)
	}
	at := bookmarkOf(r.log, meta.Sequence.Stream, m.Data)
	r.delivered++
	if meta.Sequence.Consumer != r.delivered || at.Sequence < r.next {
		return errors.New("a record was lost or repeated on its way from the broker")
	}
	r.hearOf(at.Sequence + meta.NumPending)
	skipped, applied := at.Sequence > r.next, r.follower.position()
	r.next = at.Sequence + 1
	r.follower.noteRead(at)
	if skipped {
		r.outbox.restartRoster(at.Sequence, r.opts.Lease)
	}
	rec, err := decodeRecord(m.Data)
	r.outbox.observe(&rec, at.Position, rec.node == r.id)

	var counts []int
	switch {
	case at.Sequence == applied.Sequence && at != applied:
		return errors.New("the log has been replaced")
	case at.Sequence <= applied.Sequence:
		return nil // read only for its lease
	case skipped:
		// Some may be this node's, which only a new session stops waiting for.
		r.flush(at, "records have been removed from the log")
		return errors.New("records were removed from the log before this node read them")
	case err != nil:
		r.flush(at, fmt.Sprintf("record %d cannot be read: %v", at.Sequence, err))
	default:
		counts = r.follower.apply(&rec, at, rec.node == r.id)
	}
	r.follow(&rec, counts)
	return nil
}

func (r *reader) flush(at bookmark, why string) {
	r.follower.flush(at, why)
	r.mustSync = true
}

// follow does what a record asks for once it has been applied.
func (r *reader) follow(rec *record, counts []int) {
	own := rec.node == r.id
	switch rec.kind {
	case kindHeartbeat, kindLeave:
		if own {
			r.renewLease(rec.serial)
			r.mustSync = true
		}
	default:
		if rec.node != unknownMembers && (own || rec.kind.concerns(r.follower.tier)) {
			r.owed = append(r.owed, owedAck{rec.node, ack{node: r.id, tier: r.follower.tier, serial: rec.serial, counts: counts}})
			r.mustSync = true
		}
	}
}

func (r *reader) acknowledge(failure error) {
	for _, a := range r.owed {
		if failure != nil {
			a.failure = fmt.Sprintf("%.*s", maxFailureBytes, failure)
		}
		if a.to == r.id {
			r.outbox.confirm(&a.ack, true)
		} else {
			// Without it the sender waits for the lease to end.
			_ = r.conn.Publish(r.subjectOf("ack", a.to), a.encode())
		}
	}
	clear(r.owed)
	r.owed, r.mustSync = r.owed[:0], false
}

// control answers the broker's flow control, which asks whether everything sent so far has been read.
func control(m *nats.Msg) error {
	switch {
	case m.Header.Get("Status") != "100":
		return fmt.Errorf("the broker has stopped sending the log: %s", m.Header.Get("Description"))
	case m.Reply != "":
		return m.Respond(nil)
	}
	return nil
}
