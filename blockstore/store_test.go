package blockstore

import (
	"errors"
	"fmt"
	"io/fs"
	"strings"
	"sync"
	"testing"
)

func wantError(t *testing.T, got, want error) {
	t.Helper()
	if !errors.Is(got, want) {
		t.Errorf("got %v, want %v", got, want)
	}
}

func TestObjectsRoundTripWhateverTheHint(t *testing.T) {
	s := newFileStore(t, FormatOptions{Growable: true})
	for _, size := range []int{0, 1, pageBytes, BlockSize - 1, BlockSize + 1, batchBytes, 2*batchBytes + 5} {
		data := randomBytes(uint64(size), size)
		for _, hint := range []int{size, 0, size/2 + 1, size + BlockSize} {
			must(t, addWith(s, "a", data, CreateOptions{SizeHint: int64(hint), Replace: true}))
			o := acquire(t, s, "a")
			must(t, checkObject(o, data))
			if hint == size && size > 0 && len(o.Extents()) != 1 {
				t.Errorf("%d bytes with the right hint lie in %v", size, o.Extents())
			}
			o.Close()
		}
	}
}

func TestWritersSideBySide(t *testing.T) {
	s := newFileStore(t, FormatOptions{Growable: true})
	want := contents{}
	var group sync.WaitGroup
	for i := range 3 {
		name, data := fmt.Sprint(i), randomBytes(uint64(i), 3*batchBytes+i)
		want[name] = data
		group.Go(func() {
			w, err := s.Create(name, CreateOptions{})
			if err == nil {
				_, writeError := w.Write(data)
				_, commitError := w.Commit(metaOf(data), annexOf(data))
				err = errors.Join(writeError, commitError)
			}
			wantError(t, err, nil)
		})
	}
	group.Wait()
	must(t, s.Close())
	must(t, want.check(mustOpen(t, s.Path(), Options{ReadOnly: true})))
}

func TestRefusalsLoseNothing(t *testing.T) {
	s := mustLoad(t, newMemDevice(t, 2<<20, false))
	rival, err := s.Create("a", CreateOptions{SizeHint: BlockSize})
	must(t, err)
	must(t, add(s, "a", []byte("first")))
	_, err = rival.Commit(nil, nil)
	wantError(t, err, ErrExists)
	before := s.Usage()

	wantError(t, addWith(s, "a", nil, CreateOptions{}), ErrExists)
	wantError(t, s.Remove("b"), ErrNotFound)
	_, err = s.Create("b", CreateOptions{SizeHint: before.FreeBytes + 1})
	wantError(t, err, ErrFull)
	wantError(t, addWith(s, "a", make([]byte, 5<<20), CreateOptions{Replace: true}), ErrFull)
	_, err = rival.Write([]byte("late"))
	wantError(t, err, errFinished)

	w, err := s.Create("b", CreateOptions{SizeHint: 1})
	must(t, err)
	_, metaError := w.Commit(make([]byte, maxMetaBytes+1), nil)
	o := acquire(t, s, "a")
	for what, err := range map[string]error{
		"long meta":     metaError,
		"empty name":    add(s, "", nil),
		"long name":     add(s, strings.Repeat("n", maxNameBytes+1), nil),
		"long setting":  s.SetSetting("key", make([]byte, maxSettingBytes+1)),
		"read past end": o.ReadBlocks(1, newBlocks(1)),
		"short buffer":  o.ReadBlocks(0, [][]byte{newPages(1)}),
	} {
		if err == nil {
			t.Errorf("%s was accepted", what)
		}
	}
	o.Close()
	wantError(t, o.ReadBlocks(0, newBlocks(1)), fs.ErrClosed)
	must(t, contents{"a": []byte("first")}.check(s))
	if after := s.Usage(); after != before {
		t.Errorf("usage went from %+v to %+v", before, after)
	}
}

func TestSpaceReturnsWithTheLastHandle(t *testing.T) {
	s := mustLoad(t, newMemDevice(t, 2<<20, false))
	data := randomBytes(1, 1<<20)
	must(t, add(s, "a", data))
	first, second := acquire(t, s, "a"), acquire(t, s, "a")
	must(t, s.Remove("a"))
	first.Close()
	first.Close()
	wantError(t, add(s, "b", data), ErrFull)
	must(t, checkObject(second, data))
	second.Close()
	must(t, add(s, "b", data))
}

func TestFullFragmentedStoreCanBeEmptied(t *testing.T) {
	device := newMemDevice(t, 16<<20, false)
	s := mustLoad(t, device)
	name := func(i int) string { return fmt.Sprintf("%0300d", i) }
	count := 0
	for add(s, name(count), []byte{1}) == nil {
		count++
	}
	// Handles keep removals from making room for the checkpoints that they cause.
	generation := s.log.root.generation
	var handles []*Object
	for i := 0; i < count; i += 2 {
		handles = append(handles, acquire(t, s, name(i)))
		must(t, s.Remove(name(i)))
	}
	if s.log.root.generation == generation {
		t.Fatal("no checkpoint was needed")
	}
	for _, o := range handles {
		o.Close()
	}
	// Only small holes are left for the next log once large objects take the rest.
	for i := 0; add(s, fmt.Sprint("large", i), make([]byte, BlockSize)) == nil; i++ {
		continue
	}
	must(t, forceCheckpoint(s))
	if len(s.log.spans) < 10 {
		t.Fatalf("the log lies in only %d pieces", len(s.log.spans))
	}
	s = mustLoad(t, device)
	for _, info := range s.List() {
		must(t, s.Remove(info.Name))
	}
	must(t, add(s, "whole", make([]byte, 12<<20)))
}

func TestLogWhoseExtentListSpansPages(t *testing.T) {
	device := newMemDevice(t, 8<<20, false)
	s := mustLoad(t, device)
	must(t, s.SetSetting("key", []byte("value")))
	var scattered spans
	for i := range int64(600) {
		scattered = append(scattered, span{1<<20 + 2*i*pageBytes, pageBytes})
	}
	log, err := writeLog(device, s.log.root, scattered, s.catalogue)
	must(t, err)
	must(t, log.activate(device))
	if got := string(mustLoad(t, device).Setting("key")); got != "value" {
		t.Errorf("the setting is %q", got)
	}
}

// hookedDevice counts reads and lets a test take over syncs.
type hookedDevice struct {
	Device
	reads int
	sync  func() error
}

func (d *hookedDevice) ReadAt(buffers [][]byte, offset int64) error {
	d.reads++
	return d.Device.ReadAt(buffers, offset)
}

func (d *hookedDevice) Sync() error { return d.sync() }

func newHookedStore(t *testing.T, sizeBytes int64) (*Store, *hookedDevice) {
	inner := newMemDevice(t, sizeBytes, false)
	device := &hookedDevice{Device: inner, sync: inner.Sync}
	return mustLoad(t, device), device
}

func TestOneReadForEachExtent(t *testing.T) {
	s, device := newHookedStore(t, 4<<20)
	for _, name := range []string{"a", "b", "c"} {
		must(t, add(s, name, make([]byte, 1<<20)))
	}
	must(t, errors.Join(s.Remove("a"), s.Remove("c")))
	data := randomBytes(1, 2<<20+1)
	must(t, add(s, "split", data))
	o := acquire(t, s, "split")
	device.reads = 0
	must(t, o.ReadBlocks(0, newBlocks(int(o.Blocks()))))
	if len(o.Extents()) != 2 || device.reads != 2 {
		t.Errorf("%d reads for %v, want 2 of each", device.reads, o.Extents())
	}
	must(t, checkObject(o, data))
}

func TestReadersDoNotWaitForSync(t *testing.T) {
	s, device := newHookedStore(t, 2<<20)
	want := contents{"a": randomBytes(1, 1000)}
	must(t, add(s, "a", want["a"]))
	syncs := 0
	device.sync = func() error { // deadlocks if a reader needs a lock of the committer's
		syncs++
		s.Usage()
		return want.check(s)
	}
	must(t, add(s, "a", []byte("not visible before its last sync")))
	if syncs != 2 {
		t.Errorf("%d syncs, want one for the data and one for the record", syncs)
	}
}

func TestFailedSyncStopsChangesButNotReads(t *testing.T) {
	s, device := newHookedStore(t, 2<<20)
	want := contents{"a": randomBytes(1, 1000)}
	must(t, add(s, "a", want["a"]))
	broken := errors.New("broken")
	device.sync = func() error { return broken }
	wantError(t, s.Remove("a"), broken)
	device.sync = device.Device.Sync
	wantError(t, add(s, "b", nil), broken)
	must(t, want.check(s))
}

func TestFullHostLosesNothing(t *testing.T) {
	device := newMemDevice(t, minStoreBytes, true)
	device.limitBytes = 3 << 20
	s := mustLoad(t, device)
	want := contents{"a": randomBytes(1, 1<<20)}
	must(t, add(s, "a", want["a"]))
	wantError(t, add(s, "b", make([]byte, 3<<20)), ErrFull)
	must(t, want.check(mustLoad(t, device)))
	must(t, s.Remove("a"))
}

func TestRewritesCostBoundedCheckpointBytes(t *testing.T) {
	device := newMemDevice(t, 16<<20, false)
	s := mustLoad(t, device)
	fillCatalogue(t, s, 20_000, 0)
	const rewrites = 1000
	var checkpointBytes int64
	for range rewrites {
		before := s.log
		must(t, addWith(s, "part", []byte{1}, CreateOptions{Replace: true, Evictable: true}))
		if s.log != before {
			checkpointBytes += s.log.root.checkpointBytes
		}
	}
	if checkpointBytes == 0 || checkpointBytes/rewrites > 2*pageBytes {
		t.Errorf("%d checkpoint bytes for %d rewrites", checkpointBytes, rewrites)
	}
}
