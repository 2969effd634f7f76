package blockstore

import (
	"errors"
	"flag"
	"maps"
	"slices"
	"strings"
	"testing"

	"pgregory.net/rapid"
)

// machine drives a store and a model side by side.
type machine struct {
	device  *memDevice
	store   *Store
	want    contents
	handles map[*Object][]byte
	lastID  ObjectID
}

var modelBytes = randomBytes(7, 1<<20)

func (m *machine) add(t *rapid.T) {
	name := rapid.SampledFrom([]string{"a", "b", "c", "d", "e", strings.Repeat("f", 4000)}).Draw(t, "name")
	size := rapid.IntRange(0, 5).Draw(t, "blocks")*BlockSize + rapid.SampledFrom([]int{0, 1, 4096, 70_000}).Draw(t, "tail")
	data := modelBytes[rapid.IntRange(0, 9999).Draw(t, "start"):][:size]
	hint := rapid.SampledFrom([]int{size, 0, size / 2, size + 5000}).Draw(t, "hint")
	err := addWith(m.store, name, data, CreateOptions{SizeHint: int64(hint), Replace: true})
	if errors.Is(err, ErrFull) && m.hasNoRunOf(int64(size)+2*BlockSize) {
		return
	}
	must(t, err)
	m.want[name] = data
	info, _ := m.store.Stat(name)
	if info.ID <= m.lastID {
		t.Fatalf("ID %d follows %d", info.ID, m.lastID)
	}
	m.lastID = info.ID
}

func (m *machine) hasNoRunOf(sizeBytes int64) bool {
	return m.store.Usage().FreeBytes < sizeBytes || bestFit(m.store.space.free.runs, sizeBytes) == nil
}

func (m *machine) drawName(t *rapid.T) string {
	if len(m.want) == 0 {
		t.Skip("the store is empty")
	}
	return rapid.SampledFrom(slices.Sorted(maps.Keys(m.want))).Draw(t, "name")
}

func (m *machine) closeHandles(t *rapid.T) {
	for o, data := range m.handles {
		must(t, checkObject(o, data))
		o.Close()
	}
	clear(m.handles)
}

// checkSpace checks that every page is either free or used, exactly once.
func (m *machine) checkSpace(t *rapid.T) {
	used := append(m.store.catalogue.usedSpans(), m.store.log.spans...)
	pinned := map[*storedObject]bool{}
	for o := range m.handles {
		if o.stored.removed && !pinned[o.stored] {
			pinned[o.stored] = true
			used = slices.Concat(used, o.stored.data, o.stored.trailer)
		}
	}
	want, err := newFreeList(used, m.device.Size())
	must(t, err)
	got := m.store.space.free
	if !slices.Equal(got.runs, want.runs) || got.totalBytes != want.totalBytes {
		t.Fatalf("free list %v, want %v", got, want)
	}
	if reserve := reserveFor(m.store.catalogue.encodedBytes, m.store.log.root.logBytes); got.totalBytes < reserve {
		t.Fatalf("%d bytes free, below the reserve of %d", got.totalBytes, reserve)
	}
}

func TestAllocationAndReuseFollowTheModel(t *testing.T) {
	if seed := flag.Lookup("rapid.seed"); seed.Value.String() == "0" {
		must(t, seed.Value.Set("1"))
	}
	rapid.Check(t, func(t *rapid.T) {
		m := &machine{want: contents{}, handles: map[*Object][]byte{}}
		m.device = newMemDevice(t, 2<<20, rapid.Bool().Draw(t, "growable"))
		m.device.limitBytes = 3 << 20
		m.store = mustLoad(t, m.device)
		t.Repeat(map[string]func(*rapid.T){
			"":           m.checkSpace,
			"add":        m.add,
			"add again":  m.add,
			"close":      m.closeHandles,
			"checkpoint": func(t *rapid.T) { must(t, forceCheckpoint(m.store)) },
			"remove": func(t *rapid.T) {
				name := m.drawName(t)
				must(t, m.store.Remove(name))
				delete(m.want, name)
			},
			"acquire": func(t *rapid.T) {
				name := m.drawName(t)
				m.handles[acquire(t, m.store, name)] = m.want[name]
			},
			"reopen": func(t *rapid.T) {
				m.closeHandles(t)
				must(t, m.store.Close())
				m.store = mustLoad(t, m.device)
			},
		})
		m.closeHandles(t)
		must(t, m.want.check(m.store))
	})
}
