package loadgen

import (
	"context"
	"errors"
	"fmt"
	"io"
	"slices"
	"time"

	"github.com/spindle-vod/spindle/tools/internal/workload"
)

// refillTime is how far a full buffer drains before the viewer reads again, so that it wakes
// about once a second and not for every few bytes.
const refillTime = time.Second

// A viewer acts out one visit.
type viewer struct {
	*run
	visit workload.Visit
	title Title

	// playbacks has one for the first request, and one for each seek.
	playbacks     []*playback
	receivedBytes int64
	err           error
}

// watch makes a new request for each seek, as players on the web do.
func (v *viewer) watch(ctx context.Context) {
	from, steps := v.visit.From, v.visit.Steps
	for len(steps) > 0 && v.err == nil && ctx.Err() == nil {
		last := slices.IndexFunc(steps, func(s workload.Step) bool { return s.Then != workload.Pause })
		clock := newPlayback(v.now(), from, steps[:last+1])
		v.playbacks = append(v.playbacks, clock)
		v.err = v.request(ctx, clock)
		clock.advance(v.now())
		from, steps = steps[last].SeekTo, steps[last+1:]
	}
}

// request returns nil when the playback or the run is over.
func (v *viewer) request(ctx context.Context, clock *playback) error {
	ctx, leave := context.WithCancel(ctx)
	defer leave()
	offsetBytes := v.title.offsetAt(clock.position)
	stream, err := v.source.Open(ctx, v.title, offsetBytes)
	if err == nil {
		err = v.receive(ctx, stream, offsetBytes, clock, leave)
		_ = stream.Close() // nothing was written, so nothing can be lost
	}
	if err != nil && (ctx.Err() == nil || errors.Is(err, ErrWrongBytes)) {
		return err
	}
	// With the whole title in hand, the rest plays from the buffer.
	clock.advance(v.now())
	if left, isKnown := clock.timeLeft(); isKnown {
		v.sleep(ctx, left)
	}
	return nil
}

// receive reads on past the place where the viewer will leave, since a player cannot know it.
func (v *viewer) receive(ctx context.Context, stream Stream, offsetBytes int64, clock *playback, leave func()) error {
	isLeaving := false
	for offsetBytes < v.title.SizeBytes && ctx.Err() == nil {
		if excess := clock.buffered() - BufferCap; excess >= 0 {
			v.sleep(ctx, excess+refillTime)
			clock.advance(v.now())
			continue
		}
		data, err := stream.Borrow()
		if errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) {
			return fmt.Errorf("the stream ended at byte %d of %d", offsetBytes, v.title.SizeBytes)
		}
		if err != nil {
			return err
		}
		offsetBytes += int64(len(data))
		v.receivedBytes += int64(len(data))
		clock.receive(v.now(), v.title.timeAt(offsetBytes), offsetBytes >= v.title.SizeBytes)
		if isLeaving {
			continue
		}
		var left time.Duration
		if left, isLeaving = clock.timeLeft(); isLeaving {
			stop := time.AfterFunc(left, leave).Stop
			context.AfterFunc(ctx, func() { stop() })
		}
	}
	return nil
}
