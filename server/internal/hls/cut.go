package hls

import (
	"time"

	"github.com/spindle-vod/spindle/server/internal/engine"
)

const (
	// Segment i lasts at least i+1 times rampStep, up to usualDuration: a player
	// fetches a whole segment before it shows any of it.
	rampStep      = time.Second
	usualDuration = 6 * time.Second
	// nearEnough keeps a key frame that comes just too soon from doubling a segment.
	nearEnough = 100 * time.Millisecond
	// A segment is at least this many times as long as the skew at its end, so that
	// most of its sound belongs to its pictures.
	skewRatio = 3
)

// A boundary is where a key frame could begin a segment.
type boundary struct {
	time        time.Duration
	offsetBytes int64
	// skew is how far the sound at this place in the file is from the picture.
	skew time.Duration
}

// A segment is a stretch of a title. It is never empty.
type segment struct {
	duration time.Duration
	source   engine.Range
}

// cut divides a title at some of its key frames, which rise in offset. The first
// segment also takes whatever comes before the first of them.
func cut(keys []boundary, end boundary) []segment {
	var segments []segment
	var from boundary
	add := func(to boundary) {
		segments = append(segments, segment{to.time - from.time, engine.Range{OffsetBytes: from.offsetBytes, EndBytes: to.offsetBytes}})
		from = to
	}
	for _, key := range keys[1:] {
		wanted := min(time.Duration(len(segments)+1)*rampStep, usualDuration) - nearEnough
		if key.time-from.time >= max(wanted, skewRatio*key.skew) && key.time+nearEnough < end.time && key.offsetBytes < end.offsetBytes {
			add(key)
		}
	}
	end.time = max(end.time, time.Millisecond) // a single picture may have no duration
	add(end)
	return segments
}

func longest(segments []segment) (duration time.Duration) {
	for _, s := range segments {
		duration = max(duration, s.duration)
	}
	return duration
}
