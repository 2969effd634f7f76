package mp4

import (
	"bytes"
	"compress/zlib"
	"encoding/binary"
	"reflect"
	"slices"
	"testing"
)

// A clip is a made-up file of one video track at 10 frames a second, with a key
// frame each second and five frames in a chunk. Frame i is filled with i.
type clip struct {
	frames               int
	moovLast, noFtyp     bool
	co64, compressed     bool
	sizeBits             int // of stz2; 0 for stsz
	longMdat, openMdat   bool
	mdatPerChunk         bool
	edits                []uint32 // duration and media time, in turn
	fragmented, withTfdt bool
	statedBase           bool
}

func frame(i int) []byte { return bytes.Repeat([]byte{byte(i)}, 1+i*7%15) }

func chunk(first int) (data []byte) {
	for i := range 5 {
		data = append(data, frame(first+i)...)
	}
	return data
}

func (c clip) bytes() []byte {
	var file []byte
	if !c.noFtyp {
		file = makeBox("ftyp", []byte("isom"), words(0))
	}
	if c.fragmented {
		return c.appendFragments(append(file, c.moov(nil)...))
	}
	moovAt := len(file)
	if !c.moovLast {
		file = append(file, c.moov(make([]int, c.frames/5))...)
	}
	var offsets []int
	mdatAt, step := len(file), c.frames
	if c.mdatPerChunk {
		step = 5
	}
	for first := 0; first < c.frames; first += step {
		var body []byte
		header := make([]byte, headerBytes)
		if c.longMdat {
			header = make([]byte, longHeaderBytes)
		}
		for i := first; i < first+step; i += 5 {
			offsets = append(offsets, len(file)+len(header)+len(body))
			body = append(body, chunk(i)...)
		}
		if size := uint32(len(header) + len(body)); c.longMdat {
			copy(header, words(1, 0, 0, size))
		} else if !c.openMdat {
			copy(header, words(size))
		}
		copy(header[4:], "mdat")
		file = slices.Concat(file, header, body)
	}
	if c.moovLast {
		return append(file, c.moov(offsets)...)
	}
	copy(file[moovAt:mdatAt], c.moov(offsets))
	return file
}

func (c clip) moov(offsets []int) []byte {
	count := uint32(5 * len(offsets))
	sizes, keys, chunks := []byte{}, []byte{}, words(0, uint32(len(offsets)))
	for i := range int(count) {
		switch size := len(frame(i)); {
		case c.sizeBits == 0:
			sizes = appendWords(sizes, uint32(size))
		case c.sizeBits == 16:
			sizes = binary.BigEndian.AppendUint16(sizes, uint16(size))
		case i%2 == 0:
			sizes = append(sizes, byte(size<<4))
		default:
			sizes[i/2] |= byte(size)
		}
		if i%10 == 0 {
			keys = appendWords(keys, uint32(i+1))
		}
	}
	for _, offset := range offsets {
		if c.co64 {
			chunks = appendWords(chunks, 0)
		}
		chunks = appendWords(chunks, uint32(offset))
	}
	stbl := makeBox("stbl",
		makeBox("stsd", words(0, 1), makeBox("avc1", make([]byte, 78), makeBox("avcC", []byte{1, 2, 3}))),
		makeTable("stts", words(count, 100), 8), makeTable("stsc", words(1, 5, 1), 12), makeTable("stss", keys, 4),
		makeBox(pick(c.sizeBits > 0, "stz2", "stsz"), words(0, uint32(c.sizeBits), count), sizes),
		makeBox(pick(c.co64, "co64", "stco"), chunks))
	var elst, mvex []byte
	for edit := range slices.Chunk(c.edits, 2) {
		elst = appendWords(elst, edit[0], edit[1], 1<<16)
	}
	if c.fragmented {
		mvex = makeBox("mvex", makeBox("trex", words(0, 1, 1, 100, 0, sampleNotSync)))
	}
	moov := makeBox("moov", makeBox("mvhd", words(0, 0, 0, 1000), make([]byte, 84)), mvex,
		makeBox("trak", makeBox("tkhd", words(3, 0, 0, 1), make([]byte, 68)), makeBox("edts", makeTable("elst", elst, 12)),
			makeBox("mdia", makeBox("mdhd", words(0, 0, 0, 1000, 0, 0)), makeBox("hdlr", words(0, 0), []byte("vide")), makeBox("minf", stbl))))
	if !c.compressed {
		return moov
	}
	var packed bytes.Buffer
	writer := zlib.NewWriter(&packed)
	_, _ = writer.Write(moov) // a Buffer cannot fail
	_ = writer.Close()
	return makeBox("moov", makeBox("cmov", makeBox("cmvd", words(uint32(len(moov))), packed.Bytes())))
}

func (c clip) appendFragments(file []byte) []byte {
	for first := 0; first < c.frames; first += 5 {
		moof := func(dataOffset int) []byte {
			tfhd, tfdt := words(0, 1), []byte(nil)
			if c.statedBase {
				tfhd = words(tfhdBaseOffset, 1, 0, uint32(len(file)))
			}
			if c.withTfdt {
				tfdt = makeBox("tfdt", words(0, uint32(3_600_000+100*first)))
			}
			trun := words(trunDataOffset|trunFirstFlags|trunSize, 5, uint32(dataOffset), pick[uint32](first%10 == 0, 0, sampleNotSync))
			for i := range 5 {
				trun = appendWords(trun, uint32(len(frame(first+i))))
			}
			return makeBox("moof", makeBox("mfhd", words(0, 0)), makeBox("traf", makeBox("tfhd", tfhd), tfdt, makeBox("trun", trun)))
		}
		file = slices.Concat(file, moof(len(moof(0))+headerBytes), makeBox("mdat", chunk(first)))
	}
	return file
}

func pick[T any](first bool, a, b T) T {
	if first {
		return a
	}
	return b
}

// A trickle gives no more than it is asked for.
type trickle struct{ data []byte }

func (s *trickle) Peek(wantBytes int) []byte { return s.data[:min(max(wantBytes, 23), len(s.data))] }
func (s *trickle) Advance(sizeBytes int)     { s.data = s.data[sizeBytes:] }

// scanAndLoad scans a file, and checks that Load gives the same movie.
func scanAndLoad(t *testing.T, file []byte) (*Movie, error) {
	t.Helper()
	scanned, err := Scan(&trickle{file})
	if err != nil {
		return nil, err
	}
	loaded, err := Load(scanned.Locator, bytes.NewReader(file), int64(len(file)))
	if err != nil || !reflect.DeepEqual(loaded, scanned.Movie) {
		t.Fatalf("Load does not give the scanned movie: %v", err)
	}
	return loaded, nil
}

func mustScan(t *testing.T, file []byte) *Movie {
	t.Helper()
	movie, err := scanAndLoad(t, file)
	if err != nil {
		t.Fatal(err)
	}
	return movie
}

// frameNumbers reads each frame from where the movie says it is.
func frameNumbers(t *testing.T, movie *Movie, file []byte) (numbers []int) {
	t.Helper()
	for i, sample := range movie.First(Video).Samples.From(0) {
		data := file[sample.OffsetBytes:sample.EndBytes()]
		number := int(data[0])
		if !bytes.Equal(data, frame(number)) || sample.Key != (number%10 == 0) {
			t.Fatalf("sample %d is %+v and holds %v", i, sample, data)
		}
		numbers = append(numbers, number)
	}
	return numbers
}

func span(first, end int) (numbers []int) {
	for i := first; i < end; i++ {
		numbers = append(numbers, i)
	}
	return numbers
}

func (c Cut) file(whole []byte) []byte {
	return slices.Concat(c.Header, whole[c.OffsetBytes:c.EndBytes])
}
