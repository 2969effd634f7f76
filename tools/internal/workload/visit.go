package workload

import (
	"fmt"
	"time"
)

// A Title is what a workload needs to know of a video.
type Title struct {
	Name          string
	Duration      time.Duration
	BitsPerSecond int64
}

// Library returns count titles of one length, which take the bit rates in turn.
// There must be at least one rate.
func Library(count int, duration time.Duration, bitRates []int64) []Title {
	titles := make([]Title, count)
	for i := range titles {
		titles[i] = Title{
			Name:          fmt.Sprintf("title-%03d.mpg", i+1),
			Duration:      duration,
			BitsPerSecond: bitRates[i%len(bitRates)],
		}
	}
	return titles
}

// A Visit is one request for a stream, and what the viewer does if it is admitted.
type Visit struct {
	At time.Duration
	// Title is a place in the slice of titles, and Rank that title's place by popularity
	// when the visit arrives: 0 is the most popular.
	Title, Rank int
	// From is the play time at which it starts.
	From  time.Duration
	Steps []Step
}

// A Step is a stretch of playing, and the action that ends it.
type Step struct {
	Play time.Duration
	Then Action
	// PauseFor goes with Pause, and SeekTo with Seek.
	PauseFor, SeekTo time.Duration
}

// An Action ends a Step.
type Action uint8

// The actions.
const (
	Leave Action = iota
	Pause
	Seek
)
