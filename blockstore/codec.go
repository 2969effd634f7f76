package blockstore

import "encoding/binary"

const spanBytes = 16

var le = binary.LittleEndian

func appendSpans(out []byte, list ...span) []byte {
	for _, s := range list {
		out = le.AppendUint64(le.AppendUint64(out, uint64(s.offset)), uint64(s.length))
	}
	return out
}

// decoder reads fields in order. After a bad one it returns zeros and stays invalid.
type decoder struct {
	rest    []byte
	invalid bool
}

func (d *decoder) bytes(n int64) []byte {
	if d.invalid || n > int64(len(d.rest)) {
		d.invalid = true
		return nil
	}
	field := d.rest[:n:n]
	d.rest = d.rest[n:]
	return field
}

func (d *decoder) unsigned(widthBytes int64) uint64 {
	var field [8]byte
	copy(field[:], d.bytes(widthBytes))
	return le.Uint64(field[:])
}

func (d *decoder) uint16() uint16 { return uint16(d.unsigned(2)) }
func (d *decoder) uint32() uint32 { return uint32(d.unsigned(4)) }
func (d *decoder) uint64() uint64 { return d.unsigned(8) }

// size reads a byte count that is small enough to add to others without overflow.
func (d *decoder) size() int64 {
	n := d.uint64()
	if n > maxStoreBytes {
		d.invalid = true
		return 0
	}
	return int64(n)
}

func (d *decoder) span() span {
	s := span{offset: d.size(), length: d.size()}
	if s.offset < superblocksBytes || s.length == 0 || s.offset%pageBytes != 0 || s.length%pageBytes != 0 {
		d.invalid = true
	}
	return s
}

func (d *decoder) spans(count uint16) spans {
	if count > maxExtents || int(count)*spanBytes > len(d.rest) {
		d.invalid = true
		return nil
	}
	list := make(spans, count)
	for i := range list {
		list[i] = d.span()
	}
	return list
}
