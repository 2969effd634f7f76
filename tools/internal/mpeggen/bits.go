package mpeggen

import "encoding/binary"

// A bitWriter appends fields to data, most significant bit first.
type bitWriter struct {
	data        []byte
	pending     uint64
	pendingBits int
}

// put appends the low width bits of value; width is at most 32.
func (w *bitWriter) put(value int64, width int) {
	w.pending = w.pending<<width | uint64(value)&(1<<width-1)
	if w.pendingBits += width; w.pendingBits >= 32 {
		w.pendingBits -= 32
		w.data = binary.BigEndian.AppendUint32(w.data, uint32(w.pending>>w.pendingBits))
	}
}

// align pads to a whole byte with zeros, and brings data up to date.
func (w *bitWriter) align() {
	w.put(0, -w.pendingBits&7)
	for ; w.pendingBits > 0; w.pendingBits -= 8 {
		w.data = append(w.data, byte(w.pending>>(w.pendingBits-8)))
	}
}

func (w *bitWriter) startCode(code byte) {
	w.bytes([]byte{0, 0, 1, code})
}

func (w *bitWriter) bytes(data []byte) {
	w.align()
	w.data = append(w.data, data...)
}

// marker appends a one, which MPEG uses to keep fields from forming a start code.
func (w *bitWriter) marker() { w.put(1, 1) }
