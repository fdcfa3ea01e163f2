// Package assemble turns an evaluated template into a response: the header that is
// true of all its parts, and the body in the coding that the visitor takes.
package assemble

import (
	"encoding/binary"
	"slices"
	"time"

	"github.com/esi-edge/edge/esi"
	"github.com/esi-edge/edge/internal/coding"
	"github.com/esi-edge/edge/internal/httpcache"
	"github.com/esi-edge/edge/internal/httpmsg"
	"github.com/esi-edge/edge/internal/jsonstring"
	"github.com/esi-edge/edge/internal/readcount"
	"github.com/esi-edge/edge/internal/store"
)

// Part is a page's template or one of its fragments.
type Part struct {
	Object *store.Object
	// Entry is nil if the object is not stored.
	Entry *store.Entry
	// Decoded is the object's content.
	Decoded []byte
	// Template is the object's, or that of an inline fragment in it.
	Template *esi.Template
	// URL has a scheme and a host only if it is not on the visitor's site.
	URL httpmsg.URL
	// Stale is true if the part is past its lifetime, or has been purged softly.
	Stale bool
	// NoStore is true if its include forbade caching it.
	NoStore bool
	// Varies is true if another visitor could get another entry for the same include, whose
	// target before any rewriting is Asked.
	Varies bool
	Asked  string
	// Read, if set, counts this use of a fragment, which its origin has not seen.
	Read *readcount.Counter
}

// Content implements [esi.Document].
func (p Part) Content() ([]byte, *esi.Template) { return p.Decoded, p.Template }

// isShared does not ask whether this node has stored the part, so that all nodes give a page the same ETag.
func (p *Part) isShared() bool { return p.Object.Shared && !p.Object.Downstream.Private }

// Page is the working memory for one page after another.
type Page struct {
	esi.Assembly[Part]

	// description identifies the content, piece by piece; piece i ends at ends[i].
	description []byte
	ends        []int
	length      int64
	allShared   bool
	policy      httpcache.Downstream
	// What the page's variables have read that differs among visitors.
	readHeaders  []string
	readPersonal bool

	plan   *Plan // if the page was recalled
	joiner coding.Joiner
	key    []byte
	// escaped holds the fragments of a recalled page that stand in JSON strings.
	escaped []byte
	vary    []string
	date    cachedDate
}

// Finish sums up the parts once Run has succeeded. The other methods need it.
func (p *Page) Finish(now time.Time) {
	p.describe()
	p.judge(now)
}

func (p *Page) describe() {
	p.description, p.ends, p.length, p.allShared = p.description[:0], p.ends[:0], 0, true
	for i := range p.Pieces {
		piece := &p.Pieces[i]
		if s := p.stretchOf(piece); s != nil {
			p.description, p.length = append(p.description, s.description...), p.length+int64(s.length)
			p.ends = append(p.ends, len(p.description))
			continue
		}
		p.description = binary.AppendUvarint(p.description, uint64(piece.Offset-esi.Computed))
		p.description = binary.AppendUvarint(p.description, uint64(len(piece.Bytes)))
		if piece.Offset == esi.Computed {
			digest := store.DigestOf(piece.Bytes)
			p.description, p.allShared = append(p.description, digest[:]...), false
		} else {
			p.describeSource(&p.Documents[piece.Document], piece.Escapes)
		}
		p.ends = append(p.ends, len(p.description))
		p.length += int64(len(piece.Bytes))
	}
}

func (p *Page) describeSource(part *Part, escapes int) {
	// Who may see a piece decides how it is compressed, and so the bytes that are sent.
	form := byte(part.Object.Coding)<<1 | byte(escapes)<<4 // where that wraps, the piece's length differs
	if !part.isShared() {
		form, p.allShared = form|1, false
	}
	p.description = append(append(p.description, part.Object.Digest[:]...), form)
}

// DependOn notes that a variable has read something of who asks: a header, or with ""
// something that Vary cannot name.
func (p *Page) DependOn(header string) {
	p.readPersonal = true
	if header != "" && len(p.readHeaders) <= maxVary && !slices.Contains(p.readHeaders, header) {
		p.readHeaders = append(p.readHeaders, header)
	}
}

// judge finds the strictest of the parts' policies.
func (p *Page) judge(now time.Time) {
	p.policy = httpcache.Unrestricted()
	for i := range p.Documents {
		p.Documents[i].Restrict(&p.policy, now)
	}
	p.policy.NoStore = p.policy.NoStore || len(p.Swallowed) > 0
	p.policy.Private = p.policy.Private || p.readPersonal
}

// Restrict makes a page's policy as strict as this part of it.
func (p *Part) Restrict(policy *httpcache.Downstream, now time.Time) {
	policy.Restrict(&p.Object.Downstream, p.Object.Policy.Age(now))
	policy.NoStore = policy.NoStore || p.NoStore
	if p.Stale {
		policy.MaxAge, policy.SharedMaxAge = 0, 0
	}
}

// Policy returns what the page's Cache-Control says.
func (p *Page) Policy() httpcache.Downstream { return p.policy }

// Reset lets go of the last page.
func (p *Page) Reset() {
	p.Assembly.Reset()
	clear(p.vary)
	p.escaped = jsonstring.Recycled(p.escaped)
	p.Flush, p.plan, p.readHeaders, p.readPersonal = nil, nil, p.readHeaders[:0], false
	if cap(p.description) > 1<<20 {
		p.description, p.ends, p.key = nil, nil, nil
	}
}
