package scheduler

import "time"

const (
	// A sample needs this much work behind it, or chance would rule it.
	sampleWork  = 100 * time.Millisecond
	sampleReads = 4
	// Rotation makes a healthy disk's samples scatter by about this much.
	paceTolerance = 1.03
	// An idle disk gives no samples, so it gets the benefit of the doubt.
	idleForgiveness = 0.95
)

// pace follows how a disk performs against its profile. It goes by the middle
// of the last three samples: one freeze is ignored, two slow rounds are not.
type pace struct {
	slowdown       float64
	samples        [3]float64
	took, expected time.Duration
	reads          int
}

func newPace() pace { return pace{slowdown: 1, samples: [3]float64{1, 1, 1}} }

func (p *pace) observe(took, expected time.Duration) {
	p.took += took
	p.expected += expected
	p.reads++
}

func (p *pace) endRound(idle bool) {
	if p.reads < sampleReads || max(p.took, p.expected) < sampleWork {
		if idle {
			p.slowdown = max(1, p.slowdown*idleForgiveness)
		}
		return
	}
	a, b, c := p.samples[1], p.samples[2], float64(p.took)/float64(max(p.expected, 1))
	p.samples, p.took, p.expected, p.reads = [3]float64{a, b, c}, 0, 0, 0
	median := max(min(a, b), min(max(a, b), c)) / paceTolerance
	weight := 0.3
	if median > 1.25*p.slowdown {
		weight = 1 // too far off for noise, and every round of doubt adds to the backlog
	}
	p.slowdown = max(1, p.slowdown+weight*(median-p.slowdown))
}
