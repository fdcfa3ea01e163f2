package store

import (
	"cmp"
	"errors"
	"hash/crc32"
	"sync/atomic"

	"github.com/esi-edge/edge/esi"
	"github.com/esi-edge/edge/internal/coding"
	"github.com/esi-edge/edge/internal/httpmsg"
	"github.com/esi-edge/edge/internal/route"
	"github.com/esi-edge/edge/internal/wire"
	"github.com/esi-edge/edge/surrogate"
)

// Packer packs responses, their variants' records and their encodings for the tiers below
// the hot one. What it unpacks is made of views of the record, which nothing changes.
type Packer struct {
	// Route returns a route with this fingerprint, or nil.
	Route func(fingerprint string) *route.Route

	rules [256]atomic.Pointer[parsedRule] // those met last, by checksum
}

type parsedRule struct {
	text string
	rule *surrogate.Rule
}

// The first number of a record says what it holds. Records are part of the disk's format.
const (
	objectRecord = iota + 1
	variantsRecord
	encodingRecord
	rulesRecord   // only on disk
	outlineRecord // only in memory: a template's outline, and then its objectRecord
)

var (
	errUnknownRecord = errors.New("the record is of an unknown kind")
	errUnsound       = errors.New("the record holds what is never written")
	errRouteIsGone   = errors.New("the record was stored under other settings")
)

// CanPack implements [fragcache.Packer].
func (*Packer) CanPack(r Record) bool {
	switch r.(type) {
	case *Object, *Variants, encoding:
		return true
	}
	return false
}

// Pack implements [fragcache.Packer].
func (*Packer) Pack(dst []byte, r Record) []byte {
	w := wire.Writer(dst)
	switch r := r.(type) {
	case *Object:
		if r.Template != nil { // one that has no outline has been left out: see [Sharer.Keeps]
			outline, _ := r.Template.Outline()
			w.Uint(outlineRecord)
			w.Bytes(outline)
			w.String(r.parsedAs)
		}
		w.Uint(objectRecord)
		r.Place.pack(&w)
		r.Head.pack(&w)
		r.Body.pack(&w, r.Cookies)
		r.packReads(&w)
	case *Variants:
		w.Uint(variantsRecord)
		r.Place.pack(&w)
		w.Strings(r.Vary)
	case encoding:
		w.Uint(encodingRecord)
		r.Pack(&w)
	}
	return w
}

// Unpack implements [fragcache.Packer].
func (p *Packer) Unpack(name string, data []byte) (Record, int64, error) {
	r := wire.NewReader(data)
	if r.Uint() != outlineRecord {
		return p.unpackRecord(name, data)
	}
	outline, parsedAs := r.Bytes(), view(&r)
	if len(outline) == 0 {
		return nil, 0, errUnsound
	}
	record, size, err := p.unpackRecord(name, r.Rest())
	if err != nil {
		return nil, 0, err
	}
	o := record.(*Object)
	o.Template, o.parsedAs = esi.FromOutline(o.Bytes, outline), parsedAs
	return o, size + int64(o.Template.Size()+len(parsedAs)), nil
}

func (p *Packer) unpackRecord(name string, data []byte) (_ Record, size int64, _ error) {
	r := wire.NewReader(data)
	size = int64(len(data) + len(data)/16)
	switch r.Uint() {
	case objectRecord:
		o, err := p.unpackObject(&r, name)
		return o, size + objectBytes + int64(cap(o.Lines)) + o.Reads.Size(), err
	case variantsRecord:
		v := &Variants{}
		err := p.unpackPlace(&r, name, &v.Place)
		v.Vary = unpackNames(&r)
		return v, size + 80 + 16*int64(len(v.Vary)), cmp.Or(r.Err(), err)
	case encodingRecord:
		form := encoding{new(coding.Encoded)}
		form.Unpack(&r)
		return form, size + 48, r.Err()
	}
	return nil, 0, errUnknownRecord
}

func (p *Packer) unpackObject(r *wire.Reader, name string) (*Object, error) {
	all := new(struct { // one allocation
		object Object
		head   Head
		body   Body
	})
	o := &all.object
	o.Head, o.Body = &all.head, &all.body
	err := p.unpackPlace(r, name, &o.Place)
	o.Head.unpack(r)
	o.Cookies = o.Body.unpack(r)
	o.unpackReads(r)
	if !o.isSound() {
		err = cmp.Or(err, errUnsound)
	}
	if err == nil && !o.Place.Route.Keeps(o.Cookies) {
		err = errRouteIsGone
	}
	return o, cmp.Or(r.Err(), err)
}

func (h *Head) pack(w *wire.Writer) {
	w.Uint(uint64(h.Status))
	w.Uint(uint64(h.Coding) | uint64(h.ExtraPriority)<<8)
	w.Flags(h.Recodable, h.Compressible, h.IsTemplate, h.Validators.Dated)
	packLines(w, h.Lines)
	w.Uint(uint64(h.BriefLength))
	w.String(h.original)
	w.String(h.WeakETag)
	w.Uint(uint64(len(h.Validators.ETag)))
	w.Time(h.Validators.Modified)
	h.Policy.Pack(w)
	h.Downstream.Pack(w)
	w.Strings(h.Vary)
}

func (h *Head) unpack(r *wire.Reader) {
	h.Unpacked = true
	status, both := r.Uint(), r.Uint()
	h.Shared, h.Status, h.Coding, h.ExtraPriority = true, int(status), coding.Coding(both&0xff), uint8(both>>8)
	r.Flags(&h.Recodable, &h.Compressible, &h.IsTemplate, &h.Validators.Dated)
	h.Lines, h.BriefLength, h.original, h.WeakETag = unpackLines(r), int(r.Uint()), view(r), view(r)
	h.Validators.ETag = h.WeakETag[len(h.WeakETag)-int(min(r.Uint(), uint64(len(h.WeakETag)))):]
	h.Validators.Modified = r.Time()
	h.Policy.Unpack(r)
	h.Downstream.Unpack(r)
	h.Vary = unpackNames(r)
}

// isSound checks the numbers that a hit uses as indexes.
func (h *Head) isSound() bool {
	return h.BriefLength >= 0 && h.BriefLength <= len(h.Lines) && h.Coding <= coding.Unknown && h.ExtraPriority < 16
}

// The note of a response's cookies follows the digest in one field, where the first release ignores it.
func (b *Body) pack(w *wire.Writer, note route.CookieNote) {
	w.Int(b.ContentLength)
	w.Uint(uint64(len(b.Digest) + len(note)))
	*w = append(append(*w, b.Digest[:]...), note...)
	w.Bytes(b.Hints)
	w.Bytes(b.Bytes)
}

func (b *Body) unpack(r *wire.Reader) route.CookieNote {
	b.ContentLength = r.Int()
	field := r.Bytes()
	note := field[copy(b.Digest[:], field):]
	b.Hints, b.Bytes = r.Bytes(), r.Bytes()
	return route.CookieNote(httpmsg.View(note))
}

func (place *Place) pack(w *wire.Writer) {
	w.String(place.Host)
	w.String(place.Route.Fingerprint())
	w.Bool(place.Rule != nil)
	if place.Rule != nil {
		w.String(surrogate.CacheID{*place.Rule}.String())
	}
}

func (p *Packer) unpackPlace(r *wire.Reader, name string, place *Place) (err error) {
	place.Name, place.Host, place.Route = name, view(r), p.Route(view(r))
	if r.Bool() {
		place.Rule, err = p.rule(r.Bytes())
	}
	if place.Route == nil {
		return errRouteIsGone
	}
	return err
}

func (p *Packer) rule(text []byte) (*surrogate.Rule, error) {
	slot := &p.rules[crc32.ChecksumIEEE(text)%uint32(len(p.rules))]
	if known := slot.Load(); known != nil && known.text == string(text) {
		return known.rule, nil
	}
	parsed := &parsedRule{text: string(text)}
	id, err := surrogate.ParseCacheID(parsed.text)
	if len(id) != 1 {
		return nil, cmp.Or(err, errUnsound)
	}
	parsed.rule = &id[0]
	slot.Store(parsed)
	return parsed.rule, nil
}

func unpackNames(r *wire.Reader) (names []string) {
	for n := r.Uint(); n > 0 && r.Err() == nil; n-- {
		if name := view(r); names == nil && name == byEncodingAlone[0] {
			names = byEncodingAlone // appending to it makes a copy
		} else {
			names = append(names, name)
		}
	}
	return names
}

func view(r *wire.Reader) string { return httpmsg.View(r.Bytes()) }
