package handover

import (
	"context"
	"encoding/gob"
	"errors"
	"fmt"
	"net"
	"sync"
	"sync/atomic"
	"time"

	"github.com/esi-edge/edge/internal/fleet"
)

// Step is a stage of a handover. The two processes take turns.
type Step int

// The steps, in order. The next version of edge must understand these numbers.
const (
	// Prepared: the new process has its sockets and a valid configuration.
	Prepared Step = 1
	// Released: the old process has closed the disk tier.
	Released Step = 2
	// Ready: the new process has a cache, and takes purges.
	Ready Step = 3
	// Linked: the old process shares its purges, so the new one may answer visitors.
	Linked Step = 4
	// Serving: the new process accepts connections, so the old one may stop.
	Serving Step = 5
)

// message is a step, a purge, or the answer to a purge. It travels as a gob, which goes by the names
// of these fields and of a [fleet.Entry]'s. So the next version must keep those.
type message struct {
	Step Step
	// Number pairs a purge with its answer.
	Number  uint64
	Purge   *fleet.Entry
	Matched int
	Failure string
}

// ErrGone means that the other process has exited, or answers no more requests.
var ErrGone = errors.New("the other process has exited")

// These bound what a process that hangs can cost the other.
const (
	purgePatience = 10 * time.Second
	maxUnsent     = 256
)

// Link joins the old and the new process for as long as both run.
type Link struct {
	// Packets is for the QUIC packets that one process reads for the other.
	Packets *net.UnixConn

	conn     *net.UnixConn
	steps    chan Step
	said     atomic.Int64 // the last Step
	unsent   chan *message
	patience time.Duration
	gone     chan struct{}

	writing sync.Mutex
	encoder *gob.Encoder

	mu      sync.Mutex
	apply   func(*fleet.Entry) (int, error)
	number  uint64
	waiting map[uint64]chan message
}

func newLink(conn, packets *net.UnixConn) *Link {
	l := &Link{
		Packets: packets, conn: conn, steps: make(chan Step, Serving), gone: make(chan struct{}),
		unsent: make(chan *message, maxUnsent), patience: purgePatience,
		encoder: gob.NewEncoder(conn), waiting: map[uint64]chan message{},
	}
	go l.read()
	go l.sendPurges()
	return l
}

func (l *Link) read() {
	defer close(l.gone)
	decoder := gob.NewDecoder(l.conn)
	for {
		var m message
		if err := decoder.Decode(&m); err != nil {
			return
		}
		l.mu.Lock()
		apply, answer := l.apply, l.waiting[m.Number]
		l.mu.Unlock()
		switch {
		case m.Step != 0:
			l.steps <- m.Step
		case m.Purge != nil:
			// The sender has one at most for each request that it is answering.
			go l.answer(&m, apply)
		case answer != nil:
			answer <- m
		}
	}
}

func (l *Link) answer(m *message, apply func(*fleet.Entry) (int, error)) {
	reply := message{Number: m.Number}
	var err error
	if reply.Matched, err = apply(m.Purge); err != nil {
		reply.Failure = err.Error()
	}
	l.send(&reply)
}

// send reports no error, since a link that cannot be written cannot be read either.
func (l *Link) send(m *message) {
	l.writing.Lock()
	defer l.writing.Unlock()
	_ = l.encoder.Encode(m)
}

// sendPurges blocks while the other process hangs. What waits is still due when that wakes up.
func (l *Link) sendPurges() {
	for {
		select {
		case m := <-l.unsent:
			l.send(m)
		case <-l.gone:
			return
		}
	}
}

// Say tells the other process that a step is done.
func (l *Link) Say(step Step) {
	l.said.Store(int64(step))
	l.send(&message{Step: step})
}

// HasSaid reports whether this process has got as far as a step.
func (l *Link) HasSaid(step Step) bool { return Step(l.said.Load()) >= step }

// Await returns once the other process has done a step.
func (l *Link) Await(ctx context.Context, step Step) error {
	select {
	case <-l.gone:
		return ErrGone // or a step that an earlier call has left unread would come out of turn
	default:
	}
	select {
	case said := <-l.steps:
		if said != step {
			return fmt.Errorf("the other process is at step %d of the handover, and this one at %d", said, step)
		}
		return nil
	case <-l.gone:
		return ErrGone
	case <-ctx.Done():
		return context.Cause(ctx)
	}
}

// OnPurge has the other process's purges applied. It must come before [Ready] or [Linked] is said.
func (l *Link) OnPurge(apply func(*fleet.Entry) (matched int, _ error)) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.apply = apply
}

// Purge returns once the other process has applied a purge.
func (l *Link) Purge(ctx context.Context, e *fleet.Entry) (matched int, _ error) {
	answer := make(chan message, 1)
	l.mu.Lock()
	l.number++
	number := l.number
	l.waiting[number] = answer
	l.mu.Unlock()
	defer func() {
		l.mu.Lock()
		defer l.mu.Unlock()
		delete(l.waiting, number)
	}()

	overdue := time.After(l.patience)
	// The purge is due even if its sender has left, so ctx counts only once it is on its way.
	select {
	case l.unsent <- &message{Number: number, Purge: e}:
	case <-l.gone:
		return 0, ErrGone
	case <-overdue:
		return 0, l.silence()
	}
	select {
	case m := <-answer:
		if m.Failure != "" {
			return m.Matched, errors.New(m.Failure)
		}
		return m.Matched, nil
	case <-l.gone:
		return 0, ErrGone
	case <-ctx.Done():
		return 0, context.Cause(ctx)
	case <-overdue:
		return 0, l.silence()
	}
}

func (l *Link) silence() error {
	return fmt.Errorf("the other process has not answered within %v", l.patience)
}

// Gone is closed when the link has ended.
func (l *Link) Gone() <-chan struct{} { return l.gone }

// Close tells the other process that this one answers no more requests.
func (l *Link) Close() {
	l.conn.Close()
	l.Packets.Close()
	<-l.gone
}
