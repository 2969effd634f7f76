package mp4

import (
	"bytes"
	"errors"
	"slices"
	"testing"
	"time"

	"pgregory.net/rapid"
)

var layouts = map[string]clip{
	"moov first":         {frames: 100},
	"moov last":          {frames: 100, moovLast: true},
	"no ftyp":            {frames: 100, moovLast: true, noFtyp: true},
	"64 bits":            {frames: 100, moovLast: true, co64: true, longMdat: true},
	"mdat to the end":    {frames: 100, openMdat: true},
	"many mdat":          {frames: 100, mdatPerChunk: true},
	"sizes of 4 bits":    {frames: 100, sizeBits: 4},
	"sizes of 16 bits":   {frames: 100, sizeBits: 16},
	"compressed moov":    {frames: 100, moovLast: true, compressed: true},
	"fragments":          {frames: 100, fragmented: true},
	"fragments, timed":   {frames: 100, fragmented: true, withTfdt: true},
	"fragments, located": {frames: 100, fragmented: true, withTfdt: true, statedBase: true},
}

func TestEveryLayoutScansAndCuts(t *testing.T) {
	for name, layout := range layouts {
		t.Run(name, func(t *testing.T) {
			file := layout.bytes()
			movie := mustScan(t, file)
			if got := frameNumbers(t, movie, file); !Detect(file) || movie.Duration != 10*time.Second || !slices.Equal(got, span(0, 100)) {
				t.Fatalf("plays %v, frames %v", movie.Duration, got)
			}
			cut, err := movie.Cut(7900 * time.Millisecond)
			if err != nil {
				t.Fatal(err)
			}
			rest := mustScan(t, cut.file(file))
			if got := frameNumbers(t, rest, cut.file(file)); cut.Time != 7*time.Second || rest.Duration != 3*time.Second || !slices.Equal(got, span(70, 100)) {
				t.Fatalf("the cut at %v plays %v, frames %v", cut.Time, rest.Duration, got)
			}
		})
	}
}

func TestFileEndingAtAnyBytePlaysWhatIsThere(t *testing.T) {
	for _, layout := range []clip{{frames: 20}, {frames: 20, fragmented: true, withTfdt: true}} {
		file := layout.bytes()
		samples := &mustScan(t, file).Tracks[0].Samples
		present := 0
		for size := range file {
			if samples.At(present).EndBytes() <= int64(size) {
				present++
			}
			movie, err := scanAndLoad(t, file[:size])
			if (err != nil) != (present == 0) || err == nil && movie.Duration != time.Duration(present)*100*time.Millisecond {
				t.Fatalf("%d bytes with %d frames: %+v, %v", size, present, movie, err)
			}
		}
	}
}

func TestJoinedAndDamagedRecordings(t *testing.T) {
	plain := clip{frames: 20}.bytes()
	located := clip{frames: 20, fragmented: true, withTfdt: true, statedBase: true}.bytes()
	timed := clip{frames: 20, fragmented: true, withTfdt: true}.bytes()
	firstMoof, lastMoof := bytes.Index(timed, []byte("moof"))-4, bytes.LastIndex(located, []byte("moof"))-4
	overflowed := clip{frames: 20, moovLast: true}.bytes()
	copy(overflowed[bytes.Index(overflowed, []byte("mdat"))-4:], words(20))
	twice := slices.Concat(span(0, 20), span(0, 20))
	for name, test := range map[string]struct {
		file []byte
		want []int
	}{
		"two fragmented files":       {slices.Concat(located, located), twice},
		"a plain after a fragmented": {slices.Concat(located, plain), twice},
		"the clock starts again":     {slices.Concat(timed, timed[firstMoof:]), twice},
		"junk between fragments":     {slices.Concat(located[:lastMoof], make([]byte, 99), located[lastMoof:]), span(0, 20)},
		"two plain files":            {slices.Concat(plain, plain), span(0, 20)},
		"an mdat of the wrong size":  {overflowed, span(0, 20)},
	} {
		t.Run(name, func(t *testing.T) {
			movie := mustScan(t, test.file)
			if got := frameNumbers(t, movie, test.file); !slices.Equal(got, test.want) || movie.Duration != time.Duration(len(got))*100*time.Millisecond {
				t.Fatalf("plays %v, frames %v", movie.Duration, got)
			}
		})
	}
}

func TestEditsMoveDeadlinesAndKeyFrames(t *testing.T) {
	// Seconds 8.5 to 10 play first, and then seconds 1 to 3.
	file := clip{frames: 100, edits: []uint32{1500, 8500, 2000, 1000}}.bytes()
	movie := mustScan(t, file)
	var keys []time.Duration
	for at := range movie.KeyFrames() {
		keys = append(keys, at/time.Millisecond)
	}
	if movie.Duration != 3500*time.Millisecond || !slices.Equal(keys, []time.Duration{0, 500, 1500, 2500}) {
		t.Fatalf("plays %v with key frames at %d ms", movie.Duration, keys)
	}
	var atOnceBytes int64
	for due, endBytes := range movie.Deadlines() {
		if due == 0 {
			atOnceBytes = max(atOnceBytes, endBytes)
		}
	}
	if want := movie.Tracks[0].Samples.At(85).EndBytes(); atOnceBytes != want {
		t.Fatalf("%d bytes are due at once, want %d", atOnceBytes, want)
	}
	cut, err := movie.Cut(time.Second)
	if err != nil {
		t.Fatal(err)
	}
	if rest := mustScan(t, cut.file(file)); rest.Duration != 3*time.Second || len(rest.Tracks[0].Edits) != 2 {
		t.Fatalf("the cut plays %v: %+v", rest.Duration, rest.Tracks[0].Edits)
	}
}

func TestRefusals(t *testing.T) {
	first, last := clip{frames: 20}.bytes(), clip{frames: 20, moovLast: true}.bytes()
	overwrite := func(name string, skipBytes int, with []byte) []byte {
		file := slices.Clone(first)
		copy(file[bytes.Index(file, []byte(name))+skipBytes:], with)
		return file
	}
	for name, test := range map[string]struct {
		file []byte
		want error
	}{
		"no media":        {first[:bytes.Index(first, []byte("mdat"))-4], ErrNoMedia},
		"no index":        {last[:bytes.Index(last, []byte("moov"))-4], ErrNoIndex},
		"half an index":   {last[:len(last)-9], ErrDamaged},
		"only sound":      {overwrite("vide", 0, []byte("soun")), ErrNoVideo},
		"picture":         {overwrite("isom", 0, []byte("heic")), ErrNoVideo},
		"unknown picture": {slices.Concat(first[:16], makeBox("meta"), makeBox("mdat")), ErrNoVideo},
		"false count":     {overwrite("stsz", 12, words(1<<31)), ErrDamaged},
		"endless samples": {overwrite("stsz", 8, words(1, 1<<31)), ErrLimit},
		"huge index":      {overwrite("moov", -4, words(maxIndexBytes+1)), ErrLimit},
		"many tracks":     {makeBox("moov", makeBox("mvhd", make([]byte, 100)), bytes.Repeat(makeBox("trak"), maxTracks+1)), ErrLimit},
	} {
		if _, err := scanAndLoad(t, test.file); !errors.Is(err, test.want) {
			t.Errorf("%s: got %v, want %v", name, err, test.want)
		}
	}
	if Detect([]byte("The free software")) {
		t.Error("text passes for a movie")
	}
}

func TestTableGivesBackItsSamples(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		var table SampleTable
		want := make([]Sample, rapid.IntRange(1, 200).Draw(t, "count"))
		for i := range want {
			want[i] = rapid.Custom(func(t *rapid.T) Sample {
				return Sample{
					OffsetBytes: rapid.Int64Range(0, farthest).Draw(t, "offset"), DTS: table.last.DTS + rapid.Int64Range(1, 1<<40).Draw(t, "step"),
					SizeBytes: rapid.Uint32().Draw(t, "size"), Duration: rapid.Uint32().Draw(t, "duration"),
					CTSOffset: rapid.Int32().Draw(t, "cts"), Entry: rapid.Uint16().Draw(t, "entry"), Key: rapid.Bool().Draw(t, "key"),
				}
			}).Draw(t, "sample")
			table.add(want[i])
		}
		for i, sample := range want {
			if table.At(i) != sample || table.Search(sample.DTS) != i || table.Search(sample.DTS+1) != i+1 {
				t.Fatalf("sample %d is %+v, want %+v", i, table.At(i), sample)
			}
		}
	})
}

func FuzzScanAndCut(f *testing.F) {
	for _, layout := range layouts {
		layout.frames, layout.edits = 20, []uint32{500, 1<<32 - 1, 1500, 200}
		f.Add(layout.bytes(), int64(time.Second))
	}
	f.Fuzz(func(t *testing.T, file []byte, at int64) {
		movie, err := scanAndLoad(t, file)
		if err != nil {
			return
		}
		for _, endBytes := range movie.Deadlines() {
			if endBytes > int64(len(file)) {
				t.Fatalf("a sample ends at %d, past the file", endBytes)
			}
		}
		cut, err := movie.Cut(time.Duration(at))
		if err != nil {
			return
		}
		if cut.Time > max(time.Duration(at), 0) {
			t.Fatalf("the cut for %d begins at %d", at, cut.Time)
		}
		if _, err := scanAndLoad(t, cut.file(file)); errors.Is(err, ErrDamaged) {
			t.Fatalf("the cut is no movie: %v", err)
		}
	})
}

func FuzzLoad(f *testing.F) {
	file := clip{frames: 20, fragmented: true}.bytes()
	scanned, err := Scan(&trickle{file})
	if err != nil {
		f.Fatal(err)
	}
	f.Add([]byte(scanned.Locator))
	f.Fuzz(func(t *testing.T, locator []byte) {
		movie, err := Load(locator, bytes.NewReader(file), int64(len(file)))
		if err != nil {
			return
		}
		if cut, err := movie.Cut(time.Second); err == nil && (cut.OffsetBytes < 0 || cut.EndBytes > int64(len(file))) {
			t.Fatalf("the cut takes bytes %d to %d", cut.OffsetBytes, cut.EndBytes)
		}
	})
}
