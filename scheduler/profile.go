package scheduler

import (
	"errors"
	"fmt"
	"math"
	"time"
)

// maxQueueDepth bounds the reads in flight on one disk; each takes a thread.
const maxQueueDepth = 256

// A Profile is the cost model of one disk. With QueueDepth reads in flight, a
// read that lies a share d of the disk away from the one before it adds
//
//	Access + Stroke·√d + length/BytesPerSecond
//
// to the time that all of them take.
type Profile struct {
	// BytesPerSecond is the transfer rate where the disk is slowest.
	BytesPerSecond float64 `json:"bytes_per_second"`
	// Access is what any read costs: settling and rotation, or command overhead.
	Access time.Duration `json:"access_ns"`
	// Stroke is what a seek across the whole disk adds. It is 0 without an arm.
	Stroke time.Duration `json:"stroke_ns"`
	// QueueDepth is how many reads to overlap.
	QueueDepth int `json:"queue_depth"`
}

// Validate reports a profile that no disk could have.
func (p Profile) Validate() error {
	switch {
	case !(p.BytesPerSecond >= 1e5 && p.BytesPerSecond <= 1e12):
		return errors.New("the transfer rate must be between 100 kB/s and 1 TB/s")
	case p.Access < 0 || p.Stroke < 0 || p.Access > time.Second || p.Stroke > time.Second:
		return errors.New("access and stroke times must be between 0 and 1 s")
	case p.QueueDepth < 1 || p.QueueDepth > maxQueueDepth:
		return fmt.Errorf("the queue depth must be between 1 and %d", maxQueueDepth)
	}
	return nil
}

func (p Profile) String() string {
	return fmt.Sprintf("%.1f MB/s, access %v, full stroke %v, queue depth %d", p.BytesPerSecond/1e6,
		p.Access.Round(time.Microsecond), p.Stroke.Round(time.Microsecond), p.QueueDepth)
}

// Transfer returns the time to move lengthBytes once the disk is in position.
func (p Profile) Transfer(lengthBytes int64) time.Duration {
	return time.Duration(float64(lengthBytes) / p.BytesPerSecond * float64(time.Second))
}

// Position returns the time to reach a read that lies a share of the disk away.
func (p Profile) Position(share float64) time.Duration {
	return p.Access + time.Duration(float64(p.Stroke)*math.Sqrt(min(share, 1)))
}

// SweepPrice splits the positioning time of a sweep into a price per read and
// one per sweep, so that reads can be booked one by one.
//
// The seeks of n sorted reads take Stroke·√n at most, and one stroke to return.
// The prices are the tangent to that curve at typicalReads: exact there, and on
// the safe side for any other number of reads.
func (p Profile) SweepPrice(typicalReads float64) (perRead, perSweep time.Duration) {
	root, stroke := math.Sqrt(max(typicalReads, 1)), float64(p.Stroke)
	return p.Access + time.Duration(stroke/(2*root)), p.Stroke + time.Duration(stroke*root/2)
}
