package scheduler

import (
	"math"
	"slices"
	"testing"
	"time"

	"pgregory.net/rapid"
)

var hardDisk = Profile{BytesPerSecond: 30e6, Access: 5 * time.Millisecond, Stroke: 15 * time.Millisecond, QueueDepth: 1}

type job struct{ request Request }

func (j *job) Request() *Request { return &j.request }

func at(offsetBytes int64) *job { return &job{Request{OffsetBytes: offsetBytes, LengthBytes: 300_000}} }

func newTestQueue(profile Profile) *Queue[*job] {
	return NewQueue[*job](QueueOptions{Profile: profile, SpanBytes: 1e9, TypicalReads: 50})
}

// serve issues every waiting job, each taking slowdown times what the profile says.
func serve(q *Queue[*job], slowdown float64) (order []int64) {
	var now time.Duration
	for j, ok := q.Issue(now); ok; j, ok = q.Issue(now) {
		now += time.Duration(float64(j.request.expected) * slowdown)
		q.Done(j, now)
		order = append(order, j.request.OffsetBytes)
	}
	return order
}

func TestInsertedWorkThenOldRoundsThenTheSweep(t *testing.T) {
	q := newTestQueue(hardDisk)
	for _, round := range [][]int64{{9, 7}, {3, 1, 8, 2}} {
		for _, offset := range round {
			q.Promise(at(offset))
		}
		q.StartRound(time.Second)
	}
	q.Insert(at(5))
	q.Withdraw(func(j *job) bool { return j.request.OffsetBytes == 2 })
	if got, want := serve(q, 1), []int64{5, 7, 9, 1, 3, 8}; !slices.Equal(got, want) {
		t.Errorf("order %v, want %v", got, want)
	}
	if q.Backlog() != 0 || q.Slack(0) != time.Second {
		t.Errorf("an empty queue has backlog %v and slack %v", q.Backlog(), q.Slack(0))
	}
}

func TestNoMoreInFlightThanTheDepth(t *testing.T) {
	profile := hardDisk
	profile.QueueDepth = 4
	q := newTestQueue(profile)
	for offset := range int64(10) {
		q.Promise(at(offset))
	}
	q.StartRound(time.Second)
	issued := 0
	for _, ok := q.Issue(0); ok; _, ok = q.Issue(0) {
		issued++
	}
	if issued != 4 {
		t.Errorf("%d in flight, want 4", issued)
	}
}

func TestASweepNeverTakesLongerThanItsPrice(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		places := rapid.SliceOfN(rapid.Float64Range(0, 1), 1, 300).Draw(t, "places")
		slices.Sort(places)
		arm, took := rapid.Float64Range(0, 1).Draw(t, "arm"), time.Duration(0)
		for _, place := range places {
			took, arm = took+hardDisk.Position(math.Abs(place-arm)), place
		}
		perRead, perSweep := hardDisk.SweepPrice(rapid.Float64Range(1, 200).Draw(t, "typical"))
		if price := perSweep + time.Duration(len(places))*perRead; took > price {
			t.Fatalf("%d reads took %v, and were priced at %v", len(places), took, price)
		}
	})
}

func TestThePaceFollowsTheDisk(t *testing.T) {
	q := newTestQueue(hardDisk)
	rounds := func(count int, slowdown float64) float64 {
		for range count {
			for offset := range int64(20) {
				q.Promise(at(offset * 5e7))
			}
			q.StartRound(time.Second)
			serve(q, slowdown)
		}
		q.Promise(at(0))
		q.StartRound(time.Second)
		return q.Slowdown()
	}
	if got := rounds(1, 5); got != 1 {
		t.Errorf("one bad round gave a slowdown of %.2f", got)
	}
	rounds(3, 1)
	if got := rounds(2, 2); got < 1.8 || got > 2 {
		t.Errorf("two rounds at half speed gave a slowdown of %.2f", got)
	}
	if got := rounds(15, 1); got > 1.01 {
		t.Errorf("a slowdown of %.2f is left after the disk recovered", got)
	}
}
