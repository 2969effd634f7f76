package mpeggen

import (
	"cmp"
	"fmt"
	"time"
)

// The default and limits of Options.
const (
	DefaultBitsPerSecond = 1_500_000
	MinBitsPerSecond     = 200_000    // the pictures and sound need most of this
	MaxBitsPerSecond     = 50_000_000 // what MPEG-1's largest video buffer allows

	MinDuration = time.Second
	MaxDuration = 7 * 24 * time.Hour
)

// Options describes a title.
type Options struct {
	Duration      time.Duration // rounded up to a whole frame of 40 ms
	BitsPerSecond int64         // of the whole stream; zero means DefaultBitsPerSecond
	Seed          uint64        // chooses the colours and the filler
}

// Validate reports the first option that is out of range.
func (o Options) Validate() error {
	if o.Duration < MinDuration || o.Duration > MaxDuration {
		return fmt.Errorf("duration %v is out of range: it must be from 1s to 168h", o.Duration)
	}
	if rate := o.bitsPerSecond(); rate < MinBitsPerSecond || rate > MaxBitsPerSecond {
		return fmt.Errorf("bit rate %d b/s is out of range: it must be from 200 kb/s to 50 Mb/s", rate)
	}
	return nil
}

// SizeBytes returns exactly how many bytes Write writes: zero if o is not valid.
func SizeBytes(o Options) int64 {
	if o.Validate() != nil {
		return 0
	}
	return o.bytesBefore(o.frames())
}

func (o Options) bitsPerSecond() int64 { return cmp.Or(o.BitsPerSecond, DefaultBitsPerSecond) }

func (o Options) frames() frameIndex { return frameIndex((o.Duration + framePeriod - 1) / framePeriod) }

// bytesBefore returns the share of the stream that the frames before frame have.
func (o Options) bytesBefore(frame frameIndex) int64 {
	return int64(frame) * o.bitsPerSecond() / (8 * framesPerSecond)
}
