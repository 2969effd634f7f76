package blockstore

import (
	"errors"
	"io/fs"
	"sort"
)

// Damage is restored in place. Only bytes that match the object's own checksums are written,
// so a reader or a crash finds each sector either as it was or as it should be.

var errNotOriginal = errors.New("the bytes to restore are not those that were committed")

// AcquireLike opens an object whose checksum table cannot be read, by borrowing the table of
// a twin: an object with the same bytes, in any store. It does no I/O.
func (s *Store) AcquireLike(name string, twin *Object) (*Object, error) {
	o, err := s.newHandle(name)
	if err != nil {
		return nil, err
	}
	if o.info.SizeBytes != twin.info.SizeBytes || checksum(twin.table) != o.stored.tableSum {
		o.Close()
		return nil, o.wrap(errNotOriginal)
	}
	o.table = twin.table
	return o, nil
}

// CheckTable verifies the checksum table on the device, which a handle otherwise has in memory.
func (o *Object) CheckTable() error {
	if o.closed.Load() {
		return o.wrap(fs.ErrClosed)
	}
	_, err := o.readTable()
	return err
}

// RestoreTrailer durably rewrites the checksum table, from memory, and the annex, which must
// be the one given to Commit. The handle must stay open meanwhile.
func (o *Object) RestoreTrailer(annex []byte) error {
	if int64(len(annex)) != o.stored.annexBytes || checksum(annex) != o.stored.annexSum {
		return o.wrap(errNotOriginal)
	}
	pages := newPages(int64(len(o.table) + len(annex)))
	copy(pages[copy(pages, o.table):], annex)
	return o.wrap(o.restore(o.stored.trailer, pages))
}

// RestoreBlock durably rewrites a block, for all handles, from a buffer that ReadBlocks of a
// twin has filled. It refuses any other bytes. The handle must stay open meanwhile.
func (o *Object) RestoreBlock(block BlockIndex, buffer []byte) error {
	if err := o.checkRead(block, [][]byte{buffer}); err != nil {
		return o.wrap(err)
	}
	data := buffer[:o.blockBytes(block)]
	if !o.isOriginal(block, data) {
		return o.wrap(errNotOriginal)
	}
	pages := newPages(int64(len(data)))
	copy(pages, data)
	extent := o.extentOf(block)
	offset := extent.OffsetBytes + int64(block-extent.First)*BlockSize
	return o.wrap(o.restore(spans{{offset, int64(len(pages))}}, pages))
}

func (o *Object) isOriginal(block BlockIndex, data []byte) bool {
	return checksum(data) == le.Uint32(o.table[int(block)*checksumBytes:])
}

func (o *Object) extentOf(block BlockIndex) Extent {
	return o.extents[sort.Search(len(o.extents), func(i int) bool { return o.extents[i].First > block })-1]
}

// restore syncs under the lock, for the reason that put does.
func (o *Object) restore(place spans, pages []byte) error {
	if o.closed.Load() {
		return fs.ErrClosed
	}
	s := o.store
	s.changing.Lock()
	defer s.changing.Unlock()
	if err := s.writable(); err != nil {
		return err
	}
	if err := place.write(s.device, pages, 0); err != nil {
		return err
	}
	if err := s.device.Sync(); err != nil {
		return s.halt(err)
	}
	return nil
}
