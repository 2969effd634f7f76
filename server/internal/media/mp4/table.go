package mp4

import (
	"encoding/binary"
	"iter"
	"slices"
	"sort"
	"unsafe"
)

// samplesPerMark trades the memory of marks against the cost of At.
const samplesPerMark = 64

// A SampleTable holds a track's samples in decode order, in about six bytes
// each: a sample is stored as its difference from the one before.
type SampleTable struct {
	encoded []byte
	marks   []mark
	count   int
	last    Sample

	firstPTS, endPTS int64 // the span of presentation time
	leastCTSOffset   int32
	endBytes         int64 // of the sample that lies farthest
}

// A mark is a place from which the table can be decoded.
type mark struct {
	position int
	previous Sample
}

// A sample's first byte says which fields differ from the prediction. Each of
// those follows as a signed varint, in this order.
const (
	fieldOffset = iota
	fieldDTS
	fieldSize
	fieldDuration
	fieldCTSOffset
	fieldEntry
	fieldPacked
	fieldCount

	keyBit = 1 << fieldCount
)

// Len returns the number of samples.
func (t *SampleTable) Len() int { return t.count }

// At returns sample i, for i in [0, Len). In a loop, From is faster.
func (t *SampleTable) At(i int) Sample {
	for _, sample := range t.From(i) {
		return sample
	}
	panic("mp4: sample number out of range")
}

// From yields the samples from number first on, each with its number.
func (t *SampleTable) From(first int) iter.Seq2[int, Sample] {
	return func(yield func(int, Sample) bool) {
		if first >= t.count {
			return
		}
		start := t.marks[first/samplesPerMark]
		sample, rest := start.previous, t.encoded[start.position:]
		for i := first - first%samplesPerMark; i < t.count; i++ {
			rest, _ = sample.advance(rest)
			if i >= first && !yield(i, sample) {
				return
			}
		}
	}
}

// Search returns the number of the first sample that is decoded at or after
// dts, or Len if there is none.
func (t *SampleTable) Search(dts int64) int {
	block := sort.Search(len(t.marks)-1, func(i int) bool { return t.marks[i+1].previous.DTS >= dts })
	for i, sample := range t.From(block * samplesPerMark) {
		if sample.DTS >= dts {
			return i
		}
	}
	return t.count
}

// endDTS returns the decode time that follows the last sample.
func (t *SampleTable) endDTS() int64 { return t.last.DTS + int64(t.last.Duration) }

func (t *SampleTable) add(s Sample) {
	previous := t.last
	if t.count%samplesPerMark == 0 {
		t.marks = append(t.marks, mark{len(t.encoded), previous})
	}
	head := len(t.encoded)
	t.encoded = append(t.encoded, 0)
	if s.Key {
		t.encoded[head] = keyBit
	}
	for field, difference := range [fieldCount]int64{
		fieldOffset:    s.OffsetBytes - previous.EndBytes(),
		fieldDTS:       s.DTS - t.endDTS(),
		fieldSize:      int64(s.SizeBytes) - int64(previous.SizeBytes),
		fieldDuration:  int64(s.Duration) - int64(previous.Duration),
		fieldCTSOffset: int64(s.CTSOffset) - int64(previous.CTSOffset),
		fieldEntry:     int64(s.Entry) - int64(previous.Entry),
		fieldPacked:    int64(s.packed) - int64(previous.packed),
	} {
		if difference != 0 {
			t.encoded[head] |= 1 << field
			t.encoded = binary.AppendVarint(t.encoded, difference)
		}
	}
	if t.count == 0 {
		t.firstPTS, t.endPTS = s.PTS(), s.PTS()
	}
	t.firstPTS = min(t.firstPTS, s.PTS())
	t.endPTS = max(t.endPTS, s.PTS()+int64(max(s.Duration, 1)))
	t.leastCTSOffset = min(t.leastCTSOffset, s.CTSOffset)
	t.endBytes = max(t.endBytes, s.EndBytes())
	t.last = s
	t.count++
}

// advance turns s into the sample that follows it, which encoded begins with.
func (s *Sample) advance(encoded []byte) (rest []byte, ok bool) {
	head, rest := encoded[0], encoded[1:]
	var difference [fieldCount]int64
	for field := range difference {
		if head&(1<<field) != 0 {
			value, size := binary.Varint(rest)
			if size <= 0 {
				return nil, false
			}
			difference[field], rest = value, rest[size:]
		}
	}
	s.OffsetBytes = s.EndBytes() + difference[fieldOffset]
	s.DTS += int64(s.Duration) + difference[fieldDTS]
	s.SizeBytes += uint32(difference[fieldSize])
	s.Duration += uint32(difference[fieldDuration])
	s.CTSOffset += int32(difference[fieldCTSOffset])
	s.Entry += uint16(difference[fieldEntry])
	s.packed += uint32(difference[fieldPacked])
	s.Key = head&keyBit != 0
	return rest, true
}

// seal ends the table before the first sample that a file of sizeBytes lacks,
// and gives back spare capacity.
func (t *SampleTable) seal(sizeBytes int64) {
	if t.endBytes > sizeBytes {
		var present SampleTable
		for _, sample := range t.From(0) {
			if sample.EndBytes() > sizeBytes {
				break
			}
			present.add(sample)
		}
		*t = present
	}
	t.encoded, t.marks = slices.Clone(t.encoded), slices.Clone(t.marks)
}

func (t *SampleTable) memoryBytes() int {
	return cap(t.encoded) + cap(t.marks)*int(unsafe.Sizeof(mark{}))
}
