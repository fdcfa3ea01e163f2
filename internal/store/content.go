package store

import (
	"crypto/sha256"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/esi-edge/edge/esi"
	"github.com/esi-edge/edge/fragcache"
	"github.com/esi-edge/edge/internal/charset"
	"github.com/esi-edge/edge/internal/coding"
	"github.com/esi-edge/edge/internal/httpmsg"
)

// content is what equal bodies share. Their headers, keys, IDs and lifetimes stay their own.
type content struct {
	Derived
	bytes    []byte
	template *esi.Template
	parsedAs string
}

// minShared is the size below which a place in the table would take much of what it saves.
const minShared = 512

// Sharer implements [fragcache.Sharer] for the bodies of responses.
type Sharer struct{}

// ContentOf implements [fragcache.Sharer].
func (Sharer) ContentOf(r Record) fragcache.Content[Record] {
	o, isObject := r.(*Object)
	if !isObject || o.contentSize() < minShared && !needsParsing(o.Template) {
		return fragcache.Content[Record]{}
	}
	return fragcache.Content[Record]{
		Signature: signature(&o.Digest, o.Template != nil, o.parsedAs), Size: o.contentSize(),
		Value: &content{bytes: o.Bytes, template: o.Template, parsedAs: o.parsedAs},
	}
}

// Keeps implements [fragcache.Keeper], so that no hit on a packed response parses its template.
func (Sharer) Keeps(shared Record) bool { return needsParsing(shared.(*content).template) }

// needsParsing reports whether there is a template that its outline would not bring back.
func needsParsing(t *esi.Template) bool {
	if t == nil {
		return false
	}
	_, complete := t.Outline()
	return !complete
}

// With implements [fragcache.Sharer].
func (Sharer) With(r, shared Record) Record {
	o := r.(*Object)
	both := &struct { // one allocation
		object Object
		body   Body
	}{body: *o.Body}
	if c, ok := shared.(*content); ok {
		both.body.take(c)
	} else {
		both.body.take(&content{})
	}
	both.object = Object{o.Head, &both.body}
	return &both.object
}

func (b *Body) take(c *content) { b.Bytes, b.Template, b.parsedAs = c.bytes, c.template, c.parsedAs }

// IsIn reports whether the cache holds these very bytes. It knows only of bodies that it shares.
func (b *Body) IsIn(cache *Cache) bool {
	stored, ok := cache.Content(signature(&b.Digest, b.Template != nil, b.parsedAs))
	return ok && &stored.(*content).bytes[0] == &b.Bytes[0]
}

// signature covers the type of a template, which decides how its variables are escaped.
func signature(digest *Digest, isTemplate bool, contentType string) fragcache.Signature {
	kind := "bytes"
	if isTemplate {
		kind = "template of "
	}
	return sha256.Sum256(slices.Concat(digest[:], []byte(kind), []byte(contentType)))
}

// TemplateType returns what the parser needs of a Content-Type: the media type and the charset.
func TemplateType(header httpmsg.Header) string {
	if name := charset.Named(header.Get("Content-Type")); name != "" {
		return header.MediaType() + ";charset=" + name
	}
	return header.MediaType()
}

// Parse gives a new body its template: that of an equal body in the cache, if there is one.
func (b *Body) Parse(contentType string, cache *Cache) (reused bool, err error) {
	if stored, ok := cache.Content(signature(&b.Digest, true, contentType)); ok {
		b.take(stored.(*content))
		return true, nil
	}
	return false, b.parse(contentType)
}

// TemplateTooLarge is the error for a template past a limit.
func TemplateTooLarge(limit int64) error {
	return fmt.Errorf("%w: more than %d bytes in a template", esi.ErrLimit, limit)
}

// IsBadContent reports whether an error means that a body is corrupt, malformed or too large.
func IsBadContent(err error) bool {
	_, malformed := errors.AsType[*esi.SyntaxError](err)
	return malformed || errors.Is(err, coding.ErrCorrupt) || errors.Is(err, esi.ErrLimit)
}

func (b *Body) parse(contentType string) (err error) {
	b.parsedAs = strings.Clone(contentType)
	b.Template, err = esi.Parse(b.Bytes, contentType)
	return err
}

func (b *Body) contentSize() int64 {
	size := cap(b.Bytes)
	if b.Template != nil {
		size += b.Template.Size() + len(b.parsedAs)
	}
	return allocated(size)
}

// allocated allows for the allocator, which rounds sizes up by an eighth at worst.
func allocated(size int) int64 { return int64(size + min(size/16, 8<<10)) }
