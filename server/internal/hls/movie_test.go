package hls

import (
	"bufio"
	"bytes"
	"errors"
	"iter"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/bluenviron/mediacommon/v2/pkg/formats/fmp4"

	"github.com/spindle-vod/spindle/server/internal/media/mp4"
)

type sampleList []mp4.Sample

func (l sampleList) Len() int            { return len(l) }
func (l sampleList) At(i int) mp4.Sample { return l[i] }

func (l sampleList) From(first int) iter.Seq2[int, mp4.Sample] { return slices.All(l[first:]) }

// interleave lays out pictures and sound in chunks, with other bytes between them.
func interleave(random *rand.Rand, length, chunk time.Duration) (file []byte, tracks []*track) {
	lists, ticks := [2]sampleList{}, [2]uint32{40, 23}
	junk := func(n int) {
		for range n {
			file = append(file, byte(random.Uint32()))
		}
	}
	for until := chunk; until < length+chunk; until += chunk {
		for k := range lists {
			junk(random.IntN(2) * random.IntN(50))
			for dts := int64(len(lists[k])) * int64(ticks[k]); dts < min(until, length).Milliseconds(); dts += int64(ticks[k]) {
				s := mp4.Sample{OffsetBytes: int64(len(file)), DTS: dts, SizeBytes: 1 + random.Uint32N(400), Duration: ticks[k], Key: true}
				if k == 0 && dts > 0 && random.IntN(30) > 0 {
					s.Key, s.CTSOffset = false, 40*(random.Int32N(3)-1)
				}
				lists[k] = append(lists[k], s)
				junk(int(s.SizeBytes))
			}
		}
	}
	for k, kind := range []mp4.Kind{mp4.Video, mp4.Audio} {
		tracks = append(tracks, &track{Track: &mp4.Track{Kind: kind, TimeScale: 1000}, samples: lists[k], id: uint32(k + 1)})
	}
	return file, tracks
}

// render returns a segment, and checks its length and that it read all its source.
func render(t testing.TB, c content, file []byte) []byte {
	t.Helper()
	out, source := bytes.NewBuffer(bytes.Clone(c.head)), bufio.NewReader(bytes.NewReader(file[c.source.OffsetBytes:c.source.EndBytes]))
	w := bufio.NewWriter(out)
	if err := errors.Join(c.writeBody(w, source), w.Flush()); err != nil {
		t.Fatal(err)
	}
	if _, err := source.Peek(1); err == nil || int64(out.Len()) != c.sizeBytes {
		t.Fatalf("wrote %d of %d bytes, and the source ended with %v", out.Len(), c.sizeBytes, err)
	}
	return out.Bytes()
}

func TestFragmentsCarryEverySampleOnceAndInTime(t *testing.T) {
	for seed := range uint64(30) {
		random := rand.New(rand.NewPCG(seed, 0))
		file, tracks := interleave(random, 20*time.Second, 20*time.Millisecond<<random.IntN(9))
		m, err := newMovie(tracks)
		if err != nil {
			t.Fatal(err)
		}
		var next [2]int
		for number := range m.segments {
			var parts fmp4.Parts
			if err := parts.Unmarshal(render(t, m.content(number), file)); err != nil {
				t.Fatalf("seed %d: %v", seed, err)
			}
			if got := parts[0].Tracks; len(got) != 2 || got[0].Samples[0].IsNonSyncSample {
				t.Fatalf("seed %d: segment %d lacks sound or a key frame", seed, number)
			}
			for k, got := range parts[0].Tracks {
				dts := int64(got.BaseTime)
				for _, s := range got.Samples {
					want := tracks[k].samples.At(next[k])
					// Both tracks move by the 40 ms that make every composition offset positive.
					if !bytes.Equal(s.Payload, file[want.OffsetBytes:want.EndBytes()]) || dts+int64(s.PTSOffset) != want.PTS()+40 || s.IsNonSyncSample == want.Key {
						t.Fatalf("seed %d: track %d has %+v at %d, want %+v", seed, k, s, dts, want)
					}
					dts, next[k] = dts+int64(s.Duration), next[k]+1
				}
			}
		}
		if next != [2]int{tracks[0].samples.Len(), tracks[1].samples.Len()} {
			t.Fatalf("seed %d: only %v samples were sent", seed, next)
		}
	}
}

func TestMoviesThatOnePassCannotPlayAreRefused(t *testing.T) {
	for cause, spoil := range map[string]func(video *track){
		"not interleaved":     func(*track) {},
		"several parts":       func(v *track) { v.Edits = make([]mp4.Edit, 2) },
		"changes format":      func(v *track) { v.samples.(sampleList)[9].Entry = 1 },
		"not stored in order": func(v *track) { v.samples.(sampleList)[9].OffsetBytes = 0 },
	} {
		_, tracks := interleave(rand.New(rand.NewPCG(1, 0)), 2*time.Minute, time.Hour)
		spoil(tracks[0])
		var unsupported unsupportedError
		if _, err := newMovie(tracks); !errors.As(err, &unsupported) || !strings.Contains(err.Error(), cause) {
			t.Errorf("got %v, want %q", err, cause)
		}
	}
}

func FuzzSoundEntryAndTrackHeaders(f *testing.F) {
	f.Add(append(make([]byte, 36), mp3Config()...))
	video, _ := initSection([]*track{{Track: &mp4.Track{Kind: mp4.Video}, id: 1}}, nil)
	f.Add(video)
	f.Fuzz(func(t *testing.T, data []byte) {
		if entry := soundEntry(&mp4.Track{Codec: "aac", SampleEntry: data}); entry != nil && !bytes.Contains(data, entry[36:]) {
			t.Errorf("the configuration %x is not in the entry", entry[36:])
		}
		if _, err := readTrackHeaders(bytes.NewReader(data), int64(len(data))); err != nil {
			t.Errorf("damage was taken for a failed read: %v", err)
		}
	})
}
