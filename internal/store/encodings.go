package store

import (
	"bytes"
	"context"
	"errors"
	"io"
	"slices"
	"time"

	"github.com/esi-edge/edge/fragcache"
	"github.com/esi-edge/edge/internal/coding"
	"github.com/esi-edge/edge/internal/httpmsg"
)

// Encodings remembers the encoded forms of stored bytes, so that none are compressed
// twice. A form is found by the digests of its content, so it is never out of date, and
// it is dropped with the first of the entries that the content came from.
type Encodings struct {
	cache *Cache
	codec *coding.Codec
	fills fragcache.Fills[made]
	// OnEncode, if set, is told of the content bytes that are about to be compressed.
	OnEncode func(size int)
}

type made struct {
	form *coding.Encoded
	err  error
}

// NewEncodings keeps its forms in cache.
func NewEncodings(cache *Cache, codec *coding.Codec) *Encodings {
	return &Encodings{cache: cache, codec: codec}
}

// AppendEncodingKey appends the key for content that description identifies.
func AppendEncodingKey(key []byte, c coding.Coding, description []byte) []byte {
	return append(append(key, encodingKey, byte(c)), description...)
}

// Recall returns a remembered form, or nil. The form is borrowed: it is to be sent, not kept.
func (e *Encodings) Recall(key []byte, now time.Time) *coding.Encoded {
	return formOf(e.cache.Borrow(httpmsg.View(key), now))
}

func formOf(entry *Entry) *coding.Encoded {
	if entry == nil {
		return nil
	}
	return entry.Value().(encoding).Encoded
}

// Encode compresses pieces, and remembers nothing.
func (e *Encodings) Encode(c coding.Coding, pieces [][]byte) (*coding.Encoded, error) {
	e.count(pieces)
	return e.codec.Encode(c, pieces)
}

// EncodeOnce is Encode for what will not be remembered.
func (e *Encodings) EncodeOnce(c coding.Coding, pieces [][]byte) (*coding.Encoded, error) {
	e.count(pieces)
	return e.codec.EncodeOnce(c, pieces)
}

func (e *Encodings) count(pieces [][]byte) {
	if e.OnEncode != nil {
		for _, piece := range pieces {
			e.OnEncode(len(piece))
		}
	}
}

// orphanLifetime is how long a form is kept whose source is stored elsewhere, as at a cluster's other node.
const orphanLifetime = 5 * time.Minute

// Remember returns what build makes, and keeps it while all of parents are stored. A nil one stands for a
// source that is not in this cache. Concurrent calls for one key build once.
func (e *Encodings) Remember(ctx context.Context, key []byte, parents []*Entry, now time.Time,
	build func() (*coding.Encoded, error),
) (*coding.Encoded, error) {
	httpmsg.WillWait(ctx)
	ownKey := string(key)
	fill, leader := e.fills.Join(ownKey, 0)
	if !leader {
		result, err := fill.Wait(ctx)
		return result.form, errors.Join(err, result.err)
	}
	result := made{err: errors.New("the encoder panicked")}
	defer func() {
		fill.Publish(result)
		fill.Retire()
	}()
	if form := e.Recall(key, now); form != nil {
		result = made{form: form}
		return form, nil
	}
	began := time.Now()
	result.form, result.err = build()
	if result.err == nil {
		item := &Item{
			Key: ownKey, Value: encoding{result.form}, Size: int64(cap(result.form.Bytes)) + 48,
			Cost: time.Since(began), Parents: parents, SelfContained: true, Auxiliary: true,
		}
		if slices.Contains(parents, nil) {
			item.Parents, item.Expires = slices.DeleteFunc(parents, func(p *Entry) bool { return p == nil }), now.Add(orphanLifetime)
		}
		// If it is refused, a part has gone meanwhile, and the form is of no more use.
		_, _ = e.cache.Put(e.cache.Stamp(), item)
	}
	return result.form, result.err
}

// Recode returns an object's content in a coding other than the one that it is held
// in. The entry is nil if the object is not stored; key is scratch space.
func (e *Encodings) Recode(ctx context.Context, key *[]byte, o *Object, entry *Entry, c coding.Coding, now time.Time) (*coding.Encoded, error) {
	if form := e.RecallRecoded(key, o, c, now); form != nil {
		return form, nil
	}
	if !o.Shared {
		return e.recode(o, c)
	}
	return e.Remember(ctx, *key, []*Entry{entry}, now, func() (*coding.Encoded, error) { return e.recode(o, c) })
}

// RecallRecoded is Recode if that takes no work, and otherwise returns nil.
func (e *Encodings) RecallRecoded(key *[]byte, o *Object, c coding.Coding, now time.Time) *coding.Encoded {
	*key = append(AppendEncodingKey((*key)[:0], c, o.Digest[:]), byte(o.Coding))
	if c == coding.Identity { // a plan keeps its fragments' decoded content
		return formOf(e.cache.Get(httpmsg.View(*key), now))
	}
	return e.Recall(*key, now)
}

func (e *Encodings) recode(o *Object, c coding.Coding) (*coding.Encoded, error) {
	content := o.Bytes
	if o.Coding != coding.Identity {
		decoder := e.codec.Decode(o.Coding, io.NopCloser(bytes.NewReader(o.Bytes)))
		defer decoder.Close()
		content = make([]byte, o.ContentLength)
		if _, err := io.ReadFull(decoder, content); err != nil {
			return nil, err
		}
	}
	if c == coding.Identity {
		return &coding.Encoded{Bytes: content}, nil
	}
	return e.Encode(c, [][]byte{content})
}
