package blockstore

import (
	"crypto/rand"
	"hash/crc32"
)

const (
	minJournalBytes   = 256 << 10
	logStepBytes      = 64 << 10
	recordSumAt       = 16
	recordHeaderBytes = 20
)

// logBytesFor sizes the log of a catalogue. The journal grows with the
// checkpoint, which bounds the checkpoint bytes written per record.
func logBytesFor(catalogueBytes int64) int64 {
	return roundUp(1+catalogueBytes+max(minJournalBytes, catalogueBytes/2), logStepBytes)
}

// catalogueLog is a checkpoint followed by a journal of later changes.
type catalogueLog struct {
	root  superblock
	spans spans
	tail  int64 // the position of the next record
}

// writeLog writes a checkpoint of c into list. It takes effect when the
// returned log's root replaces previous.
func writeLog(device Device, previous superblock, list spans, c *catalogue) (*catalogueLog, error) {
	pages := newPages(int64(len(list))*spanBytes + c.encodedBytes)
	checkpoint := c.appendEntries(appendSpans(pages[:0], list...))
	if err := list.write(device, pages, 0); err != nil {
		return nil, err
	}
	var salt [8]byte
	_, _ = rand.Read(salt[:]) // never fails
	root := previous
	root.generation++
	root.nextID = c.nextID
	root.logSalt = le.Uint64(salt[:])
	root.logBytes, root.logFirst, root.logSpanCount = list.totalBytes(), list[0], int64(len(list))
	root.checkpointBytes, root.checkpointSum = int64(len(checkpoint)), checksum(checkpoint)
	return &catalogueLog{root: root, spans: list, tail: int64(len(pages))}, nil
}

// activate makes the checkpoint durable, then points both superblocks at it.
func (l *catalogueLog) activate(device Device) error {
	if err := device.Sync(); err != nil {
		return err
	}
	return l.root.writeAt(device, 0, pageBytes)
}

func (l *catalogueLog) fits(entries []byte) bool {
	return l.tail+recordHeaderBytes+int64(len(entries)) <= l.root.logBytes
}

// append makes entries durable. A record has its pages to itself, so tearing
// it cannot harm an earlier one.
func (l *catalogueLog) append(device Device, entries []byte) error {
	record := encodeRecord(l.root.logSalt, l.tail, entries)
	if err := writeDurably(device, l.spans, record, l.tail); err != nil {
		return err
	}
	l.tail += int64(len(record))
	return nil
}

func encodeRecord(salt uint64, position int64, entries []byte) []byte {
	record := newPages(recordHeaderBytes + int64(len(entries)))
	le.PutUint64(record, salt)
	le.PutUint32(record[8:], uint32(position/pageBytes))
	le.PutUint32(record[12:], uint32(len(entries)))
	le.PutUint32(record[recordSumAt:], recordSum(record, entries))
	copy(record[recordHeaderBytes:], entries)
	return record
}

func recordSum(header, entries []byte) uint32 {
	return crc32.Update(checksum(header[:recordSumAt]), castagnoli, entries)
}

// decodeRecord returns the entries of the record at position, if a whole one is
// there. The salt tells it from whatever the space held before.
func decodeRecord(image []byte, salt uint64, position int64) (entries []byte, ok bool) {
	d := decoder{rest: image[position:]}
	if d.uint64() != salt || int64(d.uint32()) != position/pageBytes {
		return nil, false
	}
	length, sum := d.uint32(), d.uint32()
	entries = d.bytes(int64(length))
	return entries, !d.invalid && sum == recordSum(image[position:], entries)
}

// readLog reads the whole log. The log begins with the list of its own spans,
// and each page of that list names far more than the next page.
func readLog(device Device, root superblock) (*catalogueLog, []byte, error) {
	image := newPages(root.logBytes)
	l := &catalogueLog{root: root, tail: roundUp(root.checkpointBytes, pageBytes)}
	d := decoder{rest: image}
	var position int64
	for i := range root.logSpanCount {
		next := root.logFirst
		if i > 0 {
			next = d.span()
		}
		if d.invalid || next.end() > root.sizeBytes || position+next.length > root.logBytes {
			return nil, nil, damaged("the checkpoint's list of extents is invalid")
		}
		if err := device.ReadAt([][]byte{image[position:][:next.length]}, next.offset); err != nil {
			return nil, nil, err
		}
		if i == 0 {
			d.bytes(spanBytes) // the superblock already gave this one
		}
		l.spans = append(l.spans, next)
		position += next.length
	}
	if position != root.logBytes || checksum(image[:root.checkpointBytes]) != root.checkpointSum {
		return nil, nil, damaged("the checkpoint fails its checksum")
	}
	return l, image, nil
}

// replay builds the catalogue from the log's image, and finds the tail.
func (l *catalogueLog) replay(image []byte) (*catalogue, error) {
	c := newCatalogue(l.root.nextID)
	if err := c.replay(image[l.root.logSpanCount*spanBytes : l.root.checkpointBytes]); err != nil {
		return nil, err
	}
	for {
		entries, ok := decodeRecord(image, l.root.logSalt, l.tail)
		if !ok {
			break
		}
		if err := c.replay(entries); err != nil {
			return nil, err
		}
		l.tail += roundUp(recordHeaderBytes+int64(len(entries)), pageBytes)
	}
	// A record is written only after the one before it is durable, so a bad
	// record with a good one behind it was not torn by a crash.
	for position := l.tail + pageBytes; position < l.root.logBytes; position += pageBytes {
		if _, ok := decodeRecord(image, l.root.logSalt, position); ok {
			_, rest := l.spans.cut(l.tail)
			return nil, damaged("the journal record at byte %d fails its checksum", rest[0].offset)
		}
	}
	return c, nil
}

// eraseTornRecord clears the header of a record that a crash cut short. Left
// there, sectors of a later torn record could complete it.
func (l *catalogueLog) eraseTornRecord(device Device, image []byte) error {
	if l.tail == l.root.logBytes || le.Uint64(image[l.tail:]) != l.root.logSalt {
		return nil
	}
	return writeDurably(device, l.spans, newPages(pageBytes), l.tail)
}
