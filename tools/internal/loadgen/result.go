package loadgen

import (
	"errors"
	"fmt"
	"math"
	"slices"
	"sync"
	"time"

	"github.com/spindle-vod/spindle/tools/internal/report"
)

const (
	timelinePoints   = 60
	popularityGroups = 5
)

// A Result is what the viewers of a run saw. Faults count wherever in the run they fall.
type Result struct {
	// These are of the measured part.
	MeasuredSeconds float64 `json:"measured_seconds"`
	// Streams is the mean number of viewers playing, of those that met no fault at all.
	Streams      float64           `json:"streams"`
	Requests     int               `json:"requests"`
	Refused      int               `json:"refused"`
	RefusedFor   map[Refusal]int   `json:"refused_by_reason"`
	ByPopularity []PopularityGroup `json:"by_popularity"`
	Seeks        int               `json:"seeks"`
	SeeksRefused int               `json:"seeks_refused"`
	// Started is the number of requests that came to a picture, after Startup.
	Started int                `json:"started"`
	Startup report.Percentiles `json:"startup_seconds"`

	// These are of the whole run.
	Stalls         int     `json:"stalls"`
	StalledViewers int     `json:"stalled_viewers"`
	StalledSeconds float64 `json:"stalled_seconds"`
	// WrongBytes is the number of viewers who got one, and Failed that of viewers who met any
	// other error but a refusal.
	WrongBytes      int    `json:"viewers_with_wrong_bytes"`
	FirstWrongBytes string `json:"first_wrong_bytes,omitempty"`
	Failed          int    `json:"failed"`
	FirstFailure    string `json:"first_failure,omitempty"`
	// Skipped visits came while Options.MaxViewers were watching.
	Skipped       int   `json:"skipped"`
	ReceivedBytes int64 `json:"received_bytes"`
	// LagSeconds is the latest that the load generator itself woke.
	LagSeconds float64 `json:"lag_seconds"`
	Timeline   []Point `json:"timeline"`
}

// RefusedShare is the share of the measured requests that were refused.
func (r Result) RefusedShare() float64 { return report.Share(r.Refused, r.Requests) }

// A PopularityGroup is the titles of some ranks, where 1 is the most popular.
type PopularityGroup struct {
	FirstRank int `json:"first_rank"`
	LastRank  int `json:"last_rank"`
	Requests  int `json:"requests"`
	Refused   int `json:"refused"`
}

// RefusedShare is the share of the group's requests that were refused.
func (g PopularityGroup) RefusedShare() float64 { return report.Share(g.Refused, g.Requests) }

// A Point has means over the slice of the run that ends at Seconds.
type Point struct {
	Seconds float64 `json:"seconds"`
	// Playing counts every viewer with a moving picture, and Streams is as in Result.
	Playing float64 `json:"playing"`
	Streams float64 `json:"streams"`
}

// A tally gathers viewers as they leave, since only then is it known whether they stalled.
type tally struct {
	measured period
	slice    time.Duration

	mu        sync.Mutex
	result    Result
	startups  report.Times
	faultless time.Duration
}

func newTally(options Options) *tally {
	length := options.Warmup + options.Measure
	t := &tally{measured: period{options.Warmup, length}, slice: (length + timelinePoints - 1) / timelinePoints}
	t.result.RefusedFor = map[Refusal]int{}
	t.result.Timeline = make([]Point, timelinePoints)
	for i := range t.result.Timeline {
		t.result.Timeline[i].Seconds = (time.Duration(i+1) * t.slice).Seconds()
	}
	titles := len(options.Titles)
	groups := min(popularityGroups, titles)
	for i := range groups {
		group := PopularityGroup{FirstRank: i*titles/groups + 1, LastRank: (i + 1) * titles / groups}
		t.result.ByPopularity = append(t.result.ByPopularity, group)
	}
	return t
}

func (t *tally) skip() {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.result.Skipped++
}

func (t *tally) add(v *viewer) {
	if len(v.playbacks) == 0 {
		return // the run ended before it could ask
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	t.result.ReceivedBytes += v.receivedBytes
	refusal, isRefused := errors.AsType[Refusal](v.err)
	t.addRequests(v, refusal, isRefused)
	hasFailed := v.err != nil && !isRefused
	if hasFailed {
		t.addFailure(v)
	}
	hasStalled := t.addStalls(v)
	for _, playback := range v.playbacks {
		for _, played := range playback.played {
			t.addPlayed(played, !hasFailed && !hasStalled)
		}
	}
}

func (t *tally) addRequests(v *viewer, refusal Refusal, isRefused bool) {
	r := &t.result
	for i, seek := range v.playbacks[1:] {
		if seek.askedAt >= t.measured.from {
			r.Seeks++
			if isRefused && i == len(v.playbacks)-2 {
				r.SeeksRefused++
			}
		}
	}
	if v.visit.At < t.measured.from {
		return
	}
	group := &r.ByPopularity[slices.IndexFunc(r.ByPopularity, func(g PopularityGroup) bool { return v.visit.Rank < g.LastRank })]
	r.Requests++
	group.Requests++
	if isRefused && len(v.playbacks) == 1 {
		r.Refused++
		group.Refused++
		r.RefusedFor[refusal]++
	}
	if first := v.playbacks[0]; first.hasStarted {
		r.Started++
		t.startups.Add(first.startup)
	}
}

func (t *tally) addFailure(v *viewer) {
	count, first := &t.result.Failed, &t.result.FirstFailure
	if errors.Is(v.err, ErrWrongBytes) {
		count, first = &t.result.WrongBytes, &t.result.FirstWrongBytes
	}
	if *count++; *count == 1 {
		*first = fmt.Sprintf("%s: %v", v.title.Name, v.err)
	}
}

func (t *tally) addStalls(v *viewer) (hasStalled bool) {
	for _, playback := range v.playbacks {
		t.result.Stalls += playback.stalls
		t.result.StalledSeconds += playback.stalledFor.Seconds()
		hasStalled = hasStalled || playback.stalls > 0
	}
	if hasStalled {
		t.result.StalledViewers++
	}
	return hasStalled
}

func (t *tally) addPlayed(played period, isFaultless bool) {
	if isFaultless {
		t.faultless += played.overlap(t.measured)
	}
	for from := played.from.Truncate(t.slice); from < played.to; from += t.slice {
		point := &t.result.Timeline[from/t.slice]
		viewers := float64(played.overlap(period{from, from + t.slice})) / float64(t.slice)
		if point.Playing += viewers; isFaultless {
			point.Streams += viewers
		}
	}
}

func (t *tally) finish(elapsed, lag time.Duration) Result {
	r := t.result
	if measured := t.measured.overlap(period{0, elapsed}); measured > 0 {
		r.MeasuredSeconds, r.Streams = measured.Seconds(), float64(t.faultless)/float64(measured)
	}
	if elapsed < t.measured.to {
		r.Timeline = r.Timeline[:elapsed/t.slice]
	}
	r.Startup, r.LagSeconds = t.startups.Percentiles(), math.Round(lag.Seconds()*1000)/1000
	return r
}
