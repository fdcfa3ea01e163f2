package cluster

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/esi-edge/edge/internal/fleet"
)

// A session is one connection to the broker, and ends at the first fault. The client's own
// reconnecting is off, because it would carry on with a log that may have been replaced.
type session struct {
	*Node
	follower *follower
	ctx      context.Context
	end      context.CancelCauseFunc

	conn       *nats.Conn
	js         jetstream.JetStream
	stream     jetstream.Stream
	log        uint64 // the stream's identity
	maxPayload int

	// replayed is closed when the reader has reached what was the log's end at the start.
	replayed  chan struct{}
	newest    atomic.Uint64 // the highest sequence heard of
	beat      atomic.Pointer[heartbeat]
	broadcast broadcasts
}

// holdSession returns why the session has ended, or has not begun.
func (n *Node) holdSession() (established bool, err error) {
	s := &session{Node: n, follower: n.follower.Load(), replayed: make(chan struct{})}
	s.broadcast.queue = make(chan []byte, maxBroadcasts)
	s.ctx, s.end = context.WithCancelCause(n.ctx)
	var running sync.WaitGroup
	r, err := s.open()
	if err != nil {
		s.end(err)
	} else {
		n.session.Store(s)
		n.outbox.resume()
		n.opts.Logger.Info("connected to the cluster", "cluster", n.opts.Name, "broker", s.conn.ConnectedAddr(), "node", fmt.Sprintf("%016x", n.id))
		for _, work := range []func() error{r.run, s.sendHeartbeats, s.sendInvalidations, s.sendBroadcasts} {
			running.Go(func() { s.end(work()) })
		}
	}
	<-s.ctx.Done()
	cause := context.Cause(s.ctx)
	n.session.Store(nil)
	n.outbox.suspend(fmt.Errorf("%w: %w", ErrUnavailable, cause))
	s.conn.Close()
	running.Wait()
	return err == nil, cause
}

func (s *session) open() (*reader, error) {
	if err := s.connect(); err != nil {
		return nil, err
	}
	if err := s.openStream(); err != nil {
		return nil, fmt.Errorf("opening the stream %s: %w", s.opts.Name, err)
	}
	from, err := s.findPlace()
	if err != nil {
		return nil, fmt.Errorf("finding this node's place in the log: %w", err)
	}
	if err := s.subscribeToAcks(); err != nil {
		return nil, err
	}
	if err := s.subscribeToPeers(); err != nil {
		return nil, err
	}
	return s.newReader(from)
}

func (s *session) connect() (err error) {
	d := &dialer{ctx: s.ctx, timeout: s.opts.brokerTimeout()}
	s.conn, err = nats.Connect(s.opts.URL, append(slices.Clip(s.security),
		nats.Name(fmt.Sprintf("%s %016x", s.opts.Name, s.id)), nats.CustomInboxPrefix(s.subject("inbox")),
		nats.NoReconnect(), nats.SetCustomDialer(d), nats.SkipHostLookup(), nats.Timeout(d.timeout),
		nats.ClosedHandler(func(c *nats.Conn) {
			s.end(fmt.Errorf("the connection has closed: %w", cmp.Or(c.LastError(), io.EOF)))
		}),
		nats.ErrorHandler(func(_ *nats.Conn, _ *nats.Subscription, err error) {
			// The reader notices what it has lost, and other messages may be.
			if !errors.Is(err, nats.ErrSlowConsumer) {
				s.end(err)
			}
		}),
	)...)
	if errors.Is(err, nats.ErrNoServers) && d.failure != nil {
		return d.failure
	}
	if err != nil {
		return err
	}
	s.js, err = jetstream.New(s.conn, jetstream.WithDefaultTimeout(s.opts.brokerTimeout()))
	return err
}

// A dialer makes connections that close with its context, so that nothing blocked on a
// silent broker outlasts a session.
type dialer struct {
	ctx     context.Context
	timeout time.Duration
	failure error // which the client would hide
}

func (d *dialer) Dial(network, address string) (net.Conn, error) {
	conn, err := (&net.Dialer{Timeout: d.timeout}).DialContext(d.ctx, network, address)
	if err != nil {
		d.failure = err
		return nil, err
	}
	context.AfterFunc(d.ctx, func() { conn.Close() })
	return conn, nil
}

func (s *session) subject(name string) string { return s.opts.Name + "." + name }

func (s *session) subjectOf(name string, node fleet.NodeID) string {
	return fmt.Sprintf("%s.%s.%016x", s.opts.Name, name, node)
}

// write appends a record to the log.
func (s *session) write(rec record) error {
	rec.log, rec.node, rec.tier = s.log, s.id, s.follower.tier
	if rec.serial == 0 {
		rec.serial = s.serials.Add(1)
	}
	// Before findPlace the roster may be another log's.
	if s.session.Load() == s {
		rec.horizon = s.outbox.vouch()
	}
	stored, err := s.js.Publish(s.ctx, s.subject("log"), rec.encode(), jetstream.WithRetryAttempts(0))
	if err != nil {
		return fmt.Errorf("writing to the log: %w", err)
	}
	s.hearOf(stored.Sequence)
	return nil
}

func (s *session) hearOf(sequence uint64) {
	for known := s.newest.Load(); sequence > known && !s.newest.CompareAndSwap(known, sequence); {
		known = s.newest.Load()
	}
}

// sendInvalidations has one record in flight, so those that come meanwhile share the next.
func (s *session) sendInvalidations() error {
	for {
		if rec, ok := s.outbox.next(s.serials.Add(1), s.maxPayload); ok {
			if err := s.write(rec); err != nil {
				return err
			}
			continue
		}
		select {
		case <-s.outbox.queued:
		case <-s.ctx.Done():
			return nil
		}
	}
}

func (s *session) subscribeToAcks() error {
	_, err := s.conn.Subscribe(s.subjectOf("ack", s.id), func(m *nats.Msg) {
		if a, err := decodeAck(m.Data); err == nil {
			s.outbox.confirm(&a, false)
		}
	})
	return err
}
