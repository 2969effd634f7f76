package blockstore

import (
	"fmt"
	"testing"
)

// fillCatalogue names many objects at once, without writing their bytes.
func fillCatalogue(t testing.TB, s *Store, count int, sizeBytes int64) {
	pages := func(n int64) spans {
		list, err := s.space.allocate(request{wantBytes: roundUp(n, pageBytes), unitBytes: BlockSize, maxSpans: 1})
		must(t, err)
		return list
	}
	for i := range count {
		info := Info{ID: s.catalogue.nextID, Name: fmt.Sprintf("films/title %06d.mpg", i), SizeBytes: sizeBytes, Meta: make([]byte, 100)}
		must(t, s.catalogue.replay(encodePut(info, placement{data: pages(sizeBytes), trailer: pages(tableBytesFor(sizeBytes))})))
	}
	must(t, forceCheckpoint(s))
}

func BenchmarkOpen100000Objects(b *testing.B) {
	s := newFileStore(b, FormatOptions{Growable: true})
	fillCatalogue(b, s, 100_000, 1)
	must(b, s.Close())
	for b.Loop() {
		s, err := Open(s.Path(), Options{})
		must(b, err)
		must(b, s.Close())
	}
}

func BenchmarkReadBlocks(b *testing.B) {
	const blocks, blocksPerRead = 256, 8
	s := newFileStore(b, FormatOptions{Growable: true})
	must(b, add(s, "a", randomBytes(1, blocks*BlockSize)))
	o, buffers := acquire(b, s, "a"), newBlocks(blocksPerRead)
	b.SetBytes(blocksPerRead * BlockSize)
	b.ReportAllocs()
	for first := BlockIndex(0); b.Loop(); first = (first + blocksPerRead) % blocks {
		must(b, o.ReadBlocks(first, buffers))
	}
}

func BenchmarkAdd(b *testing.B) {
	s := newFileStore(b, FormatOptions{Growable: true})
	data := randomBytes(1, 256<<20)
	b.SetBytes(int64(len(data)))
	for b.Loop() {
		must(b, add(s, "a", data))
	}
}
