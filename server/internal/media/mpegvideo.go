package media

import (
	"bytes"
	"iter"
	"slices"
	"time"
)

const (
	// videoHeaderBytes is a start code and all that is read of the header after it.
	videoHeaderBytes = 10
	carryBytes       = videoHeaderBytes - 1
)

// framePeriods is indexed by a sequence header's frame rate code. Codes 9 to
// 13 are not in the standard, but old encoders use them for low rates.
var framePeriods = [16]time.Duration{
	1: 1001 * time.Second / 24000, 2: time.Second / 24, 3: time.Second / 25,
	4: 1001 * time.Second / 30000, 5: time.Second / 30, 6: time.Second / 50,
	7: 1001 * time.Second / 60000, 8: time.Second / 60,
	9: time.Second / 15, 10: time.Second / 5, 11: time.Second / 10,
	12: time.Second / 12, 13: time.Second / 15,
}

// A videoTrack counts the pictures of an MPEG-1 or MPEG-2 video stream, which
// carries its time from one stamp to the next, and finds its key frames.
type videoTrack struct {
	track
	index *builder // takes the key frames; nil for all but the main track

	basePeriod  time.Duration // as the sequence header has it
	period      time.Duration // zero until a sequence header is seen
	progressive bool
	current     time.Duration // decode time of the picture in progress

	keyPending     bool // a sequence or group header awaits its picture
	keyOffsetBytes int64

	// The last bytes fed, where a header may have begun.
	carry        []byte
	carryOffsets []int64 // of the pack that each byte came in
}

// closeSeam reads the headers that began in the last packet and end in payload.
func (v *videoTrack) closeSeam(payload []byte) {
	var buffer [2 * carryBytes]byte
	seam := append(append(buffer[:0], v.carry...), payload[:min(len(payload), carryBytes)]...)
	for at := range videoHeaders(seam) {
		v.header(seam[at:], v.carryOffsets[at])
	}
}

// feed reads the headers within payload, after closeSeam. A player reaches
// them by starting at offsetBytes.
func (v *videoTrack) feed(payload []byte, offsetBytes int64) {
	for at := range videoHeaders(payload) {
		v.header(payload[at:], offsetBytes)
	}
	tail := payload[max(len(payload)-carryBytes, 0):]
	dropped := max(len(v.carry)+len(tail)-carryBytes, 0)
	v.carry = append(slices.Delete(v.carry, 0, dropped), tail...)
	v.carryOffsets = slices.Delete(v.carryOffsets, 0, dropped)
	for range tail {
		v.carryOffsets = append(v.carryOffsets, offsetBytes)
	}
}

// videoHeaders yields the position of each start code that has
// videoHeaderBytes within data.
func videoHeaders(data []byte) iter.Seq[int] {
	return func(yield func(int) bool) {
		at := nextStartCode(data, 0)
		for at >= 0 && at+videoHeaderBytes <= len(data) && yield(at) {
			at = nextStartCode(data, at+3)
		}
	}
}

func (v *videoTrack) header(data []byte, offsetBytes int64) {
	fields := data[startCodeBytes:]
	switch data[3] {
	case codeSequence:
		period, ok := sequencePeriod(data)
		if !ok {
			return
		}
		v.basePeriod, v.period = period, period
		fallthrough
	case codeGroup:
		if !v.keyPending {
			v.keyPending, v.keyOffsetBytes = true, offsetBytes
		}
	case codePicture:
		v.picture(fields)
	case codeExtension:
		v.extension(fields)
	}
}

// sequencePeriod returns the frame period, if data begins with a sequence header.
func sequencePeriod(data []byte) (period time.Duration, ok bool) {
	if len(data) < videoHeaderBytes || !hasStartCode(data) || data[3] != codeSequence {
		return 0, false
	}
	period = framePeriods[data[7]&0x0F]
	return period, period > 0 && data[7]>>4 != 0 // aspect ratio code 0 is forbidden
}

func (v *videoTrack) picture(fields []byte) {
	const intraCoded = 1
	if v.period > 0 && !v.begun {
		v.start, v.begun = v.end, true
	}
	if v.period > 0 {
		v.delay = min(v.delay, v.period) // any longer wait is reordering
	}
	v.current = v.end
	v.end += v.period
	if v.keyPending && v.index != nil && fields[1]>>3&7 == intraCoded {
		// In an open group, pictures that are decoded later are shown first.
		shownBefore := time.Duration(fields[0])<<2 | time.Duration(fields[1]>>6)
		reorder := shownBefore * v.period
		if reorder > maxReorder {
			reorder = 0 // no group header has reset the count
		}
		v.index.keyFrame(v.current+v.delay+reorder, v.keyOffsetBytes)
	}
	v.keyPending = false
}

// extension applies what MPEG-2 adds to a picture's length: scaled frame
// rates, field pictures and pulldown.
func (v *videoTrack) extension(fields []byte) {
	const sequenceExtension, pictureCodingExtension, framePicture = 1, 8, 3
	switch fields[0] >> 4 {
	case sequenceExtension:
		v.progressive = fields[1]&0x08 != 0
		v.period = v.basePeriod * time.Duration(fields[5]&0x1F+1) / time.Duration(fields[5]>>5&3+1)
	case pictureCodingExtension:
		topFirst, repeats := fields[3]&0x80 != 0, fields[3]&0x02 != 0
		var shownFields time.Duration
		switch {
		case fields[2]&3 != framePicture:
			shownFields = 1
		case !repeats:
			shownFields = 2
		case !v.progressive:
			shownFields = 3
		case !topFirst:
			shownFields = 4
		default:
			shownFields = 6
		}
		v.end = v.current + v.period*shownFields/2
	}
}

func isBareVideo(head []byte) bool {
	zeros := len(head) - len(bytes.TrimLeft(head, "\x00"))
	_, ok := sequencePeriod(head[max(zeros-2, 0):])
	return ok
}

// scanBareVideo indexes video with no container, whose only clock is its pictures.
func scanBareVideo(input *window) (*Index, error) {
	var index builder
	video := videoTrack{index: &index}
	for index.err == nil {
		data := input.peek(videoHeaderBytes)
		if len(data) < videoHeaderBytes {
			input.advance(len(data))
			break
		}
		for at := range videoHeaders(data) {
			offsetBytes := input.offsetBytes + int64(at)
			index.need(video.current, offsetBytes)
			if index.err != nil {
				break
			}
			video.header(data[at:], offsetBytes)
		}
		input.advance(len(data) - carryBytes)
	}
	index.need(video.current, input.offsetBytes)
	return index.finish(MPEGVideo, input.offsetBytes, extent{end: video.end})
}
