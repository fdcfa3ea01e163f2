package disk

import (
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/esi-edge/edge/internal/cold"
	"github.com/esi-edge/edge/internal/testing/pace"
)

// modelled is an entry of a cache that applies each purge at once.
type modelled struct {
	item
	staleSince time.Time
	lingers    bool
}

// trial does the same to a cache that sweeps behind, and to a model.
type trial struct {
	*rig
	random *rand.Rand
	model  map[string]*modelled
	stored int
	// readsBehind counts the reads while a sweep was due.
	readsBehind int
}

const modelKeys = 16

func (m *trial) pick(choices ...string) string { return choices[m.random.IntN(len(choices))] }

func (m *trial) anyName() string  { return m.pick("/a", "/a/1", "/a/2", "/b", "") }
func (m *trial) anyID() string    { return m.pick("p", "q", "r", "s") }
func (m *trial) anyLabel() string { return m.pick("x", "y", "z") }

func (m *trial) add() {
	m.stored++
	it := item{Key: strconv.Itoa(m.random.IntN(modelKeys)), Name: m.anyName(), Value: text{label: m.anyLabel(), body: strconv.Itoa(m.stored)}}
	for range m.random.IntN(3) {
		it.IDs = append(it.IDs, m.anyID())
	}
	it.IDs = slices.Compact(it.IDs)
	m.put(it)
	m.WriteBack()
	m.model[it.Key] = &modelled{item: it}
}

// anySelector returns a selector, and what it means.
func (m *trial) anySelector() (selector, func(*item) bool) {
	id, name, label := m.anyID(), m.pick("/", "/a", "/a/", "/b"), m.anyLabel()
	under := func(it *item) bool { return strings.HasPrefix(it.Name, name) }
	s := labelled(label)
	r := &s.Ranges[0]
	r.Name = name
	switch m.random.IntN(13) / 2 {
	case 0:
		return selector{IDs: []string{id}}, func(it *item) bool { return slices.Contains(it.IDs, id) }
	case 1:
		return selector{Ranges: []span{{Name: name}}}, func(it *item) bool { return it.Name == name }
	case 2:
		return selector{Ranges: []span{{Name: name, Prefix: true, WithoutIDs: true}}}, func(it *item) bool { return under(it) && len(it.IDs) == 0 }
	case 3:
		r.IDs = []string{id, "p"}
		return s, func(it *item) bool {
			return under(it) && it.Value.label == label && (slices.Contains(it.IDs, id) || slices.Contains(it.IDs, "p"))
		}
	case 4:
		r.Narrow = func() []string { return []string{"/a/1", "/b"} }
		return s, func(it *item) bool {
			return under(it) && it.Value.label == label && slices.Contains(r.Narrow(), it.Name)
		}
	case 5:
		s.IDs = []string{id}
		return s, func(it *item) bool { return under(it) && it.Value.label == label || slices.Contains(it.IDs, id) }
	}
	return selector{All: true}, func(*item) bool { return true }
}

func (m *trial) invalidate() {
	s, selects := m.anySelector()
	if s.Soft = m.random.IntN(2) == 0; s.Soft {
		s.Linger = time.Duration(m.random.IntN(2)) * time.Hour
	}
	m.purge(s)
	for key, e := range m.model {
		switch {
		case !selects(&e.item):
		case !s.Soft:
			delete(m.model, key)
		case e.staleSince.IsZero():
			e.staleSince, e.lingers = m.now(), s.Linger > 0
		default:
			e.lingers = e.lingers && s.Linger > 0
		}
	}
}

func (m *trial) read(key string) {
	if m.Stats().DiskPending > 0 {
		m.readsBehind++
	}
	got, want := m.Load(key, m.now()), m.model[key]
	if got == nil || want == nil {
		if got != nil || want != nil {
			m.t.Fatalf("%s is %+v, want %+v", key, got, want)
		}
		return
	}
	// A repeated purge may make an entry stale since an earlier time, and never since a later one.
	since, stale := got.StaleSince()
	if got.Value() != want.Value || stale == want.staleSince.IsZero() || since.After(want.staleSince) || got.Lingers() != want.lingers {
		m.t.Fatalf("%s is %+v, stale since %v, lingering %t; want %+v", key, got.Value(), since, got.Lingers(), want)
	}
}

func (m *trial) preview() {
	s, selects := m.anySelector()
	want := slices.DeleteFunc(slices.Collect(maps.Values(m.model)), func(e *modelled) bool { return !selects(&e.item) })
	if got := slices.Collect(m.Matching(s)); len(got) != len(want) {
		m.t.Fatalf("%+v matches %d entries, want %d", s, len(got), len(want))
	}
}

func (m *trial) step() {
	m.elapsed.Add(int64(time.Second))
	switch n := m.random.IntN(40); {
	case n < 14:
		m.add()
	case n < 21:
		m.invalidate()
	case n < 31:
		m.read(strconv.Itoa(m.random.IntN(modelKeys)))
	case n < 34:
		m.preview()
	case n < 38:
		m.sweep(m.random.IntN(30))
	case n < 39:
		m.restart()
	default:
		was := m.rig
		m.rig = was.afterPowerCut(m.random.IntN(2) * 50)
		_ = was.close()
	}
}

func TestRandomProgramsSeeNoDifferenceWhenTheSweepFollows(t *testing.T) {
	t.Parallel()
	for seed := range uint64(pace.ShortOrLong(6, 200)) {
		t.Run(fmt.Sprint("seed ", seed), func(t *testing.T) {
			m := &trial{random: rand.New(rand.NewPCG(seed, 1)), model: map[string]*modelled{}}
			m.rig = newRig(t, braked(func(cold.List) bool { return m.random.IntN(4) > 0 }))
			for range 300 {
				m.step()
			}
			m.finishSweep()
			m.restart()
			m.wantPending(0)
			if entries := m.store.Stats().Entries; entries != int64(len(m.model)) || m.readsBehind == 0 {
				t.Errorf("the sweeps have left %d entries, want %d, and %d reads have met one", entries, len(m.model), m.readsBehind)
			}
			for key := range modelKeys {
				m.read(strconv.Itoa(key))
			}
		})
	}
}
