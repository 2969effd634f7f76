package blockstore

import (
	"bytes"
	"fmt"
	"math"
)

// Limits on what one entry holds. They let any entry fit into a fresh journal.
const (
	maxNameBytes    = 4096
	maxMetaBytes    = 1 << 10
	maxSettingBytes = 16 << 10
	maxExtents      = 4096 // for the data, and again for the trailer
	maxAnnexBytes   = 1 << 30
	maxObjectBytes  = 1 << 44
)

// entryKind says which change to the catalogue an entry describes.
type entryKind uint16

const (
	entryPut     entryKind = 1
	entryRemove  entryKind = 2
	entrySetting entryKind = 3
)

const (
	entryHeaderBytes = 6
	checksumBytes    = 4

	flagEvictable = 1 << 0
)

// placement says where an object lies. Its trailer is the table of block
// checksums followed by the annex.
type placement struct {
	data, trailer spans
	annexBytes    int64
	tableSum      uint32
	annexSum      uint32
}

func tableBytesFor(sizeBytes int64) int64 { return blocksIn(sizeBytes) * checksumBytes }

func encodeEntry(kind entryKind, body []byte) []byte {
	out := make([]byte, 0, entryHeaderBytes+len(body))
	out = le.AppendUint16(out, uint16(kind))
	out = le.AppendUint32(out, uint32(len(body)))
	return append(out, body...)
}

func appendString(out []byte, s string) []byte {
	return append(le.AppendUint16(out, uint16(len(s))), s...)
}

func (d *decoder) string() string { return string(d.bytes(int64(d.uint16()))) }

func encodePut(info Info, at placement) []byte {
	var flags uint32
	if info.Evictable {
		flags |= flagEvictable
	}
	out := le.AppendUint64(nil, uint64(info.ID))
	out = le.AppendUint32(out, flags)
	out = le.AppendUint64(out, uint64(info.SizeBytes))
	out = le.AppendUint32(out, uint32(at.annexBytes))
	out = le.AppendUint32(out, at.tableSum)
	out = le.AppendUint32(out, at.annexSum)
	out = appendString(out, info.Name)
	out = appendString(out, string(info.Meta))
	out = appendSpans(le.AppendUint16(out, uint16(len(at.data))), at.data...)
	out = appendSpans(le.AppendUint16(out, uint16(len(at.trailer))), at.trailer...)
	return encodeEntry(entryPut, out)
}

func encodeRemove(name string) []byte { return encodeEntry(entryRemove, appendString(nil, name)) }

func encodeSetting(key string, value []byte) []byte {
	return encodeEntry(entrySetting, appendString(appendString(nil, key), string(value)))
}

// change is a decoded entry.
type change struct {
	kind entryKind
	name string
	// encoded goes into checkpoints as it is, which keeps the fields that a
	// later version added after the known ones.
	encoded []byte
	object  *storedObject // of entryPut
	value   []byte        // of entrySetting; empty deletes
}

// decodeEntry decodes the first entry of data, and keeps no reference to data.
func decodeEntry(data []byte) (change, error) {
	d := decoder{rest: data}
	c := change{kind: entryKind(d.uint16())}
	body := d.bytes(int64(d.uint32()))
	if d.invalid {
		return change{}, damaged("a catalogue entry is cut short")
	}
	c.encoded = bytes.Clone(data[:entryHeaderBytes+len(body)])
	d = decoder{rest: c.encoded[entryHeaderBytes:]}
	switch c.kind {
	case entryPut:
		object, err := decodeObject(&d)
		if err != nil {
			return change{}, err
		}
		c.name, c.object = object.info.Name, object
	case entryRemove:
		c.name = d.string()
	case entrySetting:
		c.name, c.value = d.string(), d.bytes(int64(d.uint16()))
	default:
		return change{}, fmt.Errorf("%w (catalogue entry of kind %d)", ErrNewerFormat, c.kind)
	}
	if d.invalid {
		return change{}, damaged("the catalogue entry for %q contradicts itself", c.name)
	}
	return c, nil
}

func decodeObject(d *decoder) (*storedObject, error) {
	o := &storedObject{}
	o.info.ID = ObjectID(d.uint64())
	flags := d.uint32()
	if flags&^flagEvictable != 0 {
		return nil, fmt.Errorf("%w (object flags %#x)", ErrNewerFormat, flags)
	}
	o.info.Evictable = flags&flagEvictable != 0
	o.info.SizeBytes = d.size()
	o.annexBytes = int64(d.uint32())
	o.tableSum, o.annexSum = d.uint32(), d.uint32()
	o.info.Name = d.string()
	o.info.Meta = d.bytes(int64(d.uint16()))
	o.data = d.spans(d.uint16())
	o.trailer = d.spans(d.uint16())
	if o.info.ID == math.MaxUint64 || !o.holds(o.info.SizeBytes) {
		d.invalid = true
	}
	return o, nil
}

// holds reports whether the placement has exactly the shape that sizeBytes asks for.
func (p placement) holds(sizeBytes int64) bool {
	for i, s := range p.data {
		if i < len(p.data)-1 && s.length%BlockSize != 0 {
			return false
		}
	}
	return sizeBytes <= maxObjectBytes && p.annexBytes <= maxAnnexBytes &&
		p.data.totalBytes() == roundUp(sizeBytes, pageBytes) &&
		p.trailer.totalBytes() == roundUp(tableBytesFor(sizeBytes)+p.annexBytes, pageBytes)
}
