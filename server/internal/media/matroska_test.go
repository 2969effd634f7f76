package media

import (
	"bytes"
	"encoding/binary"
	"slices"
	"testing"
	"time"
)

func testElement(id elementID, parts ...[]byte) []byte {
	body := slices.Concat(parts...)
	name := bytes.TrimLeft(binary.BigEndian.AppendUint32(nil, uint32(id)), "\x00")
	return append(binary.BigEndian.AppendUint32(name, 1<<28|uint32(len(body))), body...)
}

func testNumber(id elementID, value time.Duration) []byte {
	return testElement(id, binary.BigEndian.AppendUint64(nil, uint64(value)))
}

// A matroskaFile describes a synthetic file of 25 frames a second, with no
// declared durations and with Segment and Clusters of unknown size.
type matroskaFile struct {
	length     time.Duration
	scale      time.Duration
	groups     bool
	lacedSound bool
	tracksLast bool
	before     []byte // the first cluster
	frameBytes func(at time.Duration) int
	stamps     func(at time.Duration) time.Duration
}

func (f matroskaFile) mux() (m muxed) {
	if f.scale == 0 {
		f.scale = time.Millisecond
	}
	if f.stamps == nil {
		f.stamps = jump(0, 0)
	}
	if f.frameBytes == nil {
		f.frameBytes = func(time.Duration) int { return 1000 }
	}
	tracks := testElement(idTracks,
		testElement(idTrackEntry, testNumber(idTrackNumber, 1), testNumber(idTrackType, 1), testElement(idCodecID, []byte("V_VP9"))),
		testElement(idTrackEntry, testNumber(idTrackNumber, 2), testNumber(idTrackType, 2), testElement(idCodecID, []byte("A_OPUS"))))
	m.data = appendOpenElement(testElement(idEBML, testElement(idDocType, []byte("webm"))), idSegment)
	if m.data = append(m.data, testElement(idInfo, testNumber(idTimestampScale, f.scale))...); !f.tracksLast {
		m.data = append(m.data, tracks...)
	}
	m.data = append(m.data, f.before...)
	const clusterFrames, lacedFrames = 4, 4
	filler := noise(1 << 16)
	for at := time.Duration(0); at < f.length; at += testPeriod {
		frame := len(m.frameEnd)
		m.frameStart = append(m.frameStart, int64(len(m.data)))
		if frame%clusterFrames == 0 {
			m.data = append(appendOpenElement(m.data, idCluster), testNumber(idTimestamp, f.stamps(at)/f.scale)...)
		}
		head := binary.BigEndian.AppendUint16([]byte{0x81}, uint16(time.Duration(frame%clusterFrames)*testPeriod/f.scale))
		flags, reference := []byte{0x80}, []byte(nil)
		if frame%testGroupFrames != 0 {
			flags, reference = []byte{0}, testNumber(idReferenceBlock, 1)
		}
		if f.groups {
			m.data = append(m.data, testElement(idBlockGroup, testElement(idBlock, head, []byte{0}, filler[:f.frameBytes(at)]), reference)...)
		} else {
			m.data = append(m.data, testElement(idSimpleBlock, head, flags, filler[:f.frameBytes(at)])...)
		}
		if f.lacedSound && frame%clusterFrames == 0 {
			m.data = append(m.data, testElement(idSimpleBlock, []byte{0x82, 0, 0, 0x84, lacedFrames - 1}, filler[:8*lacedFrames])...)
		}
		m.frameEnd = append(m.frameEnd, int64(len(m.data)))
	}
	if f.tracksLast {
		m.data = append(m.data, tracks...)
	}
	return m
}

func TestMatroskaIndexIsSafeAndTight(t *testing.T) {
	for name, f := range map[string]matroskaFile{
		"plain":        {},
		"block groups": {groups: true},
		"laced sound":  {lacedSound: true},
		"fine scale":   {scale: 10 * time.Microsecond},
		"coarse scale": {scale: testPeriod},
		"tracks last":  {tracksLast: true},
		"attachment":   {before: testElement(idAttachments, matroskaFile{length: time.Minute}.mux().data)},
		"jump forward": {stamps: jump(8*second, 5*time.Hour), lacedSound: true},
		"jump back":    {stamps: jump(8*second, -5*second), lacedSound: true},
	} {
		t.Run(name, func(t *testing.T) {
			f.length, f.frameBytes = 20*second, bursty
			m := f.mux()
			index := mustScan(t, slices.Concat(m.data, testElement(idCues, noise(1<<20))))
			wantDuration(t, index, f.length, time.Millisecond)
			checkFrames(t, index, m)
			if want := m.frameEnd[len(m.frameEnd)-1]; index.MediaEndBytes() != want {
				t.Errorf("MediaEndBytes = %d, want %d", index.MediaEndBytes(), want)
			}
			for _, at := range []time.Duration{10 * second, 10400 * time.Millisecond} { // within a cluster, and at its start
				rest := mustScan(t, startedAt(t, index, m.data, at))
				wantDuration(t, rest, f.length-at, time.Millisecond)
				if rest.KeyFrames()[0].Time != 0 {
					t.Errorf("the start at %v does not begin with a key frame", at)
				}
			}
		})
	}
}

func TestImperfectMatroska(t *testing.T) {
	whole := matroskaFile{length: 20 * second, lacedSound: true}.mux().data
	other := matroskaFile{length: 15 * second, scale: 10 * time.Microsecond, groups: true}.mux().data
	quarter := len(whole) / 4
	slides := matroskaFile{length: 20 * testPeriod, stamps: func(at time.Duration) time.Duration { return at * 100 }}
	for name, test := range map[string]struct {
		parts [][]byte
		want  time.Duration
	}{
		"truncated":        {[][]byte{whole[:quarter]}, 5 * second},
		"unlike joins":     {[][]byte{whole, other, whole}, 55 * second},
		"cut, then joined": {[][]byte{whole[:quarter+333], other}, 20 * second},
		"joined headless":  {[][]byte{whole, whole[quarter:]}, 35 * second},
		"middle removed":   {[][]byte{whole[:quarter], whole[3*quarter:]}, 10 * second},
		"middle zeroed":    {[][]byte{whole[:quarter], make([]byte, quarter), whole[2*quarter:]}, 20 * second},
		"middle scrambled": {[][]byte{whole[:quarter], noise(quarter), whole[2*quarter:]}, 20 * second},
		"trailing zeros":   {[][]byte{whole, make([]byte, 3<<20)}, 20 * second},
		"slide show":       {[][]byte{slides.mux().data}, 64*second + 4*testPeriod},
	} {
		t.Run(name, func(t *testing.T) {
			wantDuration(t, mustScan(t, slices.Concat(test.parts...)), test.want, 250*time.Millisecond)
		})
	}
}

func TestMatroskaLimits(t *testing.T) {
	start := testElement(idEBML, testElement(idDocType, []byte("matroska")))
	wantRefused(t, slices.Concat(start, testElement(idTracks, make([]byte, maxMatroskaHeaderBytes+1))[:100]), ErrTooComplex)
	wantRefused(t, slices.Concat(start, testElement(idTracks, bytes.Repeat(testElement(idTrackEntry), maxTracks+1))), ErrTooComplex)
	wantRefused(t, slices.Concat(start, bytes.Repeat(appendOpenElement(nil, idSegment), 100_000)), ErrNotVideo)
}

func FuzzMatroska(f *testing.F) {
	small := func(time.Duration) int { return 4 }
	f.Add(matroskaFile{length: 6 * testPeriod, frameBytes: small, lacedSound: true}.mux().data)
	f.Add(matroskaFile{length: 11 * testPeriod, frameBytes: small, groups: true, tracksLast: true}.mux().data)
	fuzzScan(f)
}

func BenchmarkScanMatroska(b *testing.B) {
	benchmarkScan(b, matroskaFile{length: 5 * time.Minute, lacedSound: true, frameBytes: func(time.Duration) int { return 4000 }}.mux().data)
}
