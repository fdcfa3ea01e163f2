package origin

import (
	"errors"
	"net/http"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/esi-edge/edge/internal/httpmsg"
	"github.com/esi-edge/edge/internal/wire"
)

// form encodes the values of pages, of one command or of one map for a peer or the disk. The bytes
// need no version: only a cache with the same [Cache.scheme] reads them.
type form[V any] struct {
	// name is the same in every process.
	name   string
	encode func(V) ([]byte, error)
	decode func([]byte) (V, error)
	size   func(V) int64
	// ambiguous is set once two commands have its name.
	ambiguous atomic.Bool
}

func (f *form[V]) isPortable() bool { return f != nil && !f.ambiguous.Load() }

// forms are those of one store, by name.
type forms[V any] struct {
	mu     sync.Mutex
	byName map[string]*form[V]
}

// add reports false if the name is taken. The values of both forms then stay in memory.
func (fs *forms[V]) add(f *form[V]) (added bool) {
	fs.mu.Lock()
	defer fs.mu.Unlock()
	if other := fs.byName[f.name]; other != nil {
		other.ambiguous.Store(true)
		f.ambiguous.Store(true)
		return false
	}
	if fs.byName == nil {
		fs.byName = map[string]*form[V]{}
	}
	fs.byName[f.name] = f
	return true
}

func (fs *forms[V]) named(name string) *form[V] {
	fs.mu.Lock()
	defer fs.mu.Unlock()
	return fs.byName[name]
}

// pack returns all of a cell but its key and place.
func (c *cell[V]) pack() ([]byte, error) {
	value, err := c.form.encode(c.value)
	if err != nil {
		return nil, err
	}
	var w wire.Writer
	w.String(c.form.name)
	w.Uint(uint64(c.sharing))
	w.Bool(c.memoryOnly)
	w.Duration(c.cost)
	w.Duration(c.inactivity)
	w.Time(c.expires)
	w.Strings(c.ids)
	w.Strings(c.readLabels)
	w.Duration(c.effort)
	w.Bool(c.pinned)
	return append(w, value...), nil
}

var errUnknownForm = errors.New("no command or map here has values of that form")

func (s *store[V]) unpack(packedPlace, body []byte) (c *cell[V], size int64, err error) {
	r := wire.NewReader(body)
	c = &cell[V]{}
	c.form, c.sharing, c.memoryOnly = s.forms.named(string(r.Bytes())), Sharing(r.Uint()), r.Bool()
	c.cost, c.inactivity, c.expires, c.ids = r.Duration(), r.Duration(), r.Time(), r.Strings()
	c.readLabels, c.effort, c.pinned = r.Strings(), r.Duration(), r.Bool()
	if c.place, err = unpackPlace(packedPlace); err != nil || r.Err() != nil || !c.form.isPortable() {
		return nil, 0, errors.Join(err, r.Err(), errUnknownForm)
	}
	if c.value, err = c.form.decode(r.Rest()); err != nil {
		return nil, 0, err
	}
	return c, c.form.size(c.value), nil
}

func (p *place) pack() []byte {
	if p == nil {
		return nil
	}
	var w wire.Writer
	w.String(p.path)
	w.Strings(p.hosts)
	writeLists(&w, p.params)
	return w
}

func unpackPlace(data []byte) (*place, error) {
	if len(data) == 0 {
		return nil, nil
	}
	r := wire.NewReader(data)
	p := &place{string(r.Bytes()), r.Strings(), readLists(&r), nil}
	return p, r.Err()
}

func newPageForm() *form[any] {
	return &form[any]{name: "page", encode: encodePage, decode: decodePage, size: sizeOfPage}
}

func encodePage(value any) ([]byte, error) {
	p := value.(*page)
	var w wire.Writer
	w.Uint(uint64(p.status))
	writeLists(&w, p.header)
	for _, s := range p.segments {
		w.Bytes(s.text)
		w.Bool(s.hasInclude)
		w.String(s.src)
	}
	return w, nil
}

func decodePage(data []byte) (any, error) {
	r := wire.NewReader(data)
	p := &page{status: int(r.Uint()), header: http.Header(readLists(&r))}
	for more := true; more; more = r.More() {
		p.segments = append(p.segments, segment{slices.Clone(r.Bytes()), r.Bool(), string(r.Bytes())})
	}
	p.fields = slices.Clip(httpmsg.FromHTTP(p.header))
	return p.sign(), r.Err()
}

func writeLists(w *wire.Writer, lists map[string][]string) {
	w.Uint(uint64(len(lists)))
	for name, list := range lists {
		w.String(name)
		w.Strings(list)
	}
}

func readLists(r *wire.Reader) map[string][]string {
	lists := map[string][]string{}
	for n := r.Uint(); n > 0 && r.Err() == nil; n-- {
		name := string(r.Bytes())
		lists[name] = r.Strings()
	}
	return lists
}
