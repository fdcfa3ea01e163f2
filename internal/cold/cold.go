// Package cold is the contract between a cache and its disk tier. It keeps the database out of
// programs that have no disk tier, and these types out of the public packages.
package cold

import (
	"context"
	"crypto/sha256"
	"iter"
	"time"
)

// Key stands for a cache ID, which may hold a session cookie and so is never written.
type Key [sha256.Size]byte

// KeyOf returns the key for a cache ID.
func KeyOf(id string) Key { return sha256.Sum256([]byte(id)) }

// Record is what is known of an entry without reading its value.
type Record struct {
	Key    Key
	Serial uint64
	// A record with a parent is stored only while the parent is, with that serial.
	ParentID     string
	ParentSerial uint64

	Name, Scheme string
	IDs          []string
	// Zero times mean never.
	Expires, StaleSince time.Time
	Lingers, Auxiliary  bool
	Cost                time.Duration
	Pin                 bool
	// ViaBytes is how much of the entry's key is the key of the record that leads to it. Keys
	// may hold secrets, and are not stored.
	ViaBytes int

	// The store sets these.
	Position  uint64
	BodyBytes int64
	// Old is true if the record is in the half of the store that is evicted first.
	Old bool
}

// Store holds records. Its methods are safe for concurrent use, except that one goroutine
// calls Put. A store that fails discards itself and is then empty, so only Sync has an error.
type Store interface {
	// FirstSerial is above every serial that an earlier process may have stored.
	FirstSerial() uint64
	// Capacity is how many bytes of records it holds.
	Capacity() int64
	// SetSchemes drops the records of every other scheme, for good.
	SetSchemes(schemes []string)
	// Schemes returns what it was last given, in this run or an earlier one.
	Schemes() []string

	// Find returns nil if there is no such record.
	Find(key Key) *Record
	// Summary and Body return the two parts of a value, unless they are damaged or gone.
	Summary(r *Record) ([]byte, bool)
	Body(r *Record) ([]byte, bool)
	// Listed includes every record whose Put was confirmed before the call, unless ctx ends first.
	// The caller may change the store meanwhile.
	Listed(ctx context.Context, list List) iter.Seq[*Record]
	// Few is Listed for a list of no more than so many records. It reads none of a longer one.
	Few(list List, most int) (_ iter.Seq[*Record], areFew bool)

	// Put replaces the record of a key. At the last moment it calls confirm, which may change
	// the record's times. If it stores nothing, the key is left without a record.
	Put(r *Record, summary, body []byte, confirm func(*Record) bool) (stored bool)
	// Update changes the times of a key's record, if that has this serial.
	Update(key Key, serial uint64, change func(*Record))
	// Delete removes a key's record and its dependents. If serial is not 0, it does so only if the
	// record has that serial.
	Delete(key Key, serial uint64)
	// Clear removes every record, and StaleAll makes each stale. Both take constant time, and
	// return how many there were, expired ones included and auxiliary ones not.
	Clear() int
	StaleAll(since time.Time) int

	// Pending returns what Postpone was given and Retire has not dropped, in this run or an earlier
	// one, in order of number. The store does not apply them: the cache does, to each record that it reads.
	Pending() []Pending
	// Postpone replaces those with the same numbers. It counts as taking something away.
	Postpone(invalidations []Pending)
	// Retire drops those up to a number. That is never durable before the changes that came before it.
	Retire(through uint64)

	// Flush makes all changes so far durable. Sync does so for those that took something
	// away, and fails only if what they took might come back after a restart.
	Flush()
	Sync() error

	// Mark is how far the records have followed a cluster's log, or empty. What SetMark
	// writes is never durable before the changes that came before it.
	Mark() []byte
	SetMark(mark []byte)

	// Lend makes the store durable and closes it, so that another process can open it. Every other
	// method waits until the loan has ended, so an invalidation is either in the store or not yet done.
	Lend() (Loan, error)
}

// Loan is a store that another process may have open. One of its methods must be called, once.
type Loan interface {
	// Forfeit leaves the store to that process. In this one it is then empty, and takes nothing.
	Forfeit()
	// Reclaim opens the store again, once that process has exited. If that may have written records, they
	// have serials that this one cannot judge, and so the store is emptied.
	Reclaim(written bool)
}
