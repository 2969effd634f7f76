package hls

import (
	"bufio"
	"cmp"
	"fmt"
	"io"
	"iter"
	"math"
	"slices"
	"sort"
	"time"

	gomp4 "github.com/abema/go-mp4"

	"github.com/spindle-vod/spindle/server/internal/engine"
	"github.com/spindle-vod/spindle/server/internal/media"
	"github.com/spindle-vod/spindle/server/internal/media/mp4"
)

const (
	// maxSkew is how far sound may lie from its pictures in a title that needs a
	// segment of over maxSkewedDuration to bring them together.
	maxSkew           = 10 * time.Second
	maxSkewedDuration = time.Minute
	// A response holds its segment's samples in memory, and offsets have 31 bits.
	maxSegmentSamples = 100_000
	maxSegmentBytes   = 2_000_000_000
)

// A sampleTable is what a layout needs of an mp4.SampleTable.
type sampleTable interface {
	Len() int
	At(i int) mp4.Sample
	From(first int) iter.Seq2[int, mp4.Sample]
}

// A track is one of a movie's tracks as it is served. Edit lists are followed by
// few players, so the offsets between tracks go into the time stamps instead.
type track struct {
	*mp4.Track
	samples    sampleTable
	id         uint32
	liftTicks  int32 // added to composition offsets, so that none is negative
	shiftTicks int64 // added to decode times
}

// A movie is a video track, and perhaps a sound track, cut into segments.
type movie struct {
	tracks   []*track
	segments []segment
}

func movieLayout(m *mp4.Movie, headers map[uint32]*gomp4.Tkhd) (*layout, error) {
	tracks, err := chooseTracks(m)
	if err != nil {
		return nil, err
	}
	cutMovie, err := newMovie(tracks)
	if err != nil {
		return nil, err
	}
	init, err := initSection(tracks, headers)
	if err != nil {
		return nil, err
	}
	l := &layout{
		segments: cutMovie.segments, packagings: []packaging{{fragmentedMP4, init, cutMovie.content}},
		memoryBytes: m.MemoryBytes() + int64(len(init)) + segmentsMemoryBytes(cutMovie.segments),
	}
	if header := headers[tracks[0].ID]; header != nil {
		l.turned = header.Matrix[0] <= 0 || header.Matrix[4] <= 0
	}
	if x := newRemux(cutMovie); x != nil {
		l.packagings = append(l.packagings, packaging{format: transport, content: x.content})
	}
	return l, nil
}

func chooseTracks(m *mp4.Movie) ([]*track, error) {
	video := m.First(mp4.Video)
	if video == nil {
		return nil, unsupportedError("it has no video")
	}
	tracks := []*track{{Track: video, samples: &video.Samples, id: 1}}
	var audio []media.Codec
	for _, t := range m.Tracks {
		if t.Kind != mp4.Audio || len(t.Edits) == 0 {
			continue
		}
		if audio = append(audio, media.Codec(t.Codec)); len(tracks) == 1 && fragmentedMP4.carries(media.Codec(t.Codec)) {
			tracks = append(tracks, &track{Track: t, samples: &t.Samples, id: 2})
		}
	}
	return tracks, fragmentedMP4.checkCodecs(media.Codec(video.Codec), audio)
}

func newMovie(tracks []*track) (*movie, error) {
	m := &movie{tracks: tracks}
	firstDecoded, firstShown := time.Duration(math.MaxInt64), time.Duration(math.MaxInt64)
	end := boundary{time: math.MinInt64}
	for _, t := range tracks {
		last, err := t.survey()
		if err != nil {
			return nil, err
		}
		first := t.samples.At(0)
		firstDecoded = min(firstDecoded, t.PlayTime(first.DTS-int64(t.liftTicks)))
		firstShown = min(firstShown, t.PlayTime(first.PTS()))
		end = boundary{time: max(end.time, last.time), offsetBytes: max(end.offsetBytes, last.offsetBytes)}
	}
	for _, t := range tracks {
		first := t.samples.At(0).DTS
		t.shiftTicks = ticksOf(t.PlayTime(first-int64(t.liftTicks))-firstDecoded, int64(t.TimeScale)) - first
	}
	keys, err := m.boundaries(firstShown)
	if err != nil {
		return nil, err
	}
	end.time -= firstShown
	m.segments = cut(keys, end)
	return m, m.checkSegments(keys)
}

// survey sets the lift, checks that one pass over the file gives the samples in
// order, and returns where the track ends.
func (t *track) survey() (end boundary, err error) {
	if len(t.Edits) > 1 {
		return end, unsupportedError("its edit list has several parts")
	}
	endTicks := int64(math.MinInt64)
	for _, s := range t.samples.From(0) {
		if s.Entry != 0 {
			return end, unsupportedError(fmt.Sprintf("its %s track changes format midway", t.Codec))
		}
		if s.OffsetBytes < end.offsetBytes {
			return end, unsupportedError(fmt.Sprintf("its %s frames are not stored in order", t.Codec))
		}
		end.offsetBytes, endTicks = s.EndBytes(), max(endTicks, s.PTS()+int64(s.Duration))
		t.liftTicks = max(t.liftTicks, -s.CTSOffset)
	}
	end.time = t.PlayTime(endTicks)
	return end, nil
}

// boundaries lie at the end of the sample before each key frame, so that a
// segment's last byte is one that is sent.
func (m *movie) boundaries(origin time.Duration) ([]boundary, error) {
	var keys []boundary
	var endBytes int64
	heard := 0 // samples of sound so far
	for s := range m.inFileOrder(engine.Range{EndBytes: math.MaxInt64}) {
		switch {
		case s.SizeBytes == 0:
		case s.OffsetBytes < endBytes:
			return nil, unsupportedError("its sound and pictures overlap in the file")
		case s.track.Kind == mp4.Video && s.Key:
			keys = append(keys, boundary{s.track.PlayTime(s.PTS()) - origin, endBytes, m.skew(s.track.PlayTime(s.DTS), heard)})
		}
		if s.track.Kind == mp4.Audio {
			heard++
		}
		endBytes = max(endBytes, s.EndBytes())
	}
	if len(keys) == 0 {
		return nil, unsupportedError("it has no key frame")
	}
	return keys, nil
}

// skew returns the length of the sound between a moment and the end of so many samples.
func (m *movie) skew(moment time.Duration, heard int) time.Duration {
	if len(m.tracks) == 1 {
		return 0
	}
	audio := m.tracks[1]
	last := audio.samples.Len() - 1
	timeOf := func(i int) time.Duration { return audio.PlayTime(audio.samples.At(min(i, last)).DTS) }
	return (timeOf(heard) - min(max(moment, timeOf(0)), timeOf(last))).Abs()
}

func (m *movie) checkSegments(keys []boundary) error {
	if longest(m.segments) > maxSkewedDuration && slices.ContainsFunc(keys, func(k boundary) bool { return k.skew > maxSkew }) {
		return unsupportedError("its sound is not interleaved with its pictures; rewrite it with ffmpeg -c copy")
	}
	for _, s := range m.segments {
		count := 0
		for _, t := range m.tracks {
			count += t.firstFrom(s.source.EndBytes) - t.firstFrom(s.source.OffsetBytes)
		}
		if count > maxSegmentSamples || s.source.EndBytes-s.source.OffsetBytes > maxSegmentBytes {
			return unsupportedError(fmt.Sprintf("its key frames are over %d frames or %d bytes apart", maxSegmentSamples, maxSegmentBytes))
		}
	}
	return nil
}

// firstFrom returns the number of the first sample at or after an offset.
func (t *track) firstFrom(offsetBytes int64) int {
	return sort.Search(t.samples.Len(), func(i int) bool { return t.samples.At(i).OffsetBytes >= offsetBytes })
}

type trackSample struct {
	mp4.Sample
	track *track
}

// inFileOrder yields the samples that begin within a range.
func (m *movie) inFileOrder(part engine.Range) iter.Seq[trackSample] {
	return func(yield func(trackSample) bool) {
		type cursor struct {
			trackSample
			next func() (int, mp4.Sample, bool)
		}
		var cursors []*cursor
		advance := func(c *cursor) {
			var ok bool
			if _, c.Sample, ok = c.next(); !ok {
				c.OffsetBytes = math.MaxInt64
			}
		}
		for _, t := range m.tracks {
			next, stop := iter.Pull2(t.samples.From(t.firstFrom(part.OffsetBytes)))
			defer stop()
			c := &cursor{trackSample{track: t}, next}
			advance(c)
			cursors = append(cursors, c)
		}
		for {
			c := slices.MinFunc(cursors, func(a, b *cursor) int { return cmp.Compare(a.OffsetBytes, b.OffsetBytes) })
			if c.OffsetBytes >= part.EndBytes || !yield(c.trackSample) {
				return
			}
			advance(c)
		}
	}
}

// content leaves the samples in the order of the file, so that none is held back.
func (m *movie) content(number int) content {
	source := m.segments[number].source
	samples := slices.Collect(m.inFileOrder(source))
	var dataBytes int64
	for _, s := range samples {
		dataBytes += int64(s.SizeBytes)
	}
	head := fragmentHead(number, m.tracks, samples, dataBytes)
	return content{
		sizeBytes: int64(len(head)) + dataBytes, head: head, source: source,
		writeBody: func(w *bufio.Writer, r *bufio.Reader) error {
			return eachSample(r, source.OffsetBytes, samples, func(s trackSample) error { return copyBuffered(w, r, int64(s.SizeBytes)) })
		},
	}
}

// eachSample skips to each sample in turn, and calls read, which takes all of it.
func eachSample(r *bufio.Reader, offsetBytes int64, samples []trackSample, read func(trackSample) error) error {
	for _, s := range samples {
		gapBytes := max(s.OffsetBytes-offsetBytes, 0) // an empty sample may lie anywhere
		if _, err := r.Discard(int(gapBytes)); err != nil {
			return err
		}
		if err := read(s); err != nil {
			return err
		}
		offsetBytes += gapBytes + int64(s.SizeBytes)
	}
	return nil
}

// copyBuffered is io.CopyN without the buffer that it makes on every call.
func copyBuffered(w io.Writer, r *bufio.Reader, bytes int64) error {
	for bytes > 0 {
		if _, err := r.Peek(1); err != nil {
			return err
		}
		piece, _ := r.Peek(int(min(bytes, int64(r.Buffered()))))
		if _, err := w.Write(piece); err != nil {
			return err
		}
		n, _ := r.Discard(len(piece))
		bytes -= int64(n)
	}
	return nil
}
