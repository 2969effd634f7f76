package scheduler

import (
	"cmp"
	"math"
	"slices"
	"time"
)

// A Request is one transfer: a run of neighbouring blocks, joined.
type Request struct {
	OffsetBytes, LengthBytes int64

	price    time.Duration // what the queue holds it to cost
	expected time.Duration // what the profile says, from where the arm was
	issued   time.Duration
}

// A Job is anything that carries a Request.
type Job interface{ Request() *Request }

// QueueOptions describes a disk and its rounds.
type QueueOptions struct {
	Profile Profile
	// SpanBytes is the distance of a full stroke.
	SpanBytes int64
	// TypicalReads is the number of reads in a full round; see Profile.SweepPrice.
	TypicalReads float64
}

// A Queue orders the work of one disk.
type Queue[J Job] struct {
	profile           Profile
	spanBytes         float64
	perRead, perSweep time.Duration

	coming []placed[J] // promised for the round about to start
	sweep  []placed[J]
	next   int // in sweep
	urgent []J

	roundEnd time.Duration
	owed     time.Duration // the price of all that is queued or in flight
	inFlight int
	armBytes int64
	pace     pace
}

// placed keeps the sort key beside the job, so that sorting follows no pointer.
type placed[J Job] struct {
	offsetBytes int64
	job         J
}

// NewQueue returns an empty queue.
func NewQueue[J Job](options QueueOptions) *Queue[J] {
	q := &Queue[J]{profile: options.Profile, spanBytes: float64(max(options.SpanBytes, 1)), pace: newPace()}
	q.perRead, q.perSweep = options.Profile.SweepPrice(options.TypicalReads)
	return q
}

// Promise adds a job to the sweep that the next StartRound begins.
func (q *Queue[J]) Promise(job J) {
	r := job.Request()
	r.price = q.perRead + q.profile.Transfer(r.LengthBytes)
	q.owed += r.price
	q.coming = append(q.coming, placed[J]{r.OffsetBytes, job})
}

// StartRound sorts the promised jobs into a sweep, behind what is left of the
// last one. The round lasts until end.
func (q *Queue[J]) StartRound(end time.Duration) {
	slices.SortFunc(q.coming, func(a, b placed[J]) int { return cmp.Compare(a.offsetBytes, b.offsetBytes) })
	q.sweep = append(slices.Delete(q.sweep, 0, q.next), q.coming...)
	q.coming, q.next, q.roundEnd = q.coming[:0], 0, end
	q.pace.endRound(q.owed == 0)
}

// Insert puts a job ahead of the sweep. The caller has found slack for it.
func (q *Queue[J]) Insert(job J) {
	r := job.Request()
	r.price = q.DetourPrice(r.LengthBytes)
	q.owed += r.price
	q.urgent = append(q.urgent, job)
}

// DetourPrice returns what Insert would charge for a job of lengthBytes now.
func (q *Queue[J]) DetourPrice(lengthBytes int64) time.Duration {
	price := q.profile.Position(1) + q.profile.Transfer(lengthBytes)
	if q.Waiting() {
		price += q.profile.Stroke // the way back to the sweep
	}
	return price
}

// Slack returns how much more work fits in this round, in the profile's time.
// It is negative if the round will overrun.
func (q *Queue[J]) Slack(now time.Duration) time.Duration {
	slack := time.Duration(float64(q.roundEnd-now)/q.pace.slowdown) - q.owed
	if q.Waiting() {
		slack -= q.perSweep * time.Duration(len(q.sweep)-q.next) / time.Duration(max(len(q.sweep), 1))
	}
	return slack
}

// Backlog returns the time that everything queued or in flight will take.
func (q *Queue[J]) Backlog() time.Duration { return time.Duration(float64(q.owed) * q.pace.slowdown) }

// Slowdown returns how many times longer than its profile says the disk has
// lately taken. It is 1 for a disk that keeps to its profile or beats it.
func (q *Queue[J]) Slowdown() float64 { return q.pace.slowdown }

// Waiting reports whether any job has yet to be issued.
func (q *Queue[J]) Waiting() bool { return q.next < len(q.sweep) || len(q.urgent) > 0 }

// Full reports whether as many jobs are in flight as the disk gains from.
func (q *Queue[J]) Full() bool { return q.inFlight >= q.profile.QueueDepth }

// Issue returns the job to start now, if one waits and the disk is not full.
func (q *Queue[J]) Issue(now time.Duration) (job J, ok bool) {
	switch {
	case q.Full() || !q.Waiting():
		return job, false
	case len(q.urgent) > 0:
		job = q.urgent[0]
		q.urgent = slices.Delete(q.urgent, 0, 1)
	default:
		job = q.sweep[q.next].job
		q.next++
	}
	r := job.Request()
	r.issued, r.expected = now, q.profile.Transfer(r.LengthBytes)
	r.expected += q.profile.Position(math.Abs(float64(r.OffsetBytes-q.armBytes)) / q.spanBytes)
	q.armBytes = r.OffsetBytes + r.LengthBytes
	q.inFlight++
	return job, true
}

// Done records that an issued read succeeded, and how long it took.
func (q *Queue[J]) Done(job J, now time.Duration) {
	r := job.Request()
	// Overlapped reads share the disk's time. Below full depth this flatters
	// the disk, which is harmless: it is then not the limit.
	q.pace.observe((now-r.issued)/time.Duration(q.profile.QueueDepth), r.expected)
	q.Retire(job)
}

// Retire records the end of an issued job whose time says nothing of the
// disk's pace: it failed, was skipped or was not a plain read.
func (q *Queue[J]) Retire(job J) {
	q.owed -= job.Request().price
	q.inFlight--
}

// Withdraw removes the waiting jobs for which unwanted reports true.
func (q *Queue[J]) Withdraw(unwanted func(J) bool) {
	withdraw := func(job J) bool {
		price := job.Request().price
		if !unwanted(job) {
			return false
		}
		q.owed -= price
		return true
	}
	q.urgent = slices.DeleteFunc(q.urgent, withdraw)
	kept := slices.DeleteFunc(q.sweep[q.next:], func(p placed[J]) bool { return withdraw(p.job) })
	q.sweep = q.sweep[:q.next+len(kept)]
}
