package demux

import "bytes"

// maxMarks bounds the stamps that wait for a frame in a track of nothing but noise.
const maxMarks = 4096

var startCode = []byte{0, 0, 1}

// An elementary is the part of one track's bytes that is not yet cut into frames.
type elementary struct {
	data  []byte
	marks []placedMark
}

// A placedMark belongs to the first frame that begins at or after a position.
type placedMark struct {
	mark
	position int
}

func (e *elementary) append(payload []byte, m mark) {
	if m.stamped && len(e.marks) < maxMarks {
		e.marks = append(e.marks, placedMark{m, len(e.data)})
	}
	e.data = append(e.data, payload...)
}

// takeMark returns the mark of the frame at a position, if it has one.
func (e *elementary) takeMark(position int) (m mark) {
	for len(e.marks) > 0 && e.marks[0].position <= position {
		m, e.marks = e.marks[0].mark, e.marks[1:]
	}
	return m
}

func (e *elementary) discard(sizeBytes int) {
	if sizeBytes == 0 {
		return
	}
	e.data = e.data[:copy(e.data, e.data[sizeBytes:])]
	for i := range e.marks {
		e.marks[i].position -= sizeBytes
	}
	for len(e.marks) > 1 && e.marks[1].position <= 0 {
		e.marks = e.marks[1:]
	}
}

// nextStartCode returns the position of the first start code at or after from, or -1.
func nextStartCode(data []byte, from int) int {
	if at := bytes.Index(data[from:], startCode); at >= 0 {
		return from + at
	}
	return -1
}

// A role is what a unit of video means for where frames begin.
type role int

const (
	continues     role = iota
	precedesFrame      // a header, which belongs to the next picture
	beginsPicture
)

// roleBytes is how much of a unit, after its start code, tells its role.
const roleBytes = 3

// A videoCodec knows the syntax of a track that start codes divide into units.
type videoCodec interface {
	role(unit []byte) role
	// take owns data, which is one picture and its headers.
	take(data []byte, m mark)
	end()
}

// A videoCutter cuts a video track into pictures.
type videoCutter struct {
	elementary
	codec      videoCodec
	scanned    int
	begun      bool // data starts with a frame
	hasPicture bool
	mark       mark
}

func (v *videoCutter) feed(payload []byte, m mark) {
	v.append(payload, m)
	for {
		at := nextStartCode(v.data, v.scanned)
		if at < 0 {
			v.scanned = max(v.scanned, len(v.data)-len(startCode)+1)
			break
		}
		unit := v.data[at+len(startCode):]
		if v.scanned = at; len(unit) < roleBytes {
			break
		}
		role := v.codec.role(unit)
		if role != continues && (v.hasPicture || !v.begun) {
			v.cut(at)
			at, v.begun = 0, true
		}
		if role == beginsPicture {
			v.hasPicture, v.mark = true, v.takeMark(at)
		}
		v.scanned = at + len(startCode)
	}
	if !v.begun || len(v.data) > maxFrameBytes {
		v.discard(v.scanned)
		v.scanned, v.begun, v.hasPicture = 0, false, false
	}
}

func (v *videoCutter) cut(sizeBytes int) {
	if v.hasPicture {
		v.codec.take(bytes.Clone(v.data[:sizeBytes]), v.mark)
	}
	v.discard(sizeBytes)
	v.hasPicture = false
}

func (v *videoCutter) end() {
	v.cut(len(v.data))
	v.codec.end()
}
