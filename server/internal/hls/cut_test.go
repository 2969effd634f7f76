package hls

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/spindle-vod/spindle/server/internal/access"
)

func TestFirstSegmentsAreShort(t *testing.T) {
	var keys []boundary
	for i := range 40 {
		keys = append(keys, boundary{time: time.Duration(i) * 999 * time.Millisecond, offsetBytes: int64(i) * 1000})
	}
	var lengths []int64
	for _, s := range cut(keys, boundary{time: 40 * time.Second, offsetBytes: 40_000}) {
		lengths = append(lengths, (s.source.EndBytes-s.source.OffsetBytes)/1000)
	}
	if want := []int64{1, 2, 3, 4, 5, 6, 6, 6, 6, 1}; !slices.Equal(lengths, want) {
		t.Errorf("segments have %v key frames, want %v", lengths, want)
	}
}

func TestSegmentsTileTheTitleWithinTheTargetDuration(t *testing.T) {
	for seed := range uint64(500) {
		random := rand.New(rand.NewPCG(seed, 0))
		var keys []boundary
		end := boundary{time: time.Duration(random.IntN(2)) * time.Second, offsetBytes: random.Int64N(1000)}
		for range 1 + random.IntN(60) {
			end.skew = time.Duration(random.IntN(4)/3*random.IntN(3000)) * time.Millisecond
			keys = append(keys, end)
			end.time += time.Duration(1+random.IntN(1<<random.IntN(15))) * time.Millisecond
			end.offsetBytes += 1 + random.Int64N(1e6)
		}
		segments := cut(keys, end)

		var at boundary
		for i, s := range segments {
			beginsAtKey := slices.ContainsFunc(keys, func(k boundary) bool { return k.time == at.time && k.offsetBytes == at.offsetBytes })
			if s.source.OffsetBytes != at.offsetBytes || s.source.EndBytes <= at.offsetBytes || s.duration <= 0 || i > 0 && !beginsAtKey {
				t.Fatalf("seed %d: segment %d is %+v after %+v", seed, i, s, at)
			}
			at.time, at.offsetBytes = at.time+s.duration, s.source.EndBytes
		}
		if at.time != end.time || at.offsetBytes != end.offsetBytes || segments[0].source.EndBytes <= keys[0].offsetBytes {
			t.Fatalf("seed %d: segments %v do not cover %+v", seed, segments, end)
		}

		var target float64
		listed := 0
		for line := range strings.Lines(string(playlist(segments, packaging{format: transport}, "v", "T", access.Pass{}))) {
			tag, value, _ := strings.Cut(strings.TrimRight(line, ",\n"), ":")
			number, _ := strconv.ParseFloat(value, 64)
			switch {
			case tag == "#EXT-X-TARGETDURATION":
				target = number
			case tag == "#EXTINF" && (number <= 0 || number > target):
				t.Fatalf("seed %d: a segment of %v s with a target of %v", seed, number, target)
			case line == fmt.Sprintf("v/%d.ts?session=T\n", listed):
				listed++
			}
		}
		if listed != len(segments) {
			t.Fatalf("seed %d: %d of %d segments are listed", seed, listed, len(segments))
		}
	}
}
