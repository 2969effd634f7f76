package mpeggen

import (
	"bytes"
	"encoding/binary"
	"errors"
	"io"
	"math/rand/v2"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"
)

func generate(t *testing.T, o Options) []byte {
	t.Helper()
	var title bytes.Buffer
	if err := Write(&title, o); err != nil {
		t.Fatal(err)
	}
	return title.Bytes()
}

func TestSizeIsExactAndFramesArriveInTime(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	cases := []Options{
		{Duration: MinDuration, BitsPerSecond: MinBitsPerSecond},
		{Duration: MinDuration, BitsPerSecond: MaxBitsPerSecond},
		{Duration: 11 * time.Minute, BitsPerSecond: MinBitsPerSecond},
	}
	for range 200 {
		cases = append(cases, Options{
			Duration:      MinDuration + time.Duration(random.Int64N(2e9)),
			BitsPerSecond: MinBitsPerSecond + random.Int64N(1<<random.IntN(24)),
			Seed:          random.Uint64(),
		})
	}
	for _, o := range cases {
		title := generate(t, o)
		if int64(len(title)) != SizeBytes(o) {
			t.Fatalf("%+v: wrote %d bytes, SizeBytes says %d", o, len(title), SizeBytes(o))
		}
		checkPacks(t, o, title)
	}
}

// checkPacks walks a title and compares its stamps with the bytes' arrival.
func checkPacks(t *testing.T, o Options, title []byte) {
	t.Helper()
	arrival := func(offset int) ticks { return ticks(int64(offset) * 8 * 90_000 / o.BitsPerSecond) }
	due := map[byte]ticks{}
	for at, packStart := 0, 0; at != len(title)-startCodeBytes; {
		data := title[at:]
		if !bytes.HasPrefix(data, []byte{0, 0, 1}) {
			t.Fatalf("%+v: no start code at %d", o, at)
		}
		stream := data[3]
		if stream == codePack {
			if clock := readStamp(data[4:]); clock != arrival(at) {
				t.Fatalf("%+v: clock %d at byte %d", o, clock, at)
			}
			packStart = at
			at += packHeaderBytes
			continue
		}
		at += 6 + int(binary.BigEndian.Uint16(data[4:]))
		switch {
		case stream == codeSystemHeader:
			continue
		case stream == audioStream:
			due[stream] = readStamp(data[8:])
		case data[6] != 0x0F:
			due[stream] = readStamp(data[13:])
		}
		if arrival(at) > due[stream] || at-packStart > maxPackBytes {
			t.Fatalf("%+v: pack of %d bytes arrives at %d and is due at %d", o, at-packStart, arrival(at), due[stream])
		}
	}
}

func readStamp(data []byte) ticks {
	low := binary.BigEndian.Uint32(data[1:])
	return ticks(data[0]>>1&7)<<30 | ticks(low>>17)<<15 | ticks(low>>1&0x7FFF)
}

// The costliest groups are those in which the longest clock turns over.
func TestBusiestGroupsFitTheLowestRate(t *testing.T) {
	o := Options{Duration: MaxDuration, BitsPerSecond: MinBitsPerSecond}
	for hour := range frameIndex(168) {
		first := max(hour*3600*framesPerSecond-groupFrames, 0)
		m := muxer{options: o, video: newVideoEncoder(o), flushedBytes: o.bytesBefore(first)}
		m.audioTicks = ticks(first) * frameTicks
		for frame := first; frame < first+4*groupFrames; frame++ {
			m.frame(frame)
			if over := m.offsetBytes() - o.bytesBefore(frame+1); (frame+1)%groupFrames == 0 && over != 0 {
				t.Fatalf("the group that ends with frame %d is %d bytes over", frame, over)
			}
		}
	}
}

func TestBlocksDifferBySeedAndPosition(t *testing.T) {
	const blockBytes = 4096
	for _, rate := range []int64{MinBitsPerSecond, 8_000_000} {
		seen := map[string]bool{}
		for seed := range uint64(14) {
			o := Options{Duration: 2 * time.Second, BitsPerSecond: rate, Seed: seed}
			title := generate(t, o)
			if !bytes.Equal(title, generate(t, o)) {
				t.Fatalf("%+v gave two different titles", o)
			}
			for ; len(title) >= blockBytes; title = title[blockBytes:] {
				block := string(title[:blockBytes])
				if seen[block] {
					t.Fatalf("%+v repeats a block", o)
				}
				seen[block] = true
			}
		}
	}
}

func TestOptionsOutOfRangeWriteNothing(t *testing.T) {
	for o, cause := range map[Options]string{
		{}:                          "duration",
		{Duration: MaxDuration + 1}: "duration",
		{Duration: time.Minute, BitsPerSecond: MinBitsPerSecond - 1}: "bit rate",
		{Duration: time.Minute, BitsPerSecond: MaxBitsPerSecond + 1}: "bit rate",
	} {
		var title bytes.Buffer
		if err := Write(&title, o); err == nil || !strings.Contains(err.Error(), cause) || title.Len() > 0 || SizeBytes(o) != 0 {
			t.Errorf("%+v: wrote %d bytes, error %v", o, title.Len(), err)
		}
	}
}

func TestWriteStopsAtTheFirstError(t *testing.T) {
	reader, writer := io.Pipe()
	reader.Close()
	if err := Write(writer, Options{Duration: MaxDuration}); !errors.Is(err, io.ErrClosedPipe) {
		t.Fatalf("got %v", err)
	}
}

func TestFFmpegDecodesWhatWasDrawn(t *testing.T) {
	const width, height = widthBlocks * 8, heightBlocks * 8
	for _, o := range []Options{
		{Duration: 12 * time.Second, BitsPerSecond: MinBitsPerSecond, Seed: 1},
		{Duration: 3 * time.Second, Seed: 2},
		{Duration: time.Second, BitsPerSecond: MaxBitsPerSecond, Seed: 3},
	} {
		path := filepath.Join(t.TempDir(), "title.mpg")
		if err := os.WriteFile(path, generate(t, o), 0o600); err != nil {
			t.Fatal(err)
		}
		sound := decode(t, path, "-f", "s16le")
		if length := time.Duration(len(sound)/2) * time.Second / 48_000; (o.Duration - length).Abs() >= 24*time.Millisecond {
			t.Errorf("%+v: %v of sound", o, length)
		}

		const frameBytes = width * height * 3 / 2
		pictures := decode(t, path, "-f", "rawvideo")
		if len(pictures) != int(o.frames())*frameBytes {
			t.Fatalf("%+v: decoded %d frames", o, len(pictures)/frameBytes)
		}
		scene := newScene(o.Seed, o.frames())
		for frame := range o.frames() {
			picture := pictures[int(frame)*frameBytes:]
			var want, got canvas
			scene.draw(&want, frame)
			for y := range got {
				for x := range got[y] {
					got[y][x] = picture[y*8*width+x*8]
				}
			}
			blue, red := picture[width*height], picture[width*height*5/4]
			if got != want || (tint{blue, red}) != scene.tints[0] {
				t.Fatalf("%+v: frame %d is not as drawn", o, frame)
			}
		}
	}
}

func decode(t *testing.T, path string, format ...string) []byte {
	t.Helper()
	if _, err := exec.LookPath("ffmpeg"); err != nil {
		if os.Getenv("SPINDLE_REQUIRE_PROGRAMS") != "" {
			t.Fatal(err)
		}
		t.Skip("ffmpeg is not installed")
	}
	arguments := append([]string{"-v", "error", "-xerror", "-err_detect", "explode", "-i", path}, format...)
	command := exec.CommandContext(t.Context(), "ffmpeg", append(arguments, "-")...)
	var complaints strings.Builder
	command.Stderr = &complaints
	output, err := command.Output()
	if err != nil || complaints.Len() > 0 {
		t.Fatalf("ffmpeg: %v\n%s", err, &complaints)
	}
	return output
}

func BenchmarkWrite(b *testing.B) {
	o := Options{Duration: time.Minute}
	b.SetBytes(SizeBytes(o))
	b.ReportAllocs()
	for b.Loop() {
		if err := Write(io.Discard, o); err != nil {
			b.Fatal(err)
		}
	}
}
