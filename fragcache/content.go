package fragcache

// Signature identifies content. Values with equal signatures are taken for one another, so it
// must come from a collision-resistant hash, such as SHA-256.
type Signature = [32]byte

// Content is the part of a value that other values may have too.
type Content[V any] struct {
	Signature Signature
	// Value holds that part and nothing else, since it can outlive the entry that brought it.
	Value V
	// Size is its share of [Item.Size]. Zero means that the value shares nothing.
	Size int64
}

// Sharer takes values apart and puts them together. Its methods must not change their
// arguments, nor call the cache.
type Sharer[V any] interface {
	// ContentOf returns the content of a value that is about to be stored.
	ContentOf(value V) Content[V]
	// With returns a copy of value that has this content in place of its own. A cache with
	// a [Packer] also passes the zero V, for a copy without any.
	With(value, content V) V
}

// Keeper is a [Sharer] with content that would be costly to unpack.
type Keeper[V any] interface {
	// Keeps reports whether a [Content.Value] stays as it is when its entry is packed.
	Keeps(content V) bool
}

func (c *Cache[V]) keeps(s *shared[V]) bool {
	keeper, ok := c.sharer.(Keeper[V])
	return ok && keeper.Keeps(s.Value)
}

// ShareContent makes a new cache hold equal content once, and count it once. Each entry keeps
// its own key, IDs and expiry, and the content goes with the last entry that has it.
func (c *Cache[V]) ShareContent(sharer Sharer[V]) { c.sharer = sharer }

// Content returns the stored content with this signature, which spares making it again.
func (c *Cache[V]) Content(signature Signature) (content V, ok bool) {
	if s, ok := c.index.contents.Load(signature); ok {
		return s.Value, true
	}
	return content, false
}

// shared is stored content. The cache's mutex guards its own fields.
type shared[V any] struct {
	Content[V]
	holders, pins int32 // hot entries and live warm records; those of them that are pinned
	// derived are the self-contained dependents of all the holders.
	derived *group[V]
}

// sharedBytes is what a shared takes, with its place in the table.
const sharedBytes = 176

func (s *shared[V]) bytes() int64 {
	if s == nil {
		return 0
	}
	return s.Size + sharedBytes
}

// portion is what one holder answers for.
func (s *shared[V]) portion() int64 {
	if s == nil {
		return 0
	}
	return s.bytes() / int64(max(s.holders, 1))
}

// splitContent leaves a new entry's size without that of its content.
func (c *Cache[V]) splitContent(e *Entry[V]) {
	if c.sharer == nil {
		return
	}
	if content := c.sharer.ContentOf(e.value); content.Size > 0 {
		e.content, e.size = &shared[V]{Content: content}, e.size-content.Size
	}
}

// holdContent gives an entry that no reader has yet the stored content, or stores its own.
func (c *Cache[V]) holdContent(e *Entry[V]) {
	stored, known := c.index.contents.LoadOrStore(e.content.Signature, e.content)
	if stored != e.content {
		e.content, e.value = stored, c.sharer.With(e.value, stored.Value)
	}
	if c.addHolder(stored); !known {
		c.index.bytes += stored.bytes()
	}
}

func (c *Cache[V]) addHolder(s *shared[V]) {
	if s.holders++; s.holders > 1 {
		c.stats.SavedBytes += s.Size
	}
}

func (c *Cache[V]) releaseContent(s *shared[V]) {
	if s.holders--; s.holders > 0 {
		c.stats.SavedBytes -= s.Size
		return
	}
	c.index.contents.Delete(s.Signature)
	c.index.bytes -= s.bytes()
	c.removeAll(s.derived)
}

// derivesFromContent reports whether a dependent goes with its parent's content rather than
// with the parent. Then purging one copy of a body does not cost the others its encodings.
func (e *Entry[V]) derivesFromContent(parent *Entry[V]) bool {
	return e.selfContained && !e.wantsPin && parent.content != nil && parent.content.holders > 0
}

// groupUnder returns the group that e joins as a dependent of parent.
func (e *Entry[V]) groupUnder(parent *Entry[V]) *group[V] {
	if e.derivesFromContent(parent) {
		if parent.content.derived == nil {
			parent.content.derived = &group[V]{}
		}
		return parent.content.derived
	}
	if parent.dependents == nil {
		parent.dependents = &group[V]{parent: parent}
	}
	return parent.dependents
}

// releaseOrphans lets go of the content of the warm records that are no longer live. That
// can kill more records, so it waits until the warm tier's lock is free.
func (c *Cache[V]) releaseOrphans() {
	for c.warm != nil && len(c.warm.orphans) > 0 {
		s := c.warm.orphans[len(c.warm.orphans)-1]
		c.warm.orphans = dropLast(c.warm.orphans)
		c.releaseContent(s)
	}
}
