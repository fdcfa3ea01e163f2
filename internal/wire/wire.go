// Package wire writes and reads the fields of packed records: varints, and strings that
// carry their length.
package wire

import (
	"encoding/binary"
	"errors"
	"time"
)

// Writer is a record in the making.
type Writer []byte

// Uint appends a number.
func (w *Writer) Uint(n uint64) { *w = binary.AppendUvarint(*w, n) }

// Int appends a number that may be negative.
func (w *Writer) Int(n int64) { *w = binary.AppendVarint(*w, n) }

// Bool appends a truth value.
func (w *Writer) Bool(b bool) { w.Flags(b) }

// Flags appends up to 64 truth values as one number.
func (w *Writer) Flags(flags ...bool) {
	var bits uint64
	for i, flag := range flags {
		if flag {
			bits |= 1 << i
		}
	}
	w.Uint(bits)
}

// Duration appends a duration. Whole seconds, which most are, take fewer bytes.
func (w *Writer) Duration(d time.Duration) {
	if d%time.Second == 0 {
		w.Int(int64(d/time.Second) << 1)
		return
	}
	w.Int(1)
	w.Int(int64(d))
}

// Time appends a moment, by the wall clock.
func (w *Writer) Time(t time.Time) {
	w.Int(t.Unix())
	w.Uint(uint64(t.Nanosecond()))
}

// Bytes appends b with its length.
func (w *Writer) Bytes(b []byte) {
	w.Uint(uint64(len(b)))
	*w = append(*w, b...)
}

// String appends s with its length.
func (w *Writer) String(s string) {
	w.Uint(uint64(len(s)))
	*w = append(*w, s...)
}

// Strings appends a list.
func (w *Writer) Strings(list []string) {
	w.Uint(uint64(len(list)))
	for _, s := range list {
		w.String(s)
	}
}

// ErrShort is the error of a [Reader] that was asked for more than its record holds.
var ErrShort = errors.New("the record ends too soon")

// Reader reads what a [Writer] wrote. After an error every field is zero.
type Reader struct {
	rest []byte
	err  error
}

// NewReader reads record.
func NewReader(record []byte) Reader { return Reader{rest: record} }

// Err returns the first error.
func (r *Reader) Err() error { return r.err }

// More reports whether anything is left.
func (r *Reader) More() bool { return len(r.rest) > 0 }

// Rest returns all that is left.
func (r *Reader) Rest() []byte { return r.Fixed(len(r.rest)) }

// Fixed returns the next n bytes, which share the record's memory.
func (r *Reader) Fixed(n int) []byte {
	if n < 0 || n > len(r.rest) {
		r.rest, r.err = nil, ErrShort
		return nil
	}
	field := r.rest[:n:n]
	r.rest = r.rest[n:]
	return field
}

// Uint reads a number.
func (r *Reader) Uint() uint64 {
	n, size := binary.Uvarint(r.rest)
	if size <= 0 {
		r.rest, r.err = nil, ErrShort
		return 0
	}
	r.rest = r.rest[size:]
	return n
}

// Int reads a number that may be negative.
func (r *Reader) Int() int64 {
	n := r.Uint()
	return int64(n>>1) ^ -int64(n&1)
}

// Bool reads a truth value.
func (r *Reader) Bool() bool { return r.Uint() != 0 }

// Flags reads truth values into the given places.
func (r *Reader) Flags(flags ...*bool) {
	bits := r.Uint()
	for i, flag := range flags {
		*flag = bits&(1<<i) != 0
	}
}

// Duration reads a duration.
func (r *Reader) Duration() time.Duration {
	if n := r.Int(); n&1 == 0 {
		return time.Duration(n>>1) * time.Second
	}
	return time.Duration(r.Int())
}

// Time reads a moment.
func (r *Reader) Time() time.Time { return time.Unix(r.Int(), int64(r.Uint())).UTC() }

// Bytes reads a string, which shares the record's memory.
func (r *Reader) Bytes() []byte { return r.Fixed(int(r.Uint())) }

// Strings reads a list, which shares no memory with the record.
func (r *Reader) Strings() (list []string) {
	for left := r.Uint(); left > 0 && r.err == nil; left-- {
		list = append(list, string(r.Bytes()))
	}
	return list
}
