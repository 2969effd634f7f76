package server

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"time"

	"github.com/spindle-vod/spindle/blockstore"
	"github.com/spindle-vod/spindle/server/internal/media"
)

// The layout of a title's catalogue record is in docs/title-format.md.
const (
	titleMetaMagic   = "TITL"
	titleMetaVersion = 1
	titleMetaBytes   = 54 // up to the container's name
)

// titleMeta is what a listing needs to know of a title without reading its index.
type titleMeta struct {
	version   uint64
	sourceID  uint64
	duration  time.Duration
	added     time.Time
	modified  time.Time
	container media.Container
}

// isTitle tells titles from the other objects that a store may hold.
func isTitle(info blockstore.Info) bool {
	return !info.Evictable && bytes.HasPrefix(info.Meta, []byte(titleMetaMagic))
}

func (m titleMeta) marshal() []byte {
	record := append([]byte(titleMetaMagic), titleMetaVersion)
	record = binary.LittleEndian.AppendUint64(record, m.version)
	record = binary.LittleEndian.AppendUint64(record, m.sourceID)
	record = binary.LittleEndian.AppendUint64(record, uint64(m.duration))
	record = appendTime(record, m.added)
	record = appendTime(record, m.modified)
	record = append(record, byte(len(m.container)))
	return append(record, m.container...)
}

// parseTitleMeta ignores what follows the fields that it knows.
func parseTitleMeta(record []byte) (titleMeta, error) {
	fields, ok := bytes.CutPrefix(record, []byte(titleMetaMagic))
	if ok && len(fields) > 0 && fields[0] > titleMetaVersion {
		return titleMeta{}, fmt.Errorf("%w: its record has version %d, and this Spindle reads %d",
			blockstore.ErrNewerFormat, fields[0], titleMetaVersion)
	}
	if !ok || len(record) < titleMetaBytes || len(record) < titleMetaBytes+int(record[titleMetaBytes-1]) {
		return titleMeta{}, fmt.Errorf("%w: its record is malformed", blockstore.ErrDamaged)
	}
	return titleMeta{
		version:   binary.LittleEndian.Uint64(record[5:]),
		sourceID:  binary.LittleEndian.Uint64(record[13:]),
		duration:  time.Duration(binary.LittleEndian.Uint64(record[21:])),
		added:     parseTime(record[29:]),
		modified:  parseTime(record[41:]),
		container: media.Container(record[titleMetaBytes:][:record[titleMetaBytes-1]]),
	}, nil
}

// appendTime keeps seconds and nanoseconds apart, since files bear dates that UnixNano cannot.
func appendTime(record []byte, t time.Time) []byte {
	record = binary.LittleEndian.AppendUint64(record, uint64(t.Unix()))
	return binary.LittleEndian.AppendUint32(record, uint32(t.Nanosecond()))
}

func parseTime(field []byte) time.Time {
	return time.Unix(int64(binary.LittleEndian.Uint64(field)), int64(binary.LittleEndian.Uint32(field[8:]))).UTC()
}

func (m titleMeta) entry(key string, sizeBytes int64, stores []int) titleEntry {
	return titleEntry{
		Title: Title{
			Name:      key,
			SizeBytes: sizeBytes,
			Seconds:   m.duration.Seconds(),
			Container: string(m.container),
			Copies:    len(stores),
			Modified:  m.modified,
			SourceID:  m.sourceID,
		},
		key:       key,
		foldedKey: foldCase(key),
		version:   m.version,
		added:     m.added,
		stores:    stores,
	}
}
