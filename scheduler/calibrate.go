package scheduler

import (
	"cmp"
	"context"
	"errors"
	"math"
	"slices"
	"time"

	"github.com/spindle-vod/spindle/blockstore"
)

// ErrTooLittleData means that a store holds nothing to measure with. Space that
// was never written will not do: a file system answers for it without the disk.
var ErrTooLittleData = errors.New("the store holds too little data to measure")

// CalibrateOptions tunes Calibrate. The zero value is ready to use.
type CalibrateOptions struct {
	// Limit is how long to measure, 20 s by default.
	Limit time.Duration
	// Progress, if set, is called with the share that is done, up to 1.
	Progress func(done float64)
}

const (
	smallReadBytes = blockstore.BlockSize
	largeReadBytes = 16 * blockstore.BlockSize
	// A deeper queue must gain this much to be worth its threads and latency.
	worthwhileGain = 1.1
	// A sweep already has what one arm gains from a queue, and a queue hides its seeks
	// from the measurement. Only more arms, as in an array, gain this much.
	worthwhileGainWithArm = 1.55
	// A turn that takes so many times longer than a pattern's fastest was disturbed.
	disturbed = 1.25
	// Below this there is no arm, and seek distance does not count.
	shortestRotation = time.Millisecond
)

// Calibrate measures the disk under a store by reading the data that it holds.
// It writes nothing.
func Calibrate(ctx context.Context, store *blockstore.Store, options CalibrateOptions) (Profile, error) {
	limit := cmp.Or(options.Limit, 20*time.Second)
	p, err := newProbe(ctx, store, limit, options.Progress)
	if err != nil {
		return Profile{}, err
	}
	return p.measure()
}

func (p *probe) measure() (Profile, error) {
	depth := p.bestDepth()
	patterns := []pattern{
		{readBytes: smallReadBytes, depth: depth, sweepReads: 128},
		{readBytes: smallReadBytes, depth: depth, sweepReads: 1},
	}
	// Disks are slower towards their centre, so the slowest third sets the rate.
	for third := range 3 {
		patterns = append(patterns, pattern{readBytes: largeReadBytes, depth: depth, sweepReads: 32, zone: third, zones: 3})
	}
	samples := p.compare(patterns, 0.7)
	if p.err != nil {
		return Profile{}, p.err
	}
	if p.progress != nil {
		p.progress(1)
	}
	return fit(depth, samples[0], samples[1], samples[2:]), nil
}

func (p *probe) bestDepth() int {
	var patterns []pattern
	for depth := 1; depth <= 32; depth *= 2 {
		patterns = append(patterns, pattern{readBytes: 2 * smallReadBytes, depth: depth, sweepReads: 128})
	}
	return patterns[worthwhile(p.compare(patterns, 0.3))].depth
}

// worthwhile picks from the samples of ever deeper queues.
func worthwhile(samples []sample) (best int) {
	gain := worthwhileGain
	if samples[0].seconds > 3*shortestRotation.Seconds() {
		gain = worthwhileGainWithArm
	}
	for i, s := range samples {
		if luck := 1 / math.Sqrt(s.reads); s.seconds*(gain+luck) < samples[best].seconds {
			best = i
		}
	}
	return best
}

// compare runs patterns by turns, for a share of the time limit in all, and
// returns the mean of each one's undisturbed turns. Other work on the machine
// only ever slows a turn, and a profile that it had lowered would cap the server for good.
func (p *probe) compare(patterns []pattern, share float64) []sample {
	turns := min(max(int(p.limit/(3*time.Second)), 1), 6)
	all := make([][]sample, len(patterns))
	for range turns {
		for i, pattern := range patterns {
			all[i] = append(all[i], p.run(pattern, share/float64(turns*len(patterns))))
		}
	}
	means := make([]sample, len(patterns))
	for i, samples := range all {
		slices.SortFunc(samples, func(a, b sample) int { return cmp.Compare(a.seconds, b.seconds) })
		// Turns that differ only by the luck of rotation all count.
		fastest := samples[0].seconds
		calm := slices.DeleteFunc(samples, func(s sample) bool { return s.seconds > disturbed*fastest })
		for _, s := range calm {
			n := float64(len(calm))
			means[i].reads += s.reads
			means[i].seconds += s.seconds / n
			means[i].bytes += s.bytes / n
			means[i].rootDistance += s.rootDistance / n
		}
	}
	return means
}

// fit solves the cost model for the samples: near and far differ in distance
// alone, and the large ones in length too.
func fit(depth int, near, far sample, large []sample) Profile {
	var stroke float64
	if near.seconds > shortestRotation.Seconds() && far.rootDistance > near.rootDistance+0.05 {
		stroke = max(0, (far.seconds-near.seconds)/(far.rootDistance-near.rootDistance))
	}
	unseeking := func(s sample) float64 { return s.seconds - stroke*s.rootDistance }
	slowest := slices.MaxFunc(large, func(a, b sample) int {
		return cmp.Compare(unseeking(a)/a.bytes, unseeking(b)/b.bytes)
	})
	// If length cannot be told from access, all of the time is put down to length.
	perByte := max(unseeking(slowest), slowest.seconds/2) / slowest.bytes
	if slowest.bytes > 2*near.bytes && unseeking(slowest) > unseeking(near) {
		perByte = min(perByte, (unseeking(slowest)-unseeking(near))/(slowest.bytes-near.bytes))
	}
	duration := func(seconds float64) time.Duration {
		return time.Duration(min(max(seconds, 0), 1) * float64(time.Second))
	}
	return Profile{
		BytesPerSecond: min(max(math.Round(1/perByte), 1e5), 1e12),
		Access:         duration(unseeking(near) - near.bytes*perByte),
		Stroke:         duration(stroke),
		QueueDepth:     depth,
	}
}
