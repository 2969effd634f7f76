package hls

import (
	"bufio"
	"bytes"
	"errors"
	"io"
)

// The syntax here is that of ISO/IEC 13818-1, section 2.4.3.
const (
	packetBytes = 188
	syncByte    = 0x47
	stampBytes  = 5
)

type (
	packet [packetBytes]byte
	pid    uint16
)

var nullPacket = packet(append([]byte{syncByte, 0x1f, 0xff, 0x10}, bytes.Repeat([]byte{0xff}, packetBytes-4)...))

func (p *packet) pid() pid { return pid(p[1]&0x1f)<<8 | pid(p[2]) }

func (p *packet) setCounter(count int) { p[3] = p[3]&0xf0 | byte(count&0x0f) }

func (p *packet) hasAdaptation() bool { return p[3]&0x20 != 0 }

func (p *packet) payload() []byte {
	start := 4
	if p.hasAdaptation() {
		start += 1 + int(p[4])
	}
	if p[3]&0x10 == 0 || start > packetBytes {
		return nil
	}
	return p[start:]
}

// pcr returns the bytes that hold the base of the clock reference, or nil.
func (p *packet) pcr() []byte {
	if !p.hasAdaptation() || p[4] < 7 || p[5]&0x10 == 0 {
		return nil
	}
	return p[6:][:stampBytes]
}

// stamps returns the bytes of the presentation and decode times, or nil for either.
func (p *packet) stamps() (pts, dts []byte) {
	const ptsAt, dtsAt = 9, 9 + stampBytes
	pes := p.payload()
	startsUnit, scrambled := p[1]&0x40 != 0, p[3]&0xc0 != 0
	if !startsUnit || scrambled || len(pes) < dtsAt || !bytes.HasPrefix(pes, []byte{0, 0, 1}) || pes[6]&0xc0 != 0x80 || pes[7]&0x80 == 0 {
		return nil, nil
	}
	if pes[7]&0x40 != 0 && len(pes) >= dtsAt+stampBytes {
		dts = pes[dtsAt:][:stampBytes]
	}
	return pes[ptsAt:dtsAt], dts
}

func readStamp(b []byte) stamp {
	return stamp(b[0]>>1&7)<<30 | stamp(b[1])<<22 | stamp(b[2]>>1)<<15 | stamp(b[3])<<7 | stamp(b[4]>>1)
}

func writeStamp(b []byte, s stamp) {
	b[0], b[1], b[2], b[3], b[4] = b[0]&0xf1|byte(s>>30&7)<<1, byte(s>>22), byte(s>>14)|1, byte(s>>7), byte(s<<1)|1
}

func readPCR(b []byte) stamp {
	return stamp(b[0])<<25 | stamp(b[1])<<17 | stamp(b[2])<<9 | stamp(b[3])<<1 | stamp(b[4]>>7)
}

func writePCR(b []byte, s stamp) {
	b[0], b[1], b[2], b[3], b[4] = byte(s>>25), byte(s>>17), byte(s>>9), byte(s>>1), byte(s<<7)|b[4]&0x7f
}

// A packetReader finds the whole packets in a range that may have damage.
type packetReader struct {
	source      *bufio.Reader
	strideBytes int
	offsetBytes int64
	inStep      bool // a packet ended just here
}

// read returns the offset of the packet that it read, or io.EOF.
func (r *packetReader) read(p *packet) (offsetBytes int64, err error) {
	syncAt := r.strideBytes - packetBytes
	for {
		window, err := r.source.Peek(3 * r.strideBytes)
		if err != nil && !errors.Is(err, io.EOF) || len(window) < r.strideBytes {
			return 0, err
		}
		// A sync byte is believed if the next packet has one too, or the range ends there.
		confirmed := func(at int) bool {
			next := at + r.strideBytes
			return next <= len(window) && window[at+syncAt] == syncByte && (next+syncAt >= len(window) || window[next+syncAt] == syncByte)
		}
		skip := 0
		for skip < r.strideBytes && !confirmed(skip) {
			skip++
		}
		// The last packet before damage is whole if no other begins within it.
		if r.inStep = skip == 0 || skip == r.strideBytes && r.inStep && window[syncAt] == syncByte; r.inStep {
			copy(p[:], window[syncAt:])
			r.skip(r.strideBytes)
			return r.offsetBytes - int64(r.strideBytes), nil
		}
		r.skip(skip)
	}
}

func (r *packetReader) skip(bytes int) {
	n, _ := r.source.Discard(bytes) // they have been peeked at
	r.offsetBytes += int64(n)
}
