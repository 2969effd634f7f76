package blockstore

import (
	"bytes"
	"errors"
	"fmt"
)

const (
	magic         = "SPINDLE\x00"
	formatVersion = 1

	superblockCopies = 2
	superblocksBytes = superblockCopies * pageBytes
	superblockSumAt  = pageBytes - 4

	flagGrowable = 1 << 0

	minStoreBytes = 1 << 20
	maxStoreBytes = 1 << 49
)

// superblock is the root of a store: it names the current log.
type superblock struct {
	growable   bool
	generation uint64
	sizeBytes  int64
	nextID     ObjectID

	logSalt         uint64
	logBytes        int64
	logFirst        span
	logSpanCount    int64
	checkpointBytes int64
	checkpointSum   uint32
}

func (b superblock) encode() []byte {
	var flags uint32
	if b.growable {
		flags |= flagGrowable
	}
	page := newPages(pageBytes)
	out := page[:copy(page, magic)]
	out = le.AppendUint32(out, formatVersion)
	out = le.AppendUint32(out, flags)
	out = le.AppendUint64(out, b.generation)
	out = le.AppendUint64(out, uint64(b.sizeBytes))
	out = le.AppendUint64(out, uint64(b.nextID))
	out = le.AppendUint64(out, b.logSalt)
	out = le.AppendUint64(out, uint64(b.logBytes))
	out = appendSpans(out, b.logFirst)
	out = le.AppendUint64(out, uint64(b.logSpanCount))
	out = le.AppendUint64(out, uint64(b.checkpointBytes))
	le.AppendUint32(out, b.checkpointSum)
	le.PutUint32(page[superblockSumAt:], checksum(page[:superblockSumAt]))
	return page
}

func decodeSuperblock(page []byte) (superblock, error) {
	if !bytes.HasPrefix(page, []byte(magic)) {
		return superblock{}, ErrNotStore
	}
	// The checksum comes first so that a flipped bit cannot pass for a new version.
	if len(page) != pageBytes || le.Uint32(page[superblockSumAt:]) != checksum(page[:superblockSumAt]) {
		return superblock{}, damaged("the superblock fails its checksum")
	}
	d := decoder{rest: page[len(magic):]}
	version, flags := d.uint32(), d.uint32()
	if version > formatVersion {
		return superblock{}, fmt.Errorf("%w (format %d, but this one reads up to %d)", ErrNewerFormat, version, formatVersion)
	}
	if flags&^flagGrowable != 0 {
		return superblock{}, fmt.Errorf("%w (store flags %#x)", ErrNewerFormat, flags)
	}
	b := superblock{
		growable:        flags&flagGrowable != 0,
		generation:      d.uint64(),
		sizeBytes:       d.size(),
		nextID:          ObjectID(d.uint64()),
		logSalt:         d.uint64(),
		logBytes:        d.size(),
		logFirst:        d.span(),
		logSpanCount:    d.size(),
		checkpointBytes: d.size(),
		checkpointSum:   d.uint32(),
	}
	if d.invalid || version == 0 || b.logBytes%pageBytes != 0 ||
		b.logBytes > min(b.sizeBytes, logBytesFor(maxCatalogueBytes)) || b.checkpointBytes > b.logBytes ||
		b.logSpanCount == 0 || b.logSpanCount*spanBytes > b.checkpointBytes {
		return superblock{}, damaged("the superblock contradicts itself")
	}
	return b, nil
}

// readSuperblock returns the newest valid copy, and the offsets of copies that differ from it.
func readSuperblock(device Device) (newest superblock, stale []int64, err error) {
	var copies [superblockCopies]superblock
	found, failure := false, ErrNotStore
	for i := range copies {
		offset := int64(i) * pageBytes
		if offset+pageBytes > device.Size() {
			break
		}
		page := newPages(pageBytes)
		err := device.ReadAt([][]byte{page}, offset)
		if err == nil {
			copies[i], err = decodeSuperblock(page)
		}
		switch {
		case errors.Is(err, ErrNewerFormat):
			return superblock{}, nil, err
		case err == nil && (!found || copies[i].generation > newest.generation):
			newest, found = copies[i], true
		case err != nil && !errors.Is(err, ErrNotStore):
			failure = err
		}
	}
	if !found {
		return superblock{}, nil, failure
	}
	for i := range copies {
		if copies[i] != newest {
			stale = append(stale, int64(i)*pageBytes)
		}
	}
	return newest, stale, nil
}

// writeAt syncs after each copy, so that a crash can tear only one.
func (b superblock) writeAt(device Device, offsets ...int64) error {
	page := b.encode()
	for _, offset := range offsets {
		if err := writeDurably(device, spans{{offset, pageBytes}}, page, 0); err != nil {
			return err
		}
	}
	return nil
}

func writeDurably(device Device, list spans, data []byte, position int64) error {
	if err := list.write(device, data, position); err != nil {
		return err
	}
	return device.Sync()
}
