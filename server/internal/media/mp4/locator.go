package mp4

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
)

// A Locator lets Load rebuild a Movie without reading the whole file. It holds
// the place of the moov and, for a fragmented file, the samples of all
// fragments. It is stored, and docs/mp4.md specifies it.
type Locator []byte

const locatorVersion = 1

var errBadLocator = errors.New("the stored note of its MP4 index is damaged or from a newer version")

// A place is a range of the file.
type place struct{ offsetBytes, sizeBytes int64 }

func newLocator(movie *Movie, moov place) Locator {
	var data []byte
	number := func(value int64) { data = binary.AppendUvarint(data, uint64(value)) }
	field := func(value []byte) {
		number(int64(len(value)))
		data = append(data, value...)
	}
	number(locatorVersion)
	number(moov.offsetBytes)
	number(moov.sizeBytes)
	if movie.QuickTime {
		number(1)
	} else {
		number(0)
	}
	if movie.fragmented {
		for _, track := range movie.Tracks {
			number(int64(len(track.entries) - 1))
			for _, entry := range track.entries[1:] {
				field(entry)
			}
			field(track.Samples.encoded)
		}
	}
	return data
}

// Load returns the Movie that Scan found in a file of sizeBytes. It reads once.
func Load(locator Locator, file io.ReaderAt, sizeBytes int64) (*Movie, error) {
	c := cursor{data: locator}
	version := c.varint(locatorVersion)
	offsetBytes := c.varint(sizeBytes)
	moovBytes := c.varint(min(sizeBytes-offsetBytes, maxIndexBytes))
	quickTime := c.varint(1) == 1
	if c.short || version != locatorVersion {
		return nil, errBadLocator
	}
	moov := make([]byte, moovBytes)
	if n, err := file.ReadAt(moov, offsetBytes); n < len(moov) {
		return nil, fmt.Errorf("reading its MP4 index: %w", err)
	}
	allowance := sampleAllowance(maxSamples)
	movie, err := parseMoov(moov, &allowance)
	if err != nil {
		return nil, err
	}
	movie.QuickTime = quickTime
	if movie.fragmented {
		for _, track := range movie.Tracks {
			if !track.restore(&c) {
				return nil, errBadLocator
			}
		}
	}
	if err := movie.finish(sizeBytes); err != nil {
		return nil, err
	}
	return movie, nil
}

// restore replaces the track's samples with those in a locator.
func (t *Track) restore(c *cursor) bool {
	t.entries, t.Samples, t.sizeInStsz = t.entries[:1], SampleTable{}, 0
	for range c.varint(maxEntries - 1) {
		t.entries = append(t.entries, bytes.Clone(c.field()))
	}
	var sample Sample
	for encoded := c.field(); len(encoded) > 0; {
		var ok bool
		encoded, ok = sample.advance(encoded)
		inOrder := t.Samples.Len() == 0 || sample.DTS >= t.Samples.last.DTS
		if !ok || !inOrder || sample.DTS < -farthest || sample.DTS > farthest ||
			uint64(sample.OffsetBytes) > farthest || int(sample.Entry) >= len(t.entries) {
			return false
		}
		t.Samples.add(sample)
	}
	return !c.short
}

// varint reads a number in [0, most]. Any other counts as a short read.
func (c *cursor) varint(most int64) int64 {
	value, size := binary.Uvarint(c.data)
	if size <= 0 || most < 0 || value > uint64(most) {
		c.data, c.short = nil, true
		return 0
	}
	c.take(size)
	return int64(value)
}

func (c *cursor) field() []byte { return c.take(int(c.varint(int64(len(c.data))))) }
