package mp4

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"math"
	"slices"
	"time"

	gomp4 "github.com/abema/go-mp4"
)

// ErrEncrypted is Cut's error for a movie whose samples need keys of their own.
var ErrEncrypted = errors.New("it is encrypted, so it can only be played from its start")

const (
	// cutUnit is the tick of a cut's edit lists: fine enough for any frame rate.
	cutUnit = time.Microsecond
	// soundPreroll is how many samples a sound decoder is given to settle.
	soundPreroll = 2
)

// A Cut is the rest of a movie from a key frame on. Header, followed by the
// file's bytes from OffsetBytes up to EndBytes, is a plain MP4 or MOV file.
type Cut struct {
	Time                  time.Duration // the movie's play time at which it begins
	Header                []byte
	OffsetBytes, EndBytes int64
}

// Cut starts the movie at the last key frame at or before the play time at.
//
// A fragmented movie is cut into a plain one too, and its moof boxes become
// unused bytes in the mdat. Sending whole fragments would not do: they may state
// their own place in the file, and a key frame need not begin one.
func (m *Movie) Cut(at time.Duration) (Cut, error) {
	cut := Cut{OffsetBytes: math.MaxInt64}
	for key := range m.KeyFrames() {
		if key.Round(cutUnit) > at {
			break
		}
		cut.Time = key
	}
	var tails []*tail
	// Picture and sound decide the range. Subtitles make do with it, since a
	// cue that is still showing may lie minutes earlier in the file.
	for _, subtitles := range []bool{false, true} {
		for _, track := range m.Tracks {
			if track.Codec == codecEncrypted {
				return Cut{}, ErrEncrypted
			}
			if subtitles && track.role != roleSubtitles || !subtitles && track.Kind == Other {
				continue
			}
			from := cut.Time
			if subtitles {
				from = track.firstWholeCue(cut)
			}
			t := newTail(track, cut.Time, from)
			if t == nil || subtitles && t.offsetBytes < cut.OffsetBytes {
				continue
			}
			cut.OffsetBytes, cut.EndBytes = min(cut.OffsetBytes, t.offsetBytes), max(cut.EndBytes, t.endBytes)
			tails = append(tails, t)
		}
	}
	if tails == nil {
		return Cut{}, ErrNoMedia
	}
	// Offsets have a fixed width, so a first header gives the length of the second.
	draft, err := m.header(tails, cut, 0)
	if err != nil {
		return Cut{}, err
	}
	cut.Header, err = m.header(tails, cut, int64(len(draft))-cut.OffsetBytes)
	cut.Time = cut.Time.Round(cutUnit)
	return cut, err
}

// firstWholeCue returns the play time from which all cues lie within the cut,
// in time and in bytes. ffmpeg would misplace every cue after one that is split.
func (t *Track) firstWholeCue(cut Cut) time.Duration {
	from := cut.Time
	for edit, sample := range t.edited() {
		into := sample.PTS() - edit.MediaTime
		if sample.OffsetBytes < cut.OffsetBytes || edit.Start+t.duration(into) < cut.Time {
			from = max(from, edit.Start+t.duration(into+int64(sample.Duration)))
		}
	}
	return from
}

// header returns ftyp, moov and the start of mdat, with each sample moved by shiftBytes.
func (m *Movie) header(tails []*tail, cut Cut, shiftBytes int64) ([]byte, error) {
	const one = 1 << 16 // in fixed point
	movie := gomp4.Mvhd{
		Timescale: uint32(time.Second / cutUnit), Rate: one, Volume: 1 << 8,
		Matrix: [9]int32{0: one, 4: one, 8: 1 << 30}, NextTrackID: math.MaxUint32,
	}
	movie.SetVersion(1)
	var traks [][]byte
	for _, t := range tails {
		trak, err := t.trak(shiftBytes)
		if err != nil {
			return nil, err
		}
		traks = append(traks, trak)
		movie.DurationV1 = max(movie.DurationV1, t.playTicks)
	}
	mvhd, err := marshal(&movie)
	if err != nil {
		return nil, err
	}
	brands := "isom\x00\x00\x02\x00isomiso2mp41"
	if m.QuickTime {
		brands = "qt  \x00\x00\x02\x00qt  "
	}
	mdat := binary.BigEndian.AppendUint64(append(words(1), "mdat"...), uint64(longHeaderBytes+cut.EndBytes-cut.OffsetBytes))
	return slices.Concat(makeBox("ftyp", []byte(brands)), makeBox("moov", slices.Insert(traks, 0, mvhd)...), mdat), nil
}

func (t *tail) trak(shiftBytes int64) ([]byte, error) {
	headers := t.track.headers
	headers.track.SetVersion(1)
	headers.track.DurationV1 = t.playTicks
	headers.media.SetVersion(1)
	headers.media.Timescale, headers.media.DurationV1 = t.track.TimeScale, t.mediaTicks
	tkhd, trackErr := marshal(&headers.track)
	mdhd, mediaErr := marshal(&headers.media)
	co64 := words(0, uint32(len(t.chunkOffsets)))
	for _, offsetBytes := range t.chunkOffsets {
		co64 = binary.BigEndian.AppendUint64(co64, uint64(offsetBytes+shiftBytes))
	}
	minf := makeBox("minf", headers.mediaInfo, makeBox("stbl", t.tables, makeBox("co64", co64)))
	mdia := makeBox("mdia", mdhd, makeBox("hdlr", headers.handler), minf)
	return makeBox("trak", tkhd, makeBox("edts", t.elst), mdia), errors.Join(trackErr, mediaErr)
}

func marshal(fields gomp4.IImmutableBox) ([]byte, error) {
	var body bytes.Buffer
	if _, err := gomp4.Marshal(&body, fields, gomp4.Context{}); err != nil {
		return nil, fmt.Errorf("writing box %s: %w", fields.GetType(), err)
	}
	return makeBox(fields.GetType().String(), body.Bytes()), nil
}
