package origin

import (
	"crypto/sha256"
	"encoding/base64"
	"encoding/binary"

	"github.com/esi-edge/edge/fragcache"
)

// minSharedBytes is the body from which sharing saves more than its bookkeeping takes.
const minSharedBytes = 512

// sign sets the signature of a page whose body is complete.
func (p *page) sign() *page {
	sum := sha256.New()
	var lengths [17]byte
	for _, s := range p.segments {
		binary.BigEndian.PutUint64(lengths[:], uint64(len(s.text)))
		binary.BigEndian.PutUint64(lengths[8:], uint64(len(s.src)))
		lengths[16] = 0
		if s.hasInclude {
			lengths[16] = 1
		}
		sum.Write(lengths[:])
		sum.Write(s.text)
		sum.Write([]byte(s.src))
	}
	sum.Sum(p.signature[:0])
	return p
}

// etag is a validator of a signed page's body.
func (p *page) etag() string { return `"` + base64.RawURLEncoding.EncodeToString(p.signature[:]) + `"` }

func (p *page) bodyBytes() (size int64) {
	for _, s := range p.segments {
		size += 56 + int64(len(s.text)+len(s.src))
	}
	return size
}

// bodySharer has equal bodies stored once. Headers, IDs and terms stay each entry's own.
type bodySharer struct{}

func (bodySharer) ContentOf(c *cell[any]) (content fragcache.Content[*cell[any]]) {
	p, isPage := c.value.(*page)
	if !isPage || p.signature == (digest{}) || p.bodyBytes() < minSharedBytes {
		return content
	}
	return fragcache.Content[*cell[any]]{Signature: p.signature, Size: p.bodyBytes(), Value: &cell[any]{value: &page{segments: p.segments}}}
}

func (bodySharer) With(c, content *cell[any]) *cell[any] {
	p := *c.value.(*page)
	p.segments = content.value.(*page).segments
	return c.with(&p)
}
