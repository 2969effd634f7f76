package mpeggen

import (
	"fmt"
	"io"
)

// ticks is a time on MPEG's 90 kHz clock. It wraps when written.
type ticks int64

const (
	ticksPerSecond ticks = 90_000
	frameTicks           = ticksPerSecond / framesPerSecond

	// The first frame is decoded once a key frame has had time to arrive at the
	// lowest rate. At the highest, that much still fits the video buffer.
	firstDecode = 6 * frameTicks
	firstShown  = firstDecode + frameTicks

	audioFrameTicks  = ticksPerSecond * 1152 / 48_000
	audioBufferUnits = 32 // of 128 bytes
)

// silence is a layer II frame, mono, 48 kHz and 32 kb/s, that gives no bits to
// any band.
var silence = [96]byte{0xFF, 0xFD, 0x14, 0xC0}

// Start codes of ISO/IEC 11172-1.
const (
	codeEnd          = 0xB9
	codePack         = 0xBA
	codeSystemHeader = 0xBB
	audioStream      = 0xC0
	videoStream      = 0xE0
)

const (
	startCodeBytes  = 4
	packHeaderBytes = 12
	maxPackBytes    = 2048
	minFillerBytes  = 16
	flushBytes      = 256 << 10

	// What a packet's length counts besides its payload.
	plainFieldBytes = 1
	audioFieldBytes = 2 + 5  // buffer size and one stamp
	videoFieldBytes = 2 + 10 // buffer size and two stamps

	plainOverheadBytes = packHeaderBytes + startCodeBytes + 2 + plainFieldBytes
)

// Write writes the title that o describes.
func Write(w io.Writer, o Options) error {
	if err := o.Validate(); err != nil {
		return err
	}
	m := muxer{options: o, video: newVideoEncoder(o)}
	for frame := range o.frames() {
		m.frame(frame)
		if len(m.out.data) >= flushBytes || frame == o.frames()-1 {
			if _, err := w.Write(m.out.data); err != nil {
				return fmt.Errorf("writing the title: %w", err)
			}
			m.flushedBytes += int64(len(m.out.data))
			m.out.data = m.out.data[:0]
		}
	}
	return nil
}

// A muxer gives each frame, with its sound, an equal share of the stream. A
// picture that is larger takes from the filler of those that follow.
type muxer struct {
	options      Options
	video        *videoEncoder
	out          bitWriter
	flushedBytes int64
	audioTicks   ticks // of sound written so far
}

func (m *muxer) offsetBytes() int64 {
	m.out.align()
	return m.flushedBytes + int64(len(m.out.data))
}

func (m *muxer) frame(frame frameIndex) {
	last := frame == m.options.frames()-1
	if frame == 0 {
		m.packHeader()
		m.systemHeader()
	}
	endBytes := m.options.bytesBefore(frame + 1)
	if last {
		endBytes -= startCodeBytes
	}
	audioFrames := int((ticks(frame+1)*frameTicks - m.audioTicks) / audioFrameTicks)
	audioBytes := plainOverheadBytes - plainFieldBytes + audioFieldBytes + audioFrames*len(silence)

	m.videoPacks(frame, int(endBytes-m.offsetBytes())-audioBytes)
	m.audioPack(audioFrames)
	if last {
		m.out.startCode(codeEnd)
	}
}

// videoPacks writes a picture in packs that add up to shareBytes, or to more if
// the picture needs it.
func (m *muxer) videoPacks(frame frameIndex, shareBytes int) {
	const stampBytes = videoFieldBytes - plainFieldBytes
	leastBytes := m.video.encode(frame) + minFillerBytes
	packs := max(ceilDiv(shareBytes, maxPackBytes), ceilDiv(leastBytes+stampBytes, maxPackBytes-plainOverheadBytes))
	picture := m.video.padded(max(shareBytes-stampBytes-packs*plainOverheadBytes, leastBytes))

	for pack := range packs {
		m.packHeader()
		m.out.startCode(videoStream)
		var sizeBytes int
		if pack == 0 {
			sizeBytes = ceilDiv(len(picture)+stampBytes, packs) - stampBytes
			m.out.put(int64(videoFieldBytes+sizeBytes), 16)
			m.out.put(0b01, 2)
			m.videoBufferSize()
			m.stamp(0b0011, firstShown+ticks(frame)*frameTicks)
			m.stamp(0b0001, firstDecode+ticks(frame)*frameTicks)
		} else {
			sizeBytes = ceilDiv(len(picture), packs-pack)
			m.out.put(int64(plainFieldBytes+sizeBytes), 16)
			m.out.put(0x0F, 8) // no stamps
		}
		m.out.bytes(picture[:sizeBytes])
		picture = picture[sizeBytes:]
	}
}

func (m *muxer) audioPack(frames int) {
	m.packHeader()
	m.out.startCode(audioStream)
	m.out.put(int64(audioFieldBytes+frames*len(silence)), 16)
	m.out.put(0b01, 2)
	m.audioBufferSize()
	m.stamp(0b0010, firstShown+m.audioTicks)
	for range frames {
		m.out.bytes(silence[:])
		m.audioTicks += audioFrameTicks
	}
}

func (m *muxer) packHeader() {
	arrival := ticks(m.offsetBytes()*8) * ticksPerSecond / ticks(m.options.bitsPerSecond())
	m.out.startCode(codePack)
	m.stamp(0b0010, arrival)
	m.rate()
}

func (m *muxer) systemHeader() {
	w := &m.out
	w.startCode(codeSystemHeader)
	w.put(12, 16) // length
	m.rate()
	w.put(1, 6)      // one audio stream
	w.put(0b1011, 4) // fixed rate, unconstrained, audio and video locked to the clock
	w.marker()
	w.put(1, 5)    // one video stream
	w.put(0xFF, 8) // reserved
	w.put(audioStream<<2|0b11, 10)
	m.audioBufferSize()
	w.put(videoStream<<2|0b11, 10)
	m.videoBufferSize()
}

// A buffer size is a scale bit, for units of 128 or 1024 bytes, and a count.
func (m *muxer) audioBufferSize() { m.out.put(audioBufferUnits, 14) }
func (m *muxer) videoBufferSize() { m.out.put(1<<13|2*videoBufferUnits, 14) }

func (m *muxer) rate() {
	const unitBitsPerSecond = 400
	m.out.marker()
	m.out.put((m.options.bitsPerSecond()+unitBitsPerSecond-1)/unitBitsPerSecond, 22)
	m.out.marker()
}

func (m *muxer) stamp(kind int64, at ticks) {
	w := &m.out
	w.put(kind, 4)
	w.put(int64(at>>30), 3)
	w.marker()
	w.put(int64(at>>15), 15)
	w.marker()
	w.put(int64(at), 15)
	w.marker()
}

func ceilDiv(a, b int) int { return (a + b - 1) / b }
