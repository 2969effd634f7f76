package core

import (
	"math"
	"slices"

	"github.com/spindle-vod/spindle/admission"
)

// shorten returns the period that comes a number of steps after another.
func shorten(period Round, steps int) Round {
	return periods[min(slices.Index(periods[:], period)+steps, len(periods)-1)]
}

// choosePhase staggers a new plan: it picks the phase whose first reads fall in
// the emptiest rounds. A phase that comes after the first block is needed takes
// an extra read to bridge the wait.
func (c *Core) choosePhase(p *plan) {
	if p.period == 1 || p.held >= p.end {
		return
	}
	needed := max(p.firstRead, p.timeline.roundsToNeed(p.held)+p.clock-aheadRounds)
	first := max(p.firstRead, needed-p.period+1)
	// Reading ahead empties the near rounds, so the pattern shows only beyond the lead.
	horizon := max(first, c.round+c.leadRounds) + periods[0] + p.period
	best := admission.Micros(math.MaxInt32)
	for phase := first; phase < first+p.period; phase++ {
		var fullest, bridge admission.Micros
		head := p.held
		if next := p.headUntil(phase); next > head && phase > p.firstRead {
			bridge = p.readPrice(head, next)
			fullest, head = c.ledger.Disk(p.copy.Disk, p.firstRead)+bridge, next
		}
		for r := phase; r < horizon && head < p.end; r += p.period {
			next := p.headUntil(r + p.period)
			if next > head {
				fullest, head = max(fullest, c.ledger.Disk(p.copy.Disk, r)+p.readPrice(head, next)), next
			}
		}
		if score := fullest + bridge/16; score < best {
			best, p.phase = score, phase
		}
	}
}
