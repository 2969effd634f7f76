package blockstore

import (
	"bytes"
	"errors"
	"path/filepath"
	"testing"
)

func TestOnlyOriginalBytesAreRestored(t *testing.T) {
	path := filepath.Join(t.TempDir(), "store")
	check := func(err error) {
		t.Helper()
		if err != nil {
			t.Fatal(err)
		}
	}
	check(Format(path, FormatOptions{Growable: true}))
	store, err := Open(path, Options{})
	check(err)
	defer store.Close()
	blocks, objects := map[string][]byte{}, map[string]*Object{}
	for _, name := range []string{"a", "b"} {
		blocks[name] = bytes.Repeat([]byte(name), BlockSize)
		w, err := store.Create(name, CreateOptions{})
		check(err)
		_, err = w.Write(blocks[name][:5000])
		check(err)
		_, err = w.Commit(nil, []byte(name))
		check(err)
		objects[name], err = store.Acquire(name)
		check(err)
		defer objects[name].Close()
	}

	a := objects["a"]
	_, errTwin := store.AcquireLike("a", objects["b"])
	for _, err := range []error{errTwin, a.RestoreBlock(0, blocks["b"]), a.RestoreTrailer([]byte("b"))} {
		if !errors.Is(err, errNotOriginal) {
			t.Errorf("got %v, want %v", err, errNotOriginal)
		}
	}
	// A short last block must not spill into its neighbours.
	check(a.RestoreBlock(0, blocks["a"]))
	check(a.RestoreTrailer([]byte("a")))
	for _, object := range objects {
		_, err := object.Annex()
		check(errors.Join(err, object.CheckTable(), object.ReadBlocks(0, [][]byte{newPages(BlockSize)})))
	}
}
