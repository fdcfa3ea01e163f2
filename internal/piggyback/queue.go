// Package piggyback keeps the tokens of stored responses in the order in which they are
// due for validation, until a request to their origin can carry them.
package piggyback

import (
	"container/heap"
	"sync"
	"time"
)

// Destination tells which requests can carry a token: those to one origin, for one host.
type Destination struct{ Origin, Host string }

// Candidate is a stored response that can be validated by sending its token with another request.
type Candidate struct {
	To Destination
	// Key is the entry's, and Via that of the record which leads to it, if there is one.
	Key, Via string
	Token    string
	Due      time.Time
	// Attempts counts the requests that have carried its token since the response was fetched.
	Attempts int
}

// MaxAttempts limits how often one fetched response is validated, so that a response which nobody
// reads is not renewed for ever. One request has room for more tokens than this, so each fetch
// can carry more than it adds to the queue.
const MaxAttempts = 16

// The memory of a candidate beside its strings, and of a heap, each with its place in a map.
const (
	candidateBytes = 208
	heapBytes      = 128
)

// size counts a heap for each candidate, since visitors may name a new host each time.
func (c *Candidate) size() int64 {
	return candidateBytes + heapBytes + int64(len(c.Key)+len(c.Via)+len(c.Token)+len(c.To.Host))
}

// listingBytes is what a token adds to a header: quotes, a comma and a space.
const listingBytes = len(`"", `)

// Queue holds at most one candidate for each key. It is safe for concurrent use.
type Queue struct {
	mu              sync.Mutex
	bytes, maxBytes int64
	byKey           map[string]*queued
	heaps           map[Destination]*dueHeap
}

// NewQueue returns a queue that drops candidates at random to stay within maxBytes.
func NewQueue(maxBytes int64) *Queue {
	return &Queue{maxBytes: maxBytes, byKey: map[string]*queued{}, heaps: map[Destination]*dueHeap{}}
}

// Add queues a response that was just fetched, replacing any candidate with the same key.
func (q *Queue) Add(c Candidate) {
	q.mu.Lock()
	defer q.mu.Unlock()
	if w := q.byKey[c.Key]; w != nil {
		q.remove(w)
	}
	q.add(c)
}

// Drop removes a key's candidate, if it has one.
func (q *Queue) Drop(key string) {
	q.mu.Lock()
	defer q.mu.Unlock()
	if w := q.byKey[key]; w != nil {
		q.remove(w)
	}
}

// Return puts back a candidate that was taken, unless a newer one has its key.
func (q *Queue) Return(c Candidate) {
	q.mu.Lock()
	defer q.mu.Unlock()
	if q.byKey[c.Key] == nil {
		q.add(c)
	}
}

// Take removes the destination's candidate that has been due longest, if its token fits in
// room bytes of a header. It returns the room that is left.
func (q *Queue) Take(to Destination, now time.Time, room int) (_ Candidate, left int, ok bool) {
	q.mu.Lock()
	defer q.mu.Unlock()
	l := q.heaps[to]
	if l == nil {
		return Candidate{}, room, false
	}
	first := (*l)[0]
	left = room - len(first.Token) - listingBytes
	if left < 0 || first.Due.After(now) {
		return Candidate{}, room, false
	}
	q.remove(first)
	return first.Candidate, left, true
}

// Len returns the number of candidates.
func (q *Queue) Len() int {
	q.mu.Lock()
	defer q.mu.Unlock()
	return len(q.byKey)
}

func (q *Queue) add(c Candidate) {
	if c.size() > q.maxBytes {
		return
	}
	// Any candidate may go, or those of a host that nobody visits again would stay for good.
	for _, w := range q.byKey {
		if q.bytes+c.size() <= q.maxBytes {
			break
		}
		q.remove(w)
	}
	if q.heaps[c.To] == nil {
		q.heaps[c.To] = new(dueHeap)
	}
	w := &queued{Candidate: c}
	heap.Push(q.heaps[c.To], w)
	q.byKey[c.Key], q.bytes = w, q.bytes+c.size()
}

func (q *Queue) remove(w *queued) {
	l := q.heaps[w.To]
	heap.Remove(l, w.index)
	if l.Len() == 0 {
		delete(q.heaps, w.To)
	}
	delete(q.byKey, w.Key)
	q.bytes -= w.size()
}
