package loadgen

import (
	"time"

	"github.com/spindle-vod/spindle/tools/internal/workload"
)

const (
	// StartThreshold is the play time that a viewer gathers before it starts or resumes.
	StartThreshold = 2 * time.Second
	// BufferCap is the play time at which it stops taking bytes.
	BufferCap = 30 * time.Second
	// LongestStart is the wait for a first picture that counts as a stall. Without it a
	// server that never answers would look faultless.
	LongestStart = 10 * time.Second
)

// A period is a part of the run, by the time since its start.
type period struct{ from, to time.Duration }

func (p period) overlap(q period) time.Duration { return max(0, min(p.to, q.to)-max(p.from, q.from)) }

// A playback is the clock of one request: from a start or a seek, through any pauses, to the
// next seek or the viewer's leaving. It does no I/O and is told the time.
type playback struct {
	// steps are those still to come, and stepEnd the place at which the first is over.
	steps   []workload.Step
	stepEnd time.Duration
	// Places in the title.
	position, received, end time.Duration
	// Times of the run.
	askedAt, now, pausedUntil time.Duration

	isBuffering, hasStarted bool
	startup                 time.Duration
	played                  []period
	stalls                  int
	stalledFor              time.Duration
}

// newPlayback takes steps of which all but the last are pauses.
func newPlayback(now, from time.Duration, steps []workload.Step) *playback {
	p := &playback{
		steps: steps, stepEnd: from + steps[0].Play,
		position: from, received: from, end: from,
		askedAt: now, now: now, isBuffering: true,
	}
	for _, step := range steps {
		p.end += step.Play
	}
	return p
}

// advance plays what was received until now, or until that runs out.
func (p *playback) advance(now time.Duration) {
	for p.now < now && !p.isOver() {
		switch {
		case p.isBuffering:
			p.wait(now)
		case p.now < p.pausedUntil:
			p.now = min(now, p.pausedUntil)
		case p.position == p.stepEnd:
			p.pausedUntil = p.now + p.steps[0].PauseFor
			if p.steps = p.steps[1:]; len(p.steps) > 0 {
				p.stepEnd += p.steps[0].Play
			}
		case p.position >= p.received:
			p.isBuffering = true
			p.stalls++
		default:
			p.play(min(now-p.now, p.stepEnd-p.position, p.received-p.position))
		}
	}
}

func (p *playback) wait(until time.Duration) {
	if !p.hasStarted && p.stalls == 0 && until-p.askedAt > LongestStart {
		p.now = p.askedAt + LongestStart
		p.stalls++
	}
	if p.stalls > 0 {
		p.stalledFor += until - p.now
	}
	p.now = until
}

func (p *playback) play(length time.Duration) {
	if last := len(p.played) - 1; last >= 0 && p.played[last].to == p.now {
		p.played[last].to += length
	} else {
		p.played = append(p.played, period{p.now, p.now + length})
	}
	p.now, p.position = p.now+length, p.position+length
}

// receive notes that the title has arrived up to a place. isAll says that no more is to come.
func (p *playback) receive(now, upTo time.Duration, isAll bool) {
	p.advance(now)
	if p.received = upTo; isAll {
		p.received = max(upTo, p.end)
	}
	if p.isBuffering && (isAll || p.buffered() >= StartThreshold) {
		p.isBuffering = false
		if !p.hasStarted {
			p.hasStarted, p.startup = true, now-p.askedAt
		}
	}
}

func (p *playback) buffered() time.Duration { return p.received - p.position }

func (p *playback) isOver() bool { return len(p.steps) == 0 }

// timeLeft is known once nothing that the server does can change it.
func (p *playback) timeLeft() (left time.Duration, isKnown bool) {
	if p.isBuffering || p.received < p.end {
		return 0, false
	}
	left = p.end - p.position + max(0, p.pausedUntil-p.now)
	for _, step := range p.steps {
		left += step.PauseFor
	}
	return left, true
}
