package loadgen

import (
	"context"
	"io"
	"math"
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"github.com/spindle-vod/spindle/tools/internal/workload"
)

const second = time.Second

// film has 1,000 bytes for each second.
var film = Title{Name: "film", SizeBytes: 100_000, Duration: 100 * second}

// A script is a source that sends a second of film at a time.
type script struct {
	// due says when the nth second after the offset is sent, counted from the request.
	due    func(n int) time.Duration
	refuse func(title Title, offsetBytes int64) error
	// cutAfter, if set, is the number of seconds after which streams end.
	cutAfter int
}

func (s script) Open(ctx context.Context, title Title, offsetBytes int64) (Stream, error) {
	if s.refuse != nil {
		if err := s.refuse(title, offsetBytes); err != nil {
			return nil, err
		}
	}
	return &scriptedStream{script: s, ctx: ctx, opened: time.Now(), leftBytes: title.SizeBytes - offsetBytes}, nil
}

type scriptedStream struct {
	script
	ctx       context.Context
	opened    time.Time
	sent      int
	leftBytes int64
}

var oneSecond [1000]byte

func (s *scriptedStream) Borrow() ([]byte, error) {
	if s.cutAfter > 0 && s.sent == s.cutAfter {
		return nil, io.EOF
	}
	select {
	case <-s.ctx.Done():
		return nil, s.ctx.Err()
	case <-time.After(time.Until(s.opened.Add(s.due(s.sent)))):
	}
	data := oneSecond[:min(1000, s.leftBytes)]
	s.sent, s.leftBytes = s.sent+1, s.leftBytes-int64(len(data))
	return data, nil
}

func (*scriptedStream) Close() error { return nil }

func atOnce(int) time.Duration  { return 0 }
func paced(n int) time.Duration { return time.Duration(n) * second }

// hiccup is paced, but holds everything from the tenth second on back by delay.
func hiccup(delay time.Duration) func(int) time.Duration {
	return func(n int) time.Duration {
		if n >= 10 {
			return paced(n) + delay
		}
		return paced(n)
	}
}

func play(t *testing.T, source Source, options Options, visits ...workload.Visit) (result Result) {
	t.Helper()
	if options.Titles == nil {
		options.Titles = []Title{film}
	}
	if options.Visits == nil {
		options.Visits = slices.Values(visits)
	}
	synctest.Test(t, func(t *testing.T) { result = Run(t.Context(), source, options) })
	return result
}

func TestOneViewer(t *testing.T) {
	type steps = []workload.Step
	whole := steps{{Play: film.Duration}}
	type seen struct {
		stalls, failed                         int
		stalledSeconds, playedSeconds, startup float64
		receivedBytes                          int64
	}
	for name, c := range map[string]struct {
		source script
		steps  steps
		want   seen
	}{
		"paced":                   {script{due: paced}, whole, seen{playedSeconds: 100, startup: 1, receivedBytes: 100_000}},
		"late within the buffer":  {script{due: hiccup(999 * time.Millisecond)}, whole, seen{playedSeconds: 100, startup: 1, receivedBytes: 100_000}},
		"late beyond the buffer":  {script{due: hiccup(1250 * time.Millisecond)}, whole, seen{stalls: 1, stalledSeconds: 1.25, startup: 1, receivedBytes: 100_000}},
		"hangs":                   {script{due: hiccup(time.Hour)}, whole, seen{stalls: 1, stalledSeconds: 189, startup: 1, receivedBytes: 10_000}},
		"hangs once it has left":  {script{due: hiccup(time.Hour)}, steps{{Play: 10 * second}}, seen{playedSeconds: 10, startup: 1, receivedBytes: 10_000}},
		"never starts":            {script{due: func(int) time.Duration { return time.Hour }}, whole, seen{stalls: 1, stalledSeconds: 190}},
		"cut short":               {script{due: paced, cutAfter: 5}, whole, seen{failed: 1, startup: 1, receivedBytes: 5000}},
		"buffer is capped":        {script{due: atOnce}, steps{{Play: 5500 * time.Millisecond}}, seen{playedSeconds: 5.5, receivedBytes: 35_000}},
		"a pause rides out a gap": {script{due: hiccup(20 * second)}, steps{{Play: 5 * second, Then: workload.Pause, PauseFor: 20 * second}, {Play: 95 * second}}, seen{playedSeconds: 100, startup: 1, receivedBytes: 100_000}},
		"a seek is no stall":      {script{due: paced}, steps{{Play: 4500 * time.Millisecond, Then: workload.Seek, SeekTo: 90 * second}, {Play: 10 * second}}, seen{playedSeconds: 14.5, startup: 1, receivedBytes: 16_000}},
	} {
		r := play(t, c.source, Options{Measure: 200 * second}, workload.Visit{Steps: c.steps})
		got := seen{r.Stalls, r.Failed, r.StalledSeconds, math.Round(r.Streams*200_000) / 1000, math.Round(r.Startup.P50*100) / 100, r.ReceivedBytes}
		if got != c.want {
			t.Errorf("%s: got %+v, want %+v", name, got, c.want)
		}
	}
}

func TestRefusalsByReasonAndPopularity(t *testing.T) {
	rare := film
	rare.Name = "rare"
	source := script{due: paced, refuse: func(title Title, offsetBytes int64) error {
		if title == rare || offsetBytes > 0 {
			return Refusal("disk")
		}
		return nil
	}}
	leave := []workload.Step{{Play: second}}
	r := play(t, source, Options{Titles: []Title{rare, film}, Warmup: 10 * second, Measure: 10 * second},
		workload.Visit{Rank: 1, Steps: leave},
		workload.Visit{At: 11 * second, Rank: 1, Steps: leave},
		workload.Visit{At: 12 * second, Title: 1, Steps: []workload.Step{{Play: second, Then: workload.Seek, SeekTo: 50 * second}, leave[0]}},
	)
	if r.Requests != 2 || r.Refused != 1 || r.RefusedFor["disk"] != 1 || r.Seeks != 1 || r.SeeksRefused != 1 || r.Failed != 0 ||
		!slices.Equal(r.ByPopularity, []PopularityGroup{{1, 1, 1, 0}, {2, 2, 1, 1}}) {
		t.Errorf("got %+v", r)
	}
}

func TestStreamsFollowLittlesLaw(t *testing.T) {
	spec := workload.Spec{ArrivalsPerSecond: 20, Samples: 5, SampleTime: 10 * second, Seed: 1}
	options := Options{Visits: spec.Visits(Describe([]Title{film})), Warmup: 110 * second, Measure: 150 * second}
	r := play(t, script{due: paced}, options)
	want := spec.ArrivalsPerSecond * spec.MeanPlay(film.Duration).Seconds()
	if last := r.Timeline[len(r.Timeline)-1]; math.Abs(r.Streams/want-1) > 0.08 || math.Abs(last.Streams/want-1) > 0.2 || r.Stalls != 0 {
		t.Errorf("got %.0f streams, %.0f at the end, and %d stalls; want about %.0f and none", r.Streams, last.Streams, r.Stalls, want)
	}
}

func TestViewersAreBounded(t *testing.T) {
	visit := workload.Visit{Steps: []workload.Step{{Play: film.Duration}}}
	r := play(t, script{due: paced}, Options{Measure: 5 * second, MaxViewers: 2}, visit, visit, visit)
	if r.Requests != 2 || r.Skipped != 1 {
		t.Errorf("got %d requests and %d skipped, want 2 and 1", r.Requests, r.Skipped)
	}
}

func TestAnInterruptedRunReportsWhatWasPlayed(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		ctx, cancel := context.WithTimeout(t.Context(), 10*second)
		defer cancel()
		visits := slices.Values([]workload.Visit{{Steps: []workload.Step{{Play: film.Duration}}}})
		r := Run(ctx, script{due: atOnce}, Options{Titles: []Title{film}, Visits: visits, Measure: time.Minute})
		if r.MeasuredSeconds != 10 || r.Streams != 1 || len(r.Timeline) != 10 || r.Failed != 0 {
			t.Errorf("got %+v", r)
		}
	})
}
