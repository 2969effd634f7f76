package mp4

import (
	"encoding/binary"
	"math"
	"slices"
	"time"
)

// maxChunkSamples keeps the counts in a cut's stsc small.
const maxChunkSamples = 1 << 20

// A tail is what a cut keeps of one track.
type tail struct {
	track                 *Track
	elst                  []byte
	tables                []byte // the boxes of stbl, but for the chunk offsets
	chunkOffsets          []int64
	offsetBytes, endBytes int64
	playTicks             uint64 // in cutUnit
	mediaTicks            uint64
}

// newTail keeps what the track shows from play time from on, for a cut that
// begins at zero. It returns nil if that is nothing.
func newTail(track *Track, zero, from time.Duration) *tail {
	var edits []Edit
	first, end := math.MaxInt, 0
	for _, edit := range track.Edits {
		if edit.Start < from {
			mediaTime, endTime := edit.MediaTime+track.ticks(from-edit.Start), edit.MediaTime+track.ticks(edit.Duration)
			if mediaTime >= endTime {
				continue
			}
			edit = track.newEdit(from, mediaTime, endTime)
		}
		edits = append(edits, edit)
		first, end = min(first, edit.first), max(end, edit.end)
	}
	if first >= end {
		return nil
	}
	if track.Kind == Audio {
		first = max(first-soundPreroll, 0)
	}
	// ffmpeg ends the last sample at the length of the tables, but counts a
	// leading pause against it. The edit list still ends the cue on time.
	var paddingTicks int64
	if track.role == roleSubtitles {
		paddingTicks = track.ticks(edits[0].Start - zero)
	}
	t := &tail{track: track, offsetBytes: math.MaxInt64}
	t.writeTables(first, end, paddingTicks)
	t.writeEdits(edits, zero, track.Samples.At(first).DTS+int64(track.Samples.leastCTSOffset))
	return t
}

// writeEdits makes the edit list, which hides the sound and the leading frames
// that precede the key frame. mediaZero is the time that the tables call zero.
func (t *tail) writeEdits(edits []Edit, zero time.Duration, mediaZero int64) {
	const version1, normalRate, pause = 1 << 24, 1 << 16, -1
	var list []byte
	var count uint32
	add := func(until time.Duration, mediaTime int64) {
		if ticks := uint64((until - zero).Round(cutUnit) / cutUnit); ticks > t.playTicks {
			list = binary.BigEndian.AppendUint64(list, ticks-t.playTicks)
			list = appendWords(binary.BigEndian.AppendUint64(list, uint64(mediaTime)), normalRate)
			t.playTicks = ticks
			count++
		}
	}
	for _, edit := range edits {
		add(edit.Start, pause)
		add(edit.Start+edit.Duration, max(edit.MediaTime-mediaZero, 0))
	}
	t.elst = makeBox("elst", words(version1, count), list)
}

// writeTables describes the samples from first up to end, and makes the last
// longer by paddingTicks.
func (t *tail) writeTables(first, end int, paddingTicks int64) {
	var (
		track                 = t.track
		durations, ctsOffsets runWriter
		layout                chunkWriter
		sizes, keys           []byte
		total                 uint32
		previous              Sample
	)
	count := func(s Sample) uint32 {
		if track.sizeInStsz == 0 {
			return 1
		}
		return s.packed
	}
	// A sample lasts until the next begins, which keeps a gap between fragments.
	addDuration := func(s Sample, nextDTS int64) {
		ticks, n := uint32(min(nextDTS-s.DTS, math.MaxInt32)), count(s)
		durations.add(n-1, ticks/n)
		durations.add(1, ticks/n+ticks%n)
		t.mediaTicks += uint64(ticks)
	}
	for i, sample := range track.Samples.From(first) {
		if i == end {
			break
		}
		if i > first {
			addDuration(previous, sample.DTS)
		}
		if i == first || sample.OffsetBytes != previous.EndBytes() || sample.Entry != previous.Entry || layout.samples >= maxChunkSamples {
			layout.endChunk(len(t.chunkOffsets), previous.Entry)
			t.chunkOffsets = append(t.chunkOffsets, sample.OffsetBytes)
		}
		layout.samples += count(sample)
		total += count(sample)
		ctsOffsets.add(count(sample), uint32(sample.CTSOffset-track.Samples.leastCTSOffset))
		if track.sizeInStsz == 0 {
			sizes = appendWords(sizes, sample.SizeBytes)
		}
		if sample.Key {
			keys = appendWords(keys, total)
		}
		t.offsetBytes, t.endBytes = min(t.offsetBytes, sample.OffsetBytes), max(t.endBytes, sample.EndBytes())
		previous = sample
	}
	addDuration(previous, previous.DTS+int64(previous.Duration)+paddingTicks)
	layout.endChunk(len(t.chunkOffsets), previous.Entry)

	t.tables = slices.Concat(
		makeBox("stsd", words(uint32(track.headers.entriesVersion)<<24, uint32(len(track.entries))), slices.Concat(track.entries...)),
		makeTable("stts", durations.rows, 8),
		makeTable("stsc", layout.rows, 12),
		makeBox("stsz", words(0, track.sizeInStsz, total), sizes),
	)
	if len(ctsOffsets.rows) > 8 || ctsOffsets.value != 0 {
		t.tables = append(t.tables, makeTable("ctts", ctsOffsets.rows, 8)...)
	}
	if len(keys)/4 < end-first {
		t.tables = append(t.tables, makeTable("stss", keys, 4)...)
	}
}

func makeTable(name string, rows []byte, rowBytes int) []byte {
	return makeBox(name, words(0, uint32(len(rows)/rowBytes)), rows)
}

// A runWriter makes rows of counts and values.
type runWriter struct {
	rows         []byte
	count, value uint32 // of the last row
}

func (w *runWriter) add(count, value uint32) {
	if count == 0 {
		return
	}
	if w.count > 0 && value == w.value {
		w.rows, count = w.rows[:len(w.rows)-8], count+w.count
	}
	w.rows, w.count, w.value = appendWords(w.rows, count, value), count, value
}

// A chunkWriter makes the rows of stsc.
type chunkWriter struct {
	rows        []byte
	samples     uint32 // in the open chunk
	lastSamples uint32
	lastEntry   uint16
}

func (w *chunkWriter) endChunk(number int, entry uint16) {
	if w.samples != w.lastSamples || entry != w.lastEntry {
		w.rows = appendWords(w.rows, uint32(number), w.samples, uint32(entry)+1)
	}
	w.samples, w.lastSamples, w.lastEntry = 0, w.samples, entry
}
