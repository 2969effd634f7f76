package blockstore

import (
	"bytes"
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"testing"
)

func TestFormatSparesData(t *testing.T) {
	marked := func(size, at int) []byte {
		image := make([]byte, size)
		image[at] = 1
		return image
	}
	for name, image := range map[string][]byte{
		"short text":   []byte("notes"),
		"head":         marked(4<<20, 1080),
		"middle":       marked(4<<20, 2<<20),
		"tail":         marked(4<<20, 4<<20-1),
		"partial page": marked(4<<20+10, 4<<20+9),
		"store":        newMemDevice(t, minStoreBytes, false).image,
	} {
		t.Run(name, func(t *testing.T) {
			path := filepath.Join(t.TempDir(), "file")
			must(t, os.WriteFile(path, image, 0o600))
			wantError(t, Format(path, FormatOptions{SizeBytes: 2 << 20}), ErrHoldsData)
			if name != "store" {
				_, err := Open(path, Options{})
				wantError(t, err, ErrNotStore)
			}
			if after, err := os.ReadFile(path); err != nil || !bytes.Equal(after, image) {
				t.Fatalf("the file changed (%v)", err)
			}
			must(t, Format(path, FormatOptions{SizeBytes: 2 << 20, Force: true}))
			must(t, contents{}.check(mustOpen(t, path, Options{})))
		})
	}
}

func TestFormatTakesTheSizeOfABlankFile(t *testing.T) {
	path := filepath.Join(t.TempDir(), "blank")
	must(t, os.WriteFile(path, make([]byte, 3<<20+100), 0o600))
	must(t, Format(path, FormatOptions{}))
	if usage := mustOpen(t, path, Options{}).Usage(); usage.TotalBytes != 3<<20 || usage.Growable {
		t.Errorf("got %+v", usage)
	}
}

func TestFailedFormatLeavesNoFile(t *testing.T) {
	path := filepath.Join(t.TempDir(), "new")
	for _, sizeBytes := range []int64{-1, 0, 1000, maxStoreBytes + 1} {
		if Format(path, FormatOptions{SizeBytes: sizeBytes}) == nil {
			t.Errorf("a size of %d was accepted", sizeBytes)
		}
		_, err := Open(path, Options{})
		wantError(t, err, fs.ErrNotExist)
	}
	_, err := Open(filepath.Dir(path), Options{})
	wantError(t, err, ErrNotStore)
}

func TestOneWriterOrManyReaders(t *testing.T) {
	s := newFileStore(t, FormatOptions{Growable: true})
	path := s.Path()
	_, err := Open(path, Options{ReadOnly: true})
	wantError(t, err, ErrInUse)
	wantError(t, Format(path, FormatOptions{Force: true}), ErrInUse)
	must(t, s.Close())

	first, second := mustOpen(t, path, Options{ReadOnly: true}), mustOpen(t, path, Options{ReadOnly: true})
	_, err = Open(path, Options{})
	wantError(t, err, ErrInUse)
	wantError(t, add(first, "a", nil), errReadOnly)
	must(t, errors.Join(first.Close(), second.Close()))
	wantError(t, first.ReadRaw(newBlocks(1), 0), fs.ErrClosed)
	mustOpen(t, path, Options{})
}
