package loadgen

import (
	"context"
	"iter"
	"sync"
	"sync/atomic"
	"time"

	"github.com/spindle-vod/spindle/tools/internal/workload"
)

// The limits of Options.
const (
	MaxRunTime        = 7 * 24 * time.Hour
	DefaultMaxViewers = 10_000
)

// Options describe a run.
type Options struct {
	Titles []Title
	Visits iter.Seq[workload.Visit]
	// The run lasts Warmup and then Measure, which must be above 0.
	Warmup, Measure time.Duration
	// MaxViewers bounds the viewers at one time. Further visits are skipped, and counted.
	MaxViewers int
}

// A run is what its viewers share.
type run struct {
	source Source
	start  time.Time
	length time.Duration

	viewers  atomic.Int64
	lagNanos atomic.Int64
}

// Run plays the visits until the time is up. If ctx ends sooner, the result is of the part
// that was played.
func Run(ctx context.Context, source Source, options Options) Result {
	r := &run{source: source, start: time.Now(), length: options.Warmup + options.Measure}
	ctx, stop := context.WithTimeout(ctx, r.length)
	defer stop()
	if options.MaxViewers == 0 {
		options.MaxViewers = DefaultMaxViewers
	}
	tally := newTally(options)
	var viewers sync.WaitGroup
	for visit := range options.Visits {
		if visit.At >= r.length || !r.sleep(ctx, visit.At-r.now()) {
			break
		}
		if r.viewers.Load() >= int64(options.MaxViewers) {
			tally.skip()
			continue
		}
		r.viewers.Add(1)
		viewers.Go(func() {
			v := viewer{run: r, visit: visit, title: options.Titles[visit.Title]}
			v.watch(ctx)
			r.viewers.Add(-1)
			tally.add(&v)
		})
	}
	<-ctx.Done()
	elapsed := r.now()
	viewers.Wait()
	return tally.finish(elapsed, time.Duration(r.lagNanos.Load()))
}

// now stands still at the end, so that the time taken to wind up is nobody's stall.
func (r *run) now() time.Duration { return min(time.Since(r.start), r.length) }

// sleep reports whether ctx still lasts. Waking late shows that this machine is overloaded.
func (r *run) sleep(ctx context.Context, length time.Duration) bool {
	due := r.now() + length
	timer := time.NewTimer(length)
	defer timer.Stop()
	select {
	case <-ctx.Done():
	case <-timer.C:
		lag := int64(r.now() - due)
		for worst := r.lagNanos.Load(); lag > worst && !r.lagNanos.CompareAndSwap(worst, lag); {
			worst = r.lagNanos.Load()
		}
	}
	return ctx.Err() == nil
}
