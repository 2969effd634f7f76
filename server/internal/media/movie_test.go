package media

import (
	"bytes"
	"encoding/json"
	"errors"
	"math"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/spindle-vod/spindle/server/internal/media/mp4"
)

const (
	movieSources = "-v error -f lavfi -i testsrc2=s=64x48:r=25:d=4 -f lavfi -i sine=d=4:r=48000 "
	movieH264    = "-c:v libx264 -preset veryfast -g 25 -sc_threshold 0 "
)

// ffmpeg is the independent witness of where each sample lies, and of what a cut shows.
func TestMoviesAgainstFFmpeg(t *testing.T) {
	for name, options := range map[string]string{
		"moov last":        movieH264 + "-f mp4",
		"moov first":       movieH264 + "-movflags faststart -f mp4",
		"negative offsets": movieH264 + "-movflags negative_cts_offsets -f mp4",
		"open groups":      movieH264 + "-x264-params open-gop=1:b-adapt=0 -f mp4",
		"late sound":       movieH264 + "-af asetpts=PTS+0.5/TB,atrim=end=4 -f mp4",
		"samples in moov":  movieH264 + "-movflags frag_keyframe -f mp4",
		"short fragments":  movieH264 + "-frag_duration 300000 -movflags empty_moov+omit_tfhd_offset -f mp4",
		"dash":             movieH264 + "-movflags frag_keyframe+dash+delay_moov+global_sidx -f mp4",
		"smooth streaming": movieH264 + "-bf 0 -f ismv",
		"pcm":              movieH264 + "-c:a pcm_s16le -timecode 01:00:00:00 -f mov",
		"pcm at 96 kHz":    "-c:v mpeg4 -bf 2 -c:a pcm_f32le -ar 96000 -f mov",
		"adpcm":            "-c:v mpeg4 -c:a adpcm_ima_qt -f mov",
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			path := filepath.Join(t.TempDir(), "clip")
			run(t, "ffmpeg", movieSources+options, path)
			wantDuration(t, checkMovie(t, path), 4*time.Second, 110*time.Millisecond)
		})
	}
}

func TestPublicMovies(t *testing.T) {
	dir := os.Getenv("SPINDLE_MEDIA_DIR")
	if dir == "" {
		t.Skip("SPINDLE_MEDIA_DIR is not set")
	}
	for row := range strings.Lines(string(readFile(t, filepath.Join(dir, "SOURCES.tsv")))) {
		fields := strings.Split(row, "\t")
		if extension := filepath.Ext(fields[0]); extension != ".mp4" && extension != ".mov" {
			continue
		}
		t.Run(fields[0], func(t *testing.T) {
			path := filepath.Join(dir, fields[0])
			if want, err := time.ParseDuration(fields[1] + "s"); err == nil {
				wantDuration(t, checkMovie(t, path), want, 120*time.Millisecond)
			} else if _, err := Scan(bytes.NewReader(readFile(t, path))); !errors.Is(err, mp4.ErrNoMedia) {
				t.Fatalf("got %v, want %v", err, mp4.ErrNoMedia)
			}
		})
	}
}

func TestSoundWithCoverArtIsNotVideo(t *testing.T) {
	path := filepath.Join(t.TempDir(), "song")
	run(t, "ffmpeg", "-v error -f lavfi -i color=s=16x16:d=0.04 -f lavfi -i sine=d=1 -c:v mjpeg -f mp4", path)
	if _, err := Scan(bytes.NewReader(readFile(t, path))); !errors.Is(err, ErrNotVideo) {
		t.Fatalf("got %v, want %v", err, ErrNotVideo)
	}
}

func TestMovieCutKeepsSubtitlesInStep(t *testing.T) {
	dir := t.TempDir()
	cues, path, cutPath := filepath.Join(dir, "cues.srt"), filepath.Join(dir, "clip"), filepath.Join(dir, "cut")
	if err := os.WriteFile(cues, []byte("1\n00:00:00,500 --> 00:00:01,000\nearly\n\n2\n00:00:03,250 --> 00:00:03,750\nlate\n"), 0o600); err != nil {
		t.Fatal(err)
	}
	t.Chdir(dir) // options are split at spaces, which the folder's name may have
	run(t, "ffmpeg", movieSources+"-i cues.srt "+movieH264+"-c:s mov_text -f mp4", path)
	data := readFile(t, path)
	start, err := mustScan(t, data).StartAt(2500*time.Millisecond, bytes.NewReader(data))
	if err != nil {
		t.Fatal(err)
	}
	if err := os.WriteFile(cutPath, append(start.Preamble, data[start.OffsetBytes:start.EndBytes]...), 0o600); err != nil {
		t.Fatal(err)
	}
	if got := run(t, "ffmpeg", "-v error -f srt - -i", cutPath); !strings.HasPrefix(got, "1\n00:00:01,250 --> 00:00:01,750\nlate") {
		t.Fatalf("the cut's subtitles are %q", got)
	}
}

type moviePacket struct {
	Kind  string `json:"codec_type"`
	Shown string `json:"pts_time"`
	Size  int64  `json:"size,string"`
	Pos   int64  `json:"pos,string"`
	Flags string `json:"flags"`
}

func (p moviePacket) time() time.Duration {
	seconds, _ := strconv.ParseFloat(p.Shown, 64)
	return time.Duration(math.Round(seconds*1e6)) * time.Microsecond
}

func moviePackets(t *testing.T, path string) (video, audio []moviePacket) {
	t.Helper()
	var probe struct{ Packets []moviePacket }
	if err := json.Unmarshal([]byte(run(t, "ffprobe", "-v quiet -show_packets -of json", path)), &probe); err != nil {
		t.Fatal(err)
	}
	for _, packet := range probe.Packets {
		switch packet.Kind {
		case "video":
			video = append(video, packet)
		case "audio":
			audio = append(audio, packet)
		}
	}
	return video, audio
}

func checkMovie(t *testing.T, path string) *Index {
	t.Helper()
	data := readFile(t, path)
	index := mustScan(t, data)
	movie, err := index.Movie(bytes.NewReader(data))
	if err != nil {
		t.Fatal(err)
	}
	video, audio := moviePackets(t, path)
	samples := &movie.First(mp4.Video).Samples
	if samples.Len() != len(video) {
		t.Fatalf("%d frames, want %d", samples.Len(), len(video))
	}
	zero := time.Duration(math.MaxInt64)
	for i, sample := range samples.From(0) {
		if want := video[i]; sample.OffsetBytes != want.Pos || int64(sample.SizeBytes) != want.Size || sample.Key != (want.Flags[0] == 'K') {
			t.Fatalf("frame %d is %+v, want %+v", i, sample, want)
		}
		zero = min(zero, max(video[i].time(), 0))
	}
	for _, packet := range slices.Concat(video, audio) {
		if got := index.BytesBy(packet.time() - zero); got < packet.Pos+packet.Size {
			t.Fatalf("BytesBy gives %d, too little for %+v", got, packet)
		}
	}
	checkMovieCut(t, index, path, video, audio)
	return index
}

func checkMovieCut(t *testing.T, index *Index, path string, video, audio []moviePacket) {
	t.Helper()
	data, at := readFile(t, path), index.Duration*6/10
	start, err := index.StartAt(at, bytes.NewReader(data))
	key := index.KeyFrameAt(at)
	if err != nil || start.Time < key.Time || start.Time > at {
		t.Fatalf("the cut begins at %v, want %v: %v", start.Time, key.Time, err)
	}
	cutPath, cut := filepath.Join(t.TempDir(), "cut"), slices.Concat(start.Preamble, data[start.OffsetBytes:start.EndBytes])
	if err := os.WriteFile(cutPath, cut, 0o600); err != nil {
		t.Fatal(err)
	}
	wantDuration(t, mustScan(t, cut), index.Duration-start.Time, 2*time.Millisecond)

	cutVideo, cutAudio := moviePackets(t, cutPath)
	first := video[len(video)-len(cutVideo)]
	shown := slices.DeleteFunc(slices.Clone(video), func(p moviePacket) bool { return p.time() < first.time() || p.Flags[1] == 'D' })
	whole, rest := movieFrameSums(t, path), movieFrameSums(t, cutPath)
	if len(rest) != len(shown) || !slices.Equal(rest, whole[len(whole)-len(rest):]) {
		t.Fatalf("the cut's %d frames are not the file's last %d", len(rest), len(shown))
	}
	if len(audio) == 0 {
		return
	}
	// Sound is in step if some packet of it has moved by as much as the picture.
	movedBytes, moved := int64(len(start.Preamble))-start.OffsetBytes, first.time()-cutVideo[0].time()
	for _, packet := range slices.Backward(cutAudio) {
		if i := slices.IndexFunc(audio, func(p moviePacket) bool { return p.Pos+movedBytes == packet.Pos }); i >= 0 {
			if skew := audio[i].time() - packet.time() - moved; skew.Abs() > time.Millisecond {
				t.Fatalf("the cut's sound is %v out of step", skew)
			}
			return
		}
	}
	t.Fatal("the cut has none of the file's sound")
}

func movieFrameSums(t *testing.T, path string) (sums []string) {
	t.Helper()
	for line := range strings.Lines(run(t, "ffmpeg", "-v fatal -f framemd5 -fps_mode passthrough -enc_time_base -1 -an - -i", path)) {
		if !strings.HasPrefix(line, "#") {
			sums = append(sums, line[strings.LastIndex(line, ",")+1:])
		}
	}
	return sums
}
