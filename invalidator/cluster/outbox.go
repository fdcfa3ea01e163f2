package cluster

import (
	"cmp"
	"context"
	"encoding/binary"
	"errors"
	"math"
	"slices"
	"sync"

	"github.com/esi-edge/edge/internal/fleet"
	"github.com/esi-edge/edge/invalidator"
)

const (
	// maxOutboxBytes bounds the invalidations that wait, for the broker or for members.
	maxOutboxBytes = 64 << 20
	pieceOverhead  = 256
	// maxPieces keeps the time that a member needs for one record well below a lease.
	maxPieces = 512
)

var errBusy = errors.New("too many invalidations are waiting for the cluster")

// An outbox holds a node's invalidations from the call until every member is done with them.
type outbox struct {
	queued  chan struct{} // signals that the queue has grown
	emptied chan struct{} // signals that bytes has become zero

	mu     sync.Mutex
	queue  []*piece
	rounds map[uint64]*round // by the record's serial
	bytes  int
	down   error // what callers get while there is no session
	roster roster
}

// A purge is one call's invalidation.
type purge struct {
	soft    bool
	pieces  int // that are not done
	result  fleet.Result
	failure error

	answer   chan answer
	answered bool
}

type answer struct {
	result fleet.Result
	err    error
}

// A piece is a purge, or a part of one that is too large for a record.
type piece struct {
	*purge
	kind kind
	data []byte
	// again is true once it goes to the edges a second time, after so many applications have confirmed it.
	applications int
	again        bool
}

func (p *piece) size() int { return len(p.data) + pieceOverhead }

func newOutbox() *outbox {
	return &outbox{queued: make(chan struct{}, 1), emptied: make(chan struct{}, 1), rounds: map[uint64]*round{}}
}

func newPiece(e *fleet.Entry) *piece {
	p := &piece{kind: kindForAll, data: encodeEntry(e)}
	p.purge = &purge{soft: e.Message.Soft, pieces: 1, result: fleet.Result{Result: invalidator.Result{Nodes: math.MaxInt}}, answer: make(chan answer, 1)}
	if e.Scope != "" {
		p.kind = kindForApplications
	} else if e.EdgesOnly {
		p.kind = kindForEdges
	}
	return p
}

func everything() *fleet.Entry { return &fleet.Entry{Message: invalidator.Message{All: true}} }

func (p *purge) reply(result fleet.Result, err error) {
	if !p.answered {
		p.answered = true
		p.answer <- answer{result, err}
	}
}

func (p *purge) wait(ctx context.Context) (fleet.Result, error) {
	select {
	case a := <-p.answer:
		return a.result, a.err
	case <-ctx.Done():
		return fleet.Result{}, context.Cause(ctx)
	}
}

// add queues an entry even if the broker is down: nobody repeats what a visitor's POST has
// invalidated, and the other members would serve it again with their next lease.
func (o *outbox) add(e *fleet.Entry) *purge {
	p := newPiece(e)
	o.mu.Lock()
	defer o.mu.Unlock()
	if o.down != nil {
		p.reply(fleet.Result{}, o.down)
	}
	switch {
	case o.bytes+p.size() <= maxOutboxBytes:
		o.bytes += p.size()
		o.enqueue(p)
	case o.down == nil:
		p.reply(fleet.Result{}, errBusy)
	default:
		flush := newPiece(everything())
		o.queue, o.bytes = []*piece{flush}, flush.size()
	}
	return p.purge
}

func (o *outbox) enqueue(p *piece) {
	o.queue = append(o.queue, p)
	signal(o.queued)
}

func signal(c chan struct{}) {
	select {
	case c <- struct{}{}:
	default:
	}
}

// next begins a round with the oldest piece and as many of its kind as fit in a record of
// limit bytes. It returns false if nothing is waiting.
func (o *outbox) next(serial uint64, limit int) (rec record, ok bool) {
	const lengthBytes = binary.MaxVarintLen32
	room := limit - maxHeadBytes
	o.mu.Lock()
	defer o.mu.Unlock()
	for len(o.queue) > 0 && len(o.queue[0].data)+lengthBytes > room {
		o.splitFirst(room - lengthBytes)
	}
	if len(o.queue) == 0 || o.down != nil {
		return rec, false
	}
	r := &round{serial: serial, kind: o.queue[0].kind, confirmed: map[fleet.NodeID]fleet.Tier{}}
	o.queue = slices.DeleteFunc(o.queue, func(p *piece) bool {
		if p.kind != r.kind || len(p.data)+lengthBytes > room || len(r.pieces) == maxPieces {
			return false
		}
		room -= len(p.data) + lengthBytes
		r.pieces, rec.entries = append(r.pieces, p), append(rec.entries, p.data)
		return true
	})
	o.rounds[serial] = r
	rec.kind, rec.serial = r.kind, serial
	return rec, true
}

func (o *outbox) splitFirst(limit int) {
	whole := o.queue[0]
	e, _ := decodeEntry(whole.data) // this node has encoded it
	parts, err := splitEntry(e, limit)
	var pieces []*piece
	if err == nil {
		for _, data := range parts {
			p := &piece{whole.purge, whole.kind, data, whole.applications, whole.again}
			pieces, o.bytes = append(pieces, p), o.bytes+p.size()
		}
	}
	whole.pieces += len(pieces)
	o.queue = slices.Replace(o.queue, 0, 1, pieces...)
	o.retire(whole, math.MaxInt, err)
}

// retire removes a piece that so many nodes have confirmed. After a purge's last piece it answers the
// caller.
func (o *outbox) retire(p *piece, nodes int, failure error) {
	p.result.Nodes, p.failure = min(p.result.Nodes, nodes), cmp.Or(p.failure, failure)
	p.pieces--
	if p.pieces == 0 && p.failure != nil {
		p.reply(fleet.Result{}, p.failure)
	} else if p.pieces == 0 {
		p.reply(p.result, nil)
	}
	o.bytes -= p.size()
	if o.bytes == 0 {
		signal(o.emptied)
	}
}

// suspend fails every caller, and keeps their pieces for the next session. It returns how
// many there are.
func (o *outbox) suspend(cause error) int {
	o.mu.Lock()
	defer o.mu.Unlock()
	o.down = cause
	for _, r := range o.rounds {
		r.stopTimer()
		o.queue = append(o.queue, r.pieces...)
	}
	clear(o.rounds)
	for _, p := range o.queue {
		p.reply(fleet.Result{}, cause)
	}
	return len(o.queue)
}

func (o *outbox) resume() {
	o.mu.Lock()
	defer o.mu.Unlock()
	o.down = nil
	signal(o.queued)
}

// drain waits until nothing is left.
func (o *outbox) drain(ctx context.Context) {
	for ctx.Err() == nil {
		o.mu.Lock()
		empty := o.bytes == 0
		o.mu.Unlock()
		if empty {
			return
		}
		select {
		case <-o.emptied:
		case <-ctx.Done():
		}
	}
}
