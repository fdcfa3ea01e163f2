package cluster

import (
	"crypto/rand"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/cespare/xxhash/v2"
	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"
)

// descriptionPrefix is followed by random text, which tells a stream from an earlier one of
// the same name.
const descriptionPrefix = "edge invalidation log "

// openStream creates the stream if it is missing, and never changes one.
func (s *session) openStream() (err error) {
	want := jetstream.StreamConfig{
		Name: s.opts.Name, Description: descriptionPrefix + rand.Text(), Subjects: []string{s.subject("log")},
		Storage: jetstream.FileStorage, MaxAge: s.opts.Retention, MaxBytes: s.opts.MaxBytes, Replicas: s.opts.Replicas,
	}
	s.stream, err = s.js.Stream(s.ctx, want.Name)
	if errors.Is(err, jetstream.ErrStreamNotFound) {
		s.stream, err = s.js.CreateStream(s.ctx, want)
	}
	if errors.Is(err, jetstream.ErrStreamNameAlreadyInUse) {
		s.stream, err = s.js.Stream(s.ctx, want.Name)
	}
	if errors.Is(err, nats.ErrNoResponders) || errors.Is(err, jetstream.ErrJetStreamNotEnabled) {
		return errors.New("the broker runs without JetStream: start it with -js")
	}
	if lacksRoom(err) {
		return fmt.Errorf("the broker has no room for a log of %d MiB: lower cluster_log_size (MaxBytes in Go), "+
			"or raise the broker's max_file_store or its account's limits: %w", want.MaxBytes>>20, err)
	}
	if err != nil {
		return err
	}
	info := s.stream.CachedInfo()
	have := &info.Config
	if !slices.Equal(have.Subjects, want.Subjects) || have.Retention != jetstream.LimitsPolicy || have.Discard != jetstream.DiscardOld {
		return fmt.Errorf("it is not a log of the subject %s that discards its oldest messages: choose another name for the cluster", want.Subjects[0])
	}
	if have.NoAck || have.PersistMode == jetstream.AsyncPersistMode {
		return errors.New("it does not confirm that it has stored a message: make it without no_ack and persist_mode async")
	}
	// With this set, as NATS's own tool does, the client reads single messages from any replica.
	// One that is behind would pass for a lost end of the log, and empty every cache.
	have.AllowDirect = false
	if have.MaxAge != want.MaxAge || have.MaxBytes != want.MaxBytes || have.Replicas != want.Replicas {
		s.opts.Logger.Warn("the cluster's stream already exists with other settings, which are left unchanged",
			"retention", have.MaxAge, "bytes", have.MaxBytes, "replicas", have.Replicas)
	}
	s.log, s.maxPayload = identity(info), int(s.conn.MaxPayload())
	if have.MaxMsgSize > 0 {
		s.maxPayload = min(s.maxPayload, int(have.MaxMsgSize))
	}
	// A record that is a large part of the log would push out every member's position.
	if have.MaxBytes > 0 {
		s.maxPayload = int(min(int64(s.maxPayload), have.MaxBytes/4))
	}
	return nil
}

// JetStream's codes for a stream that is too large, which its client does not name.
const (
	codeNoSuitablePeers   jetstream.ErrorCode = 10005
	codeStorageExceeded   jetstream.ErrorCode = 10047
	codeStreamSizeTooHigh jetstream.ErrorCode = 10122
)

// lacksRoom reports whether the broker has refused to reserve a stream's whole size.
func lacksRoom(err error) bool {
	refusal, ok := errors.AsType[*jetstream.APIError](err)
	if !ok {
		return false
	}
	code := refusal.ErrorCode
	return code == codeStorageExceeded || code == codeStreamSizeTooHigh ||
		code == codeNoSuitablePeers && strings.Contains(refusal.Description, "insufficient storage")
}

// identity prefers the description, since a broker's restart can shift the time of creation.
func identity(info *jetstream.StreamInfo) uint64 {
	if strings.HasPrefix(info.Config.Description, descriptionPrefix) {
		return xxhash.Sum64String(info.Config.Description) | 1
	}
	return uint64(info.Created.UnixNano()) | 1
}

// findPlace makes the member's position one that the log has, by a flush if need be. It
// returns where to read from: no later than that, and early enough to learn of every lease.
func (s *session) findPlace() (from uint64, err error) {
	last, err := s.lastMessage()
	if err != nil {
		return 0, err
	}
	s.hearOf(last.Sequence)
	loss, err := s.checkPosition(last.Sequence)
	if err != nil {
		return 0, err
	}
	if loss != "" {
		s.lease.end()
		s.follower.flush(bookmarkOf(s.log, last.Sequence, last.Data), string(loss))
	}
	if loss == lostTail {
		// A member that had not read the lost records cannot know of them.
		s.outbox.add(everything())
	}
	from = s.follower.position().Sequence
	if loss == "" && s.outbox.hasRead(from) {
		return from, nil
	}
	if rec, _ := decodeRecord(last.Data); rec.log == s.log && rec.horizon > 0 {
		from = min(from, max(rec.horizon, s.stream.CachedInfo().State.FirstSeq))
	}
	s.outbox.restartRoster(from, s.opts.Lease)
	return from, nil
}

// lastMessage writes one if the log is empty, so that there is always a position to take.
func (s *session) lastMessage() (*jetstream.RawStreamMsg, error) {
	last, err := s.stream.GetLastMsgForSubject(s.ctx, s.subject("log"))
	if !errors.Is(err, jetstream.ErrMsgNotFound) {
		return last, err
	}
	if err := s.write(record{kind: kindLeave}); err != nil {
		return nil, err
	}
	return s.stream.GetLastMsgForSubject(s.ctx, s.subject("log"))
}

// A loss says why a member cannot resume the log from its saved position.
type loss string

const (
	otherLog      loss = "the broker's purge log is not the one that this node was reading"
	pastRetention loss = "the broker has discarded purges that this node has not read"
	lostTail      loss = "the broker has lost the end of the log"
)

func (s *session) checkPosition(last uint64) (loss, error) {
	at := s.follower.position()
	switch {
	case at.Log != s.log:
		return otherLog, nil
	case at.Sequence > last:
		return lostTail, nil
	}
	there, err := s.stream.GetMsg(s.ctx, at.Sequence)
	switch {
	case errors.Is(err, jetstream.ErrMsgNotFound):
		return pastRetention, nil
	case err != nil:
		return "", err
	case bookmarkOf(s.log, there.Sequence, there.Data) != at:
		return lostTail, nil
	}
	return "", nil
}
