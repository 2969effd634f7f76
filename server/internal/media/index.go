package media

import (
	"math"
	"math/bits"
	"sort"
	"time"
)

// MaxDuration is the longest play time that Scan accepts.
const MaxDuration = 7 * 24 * time.Hour

// Container names a title's file format. The names are stored in indexes.
type Container string

// The containers that Scan and ConstantRate report.
const (
	MPEG1System  Container = "mpeg1-system"
	MPEG2Program Container = "mpeg2-program"
	MPEGVideo    Container = "mpeg-video" // MPEG-1 or MPEG-2 video with no container
	CBR          Container = "cbr"        // opaque bytes at a declared rate
)

// ContentType returns the container's media type for HTTP.
func (c Container) ContentType() string {
	switch c {
	case MPEG1System, MPEG2Program, MPEGVideo:
		return "video/mpeg"
	default:
		return "application/octet-stream"
	}
}

// KeyFrame is a point from which a player can start decoding.
type KeyFrame struct {
	Time        time.Duration
	OffsetBytes int64
}

// Index maps a title's play time to its bytes. Time zero is the first frame.
type Index struct {
	Container Container
	SizeBytes int64
	Duration  time.Duration

	// needBytes[i] is BytesBy(i*step). Straight lines join the entries, and
	// join the last one to (Duration, SizeBytes). It is never empty.
	needBytes []int64
	step      time.Duration
	keyFrames []KeyFrame
}

// ConstantRate returns the index of opaque bytes that play at a fixed rate.
// A size or rate below one gives a Duration of zero. The caller decides
// whether to accept a Duration above MaxDuration.
func ConstantRate(sizeBytes, bitsPerSecond int64) *Index {
	index := &Index{Container: CBR, SizeBytes: max(sizeBytes, 0), needBytes: []int64{0}, step: tableStep}
	if sizeBytes > 0 && bitsPerSecond > 0 {
		index.Duration = time.Duration(scaleUp(sizeBytes, 8*int64(time.Second), bitsPerSecond))
	}
	return index
}

// BytesBy returns how many leading bytes of the file a player needs to play up
// to t. It never falls as t grows, and is SizeBytes from Duration on. A
// negative t counts as zero.
func (x *Index) BytesBy(t time.Duration) int64 {
	t = max(t, 0)
	if t >= x.Duration {
		return x.SizeBytes
	}
	last := int64(len(x.needBytes) - 1)
	entry := min(int64(t/x.step), last)
	from, fromBytes := time.Duration(entry)*x.step, x.needBytes[entry]
	span, toBytes := x.Duration-from, x.SizeBytes
	if entry < last {
		span, toBytes = x.step, x.needBytes[entry+1]
	}
	return fromBytes + scaleUp(toBytes-fromBytes, int64(t-from), int64(span))
}

// KeyFrameAt returns the last random-access point at or before t, or the start
// of the file if there is none. Opaque bytes have no frames, so for CBR it
// returns the byte that plays at t.
func (x *Index) KeyFrameAt(t time.Duration) KeyFrame {
	if x.Container == CBR && t > 0 && x.Duration > 0 {
		t = min(t, x.Duration)
		return KeyFrame{Time: t, OffsetBytes: max(min(x.BytesBy(t), x.SizeBytes-1), 0)}
	}
	after := sort.Search(len(x.keyFrames), func(i int) bool { return x.keyFrames[i].Time > t })
	if after == 0 {
		return KeyFrame{}
	}
	return x.keyFrames[after-1]
}

// scaleUp returns value*numerator/denominator, rounded up and saturating. The
// product of bytes and nanoseconds does not fit in 64 bits.
func scaleUp(value, numerator, denominator int64) int64 {
	high, low := bits.Mul64(uint64(value), uint64(numerator))
	if high >= uint64(denominator) {
		return math.MaxInt64
	}
	quotient, remainder := bits.Div64(high, low, uint64(denominator))
	if quotient >= math.MaxInt64 {
		return math.MaxInt64
	}
	return int64(quotient + min(remainder, 1))
}
