package bench

import (
	"math"

	"github.com/spindle-vod/spindle/tools/internal/workload"
)

// closeEnough is the ratio of two loads that a real-time trial cannot tell apart.
const closeEnough = 1.05

// Search looks for the highest rate of arrivals that is carried. It doubles or halves the
// first until it has one rate that is and one that is not, and then bisects. It returns the
// trials in the order made, also those before an error.
func Search(firstPerSecond float64, maxTrials int, try func(arrivalsPerSecond float64) (Trial, error)) ([]Trial, error) {
	var trials []Trial
	carried, tooMuch := 0.0, math.Inf(1)
	for rate := firstPerSecond; len(trials) < maxTrials && tooMuch > carried*closeEnough && rate <= workload.MaxArrivalsPerSecond; {
		trial, err := try(rate)
		if err != nil {
			return trials, err
		}
		trial.ArrivalsPerSecond = rate
		// A trial to which nobody came says nothing against its rate.
		if trials = append(trials, trial); trial.Carried || trial.isIdle() {
			carried = rate
		} else {
			tooMuch = rate
		}
		switch {
		case carried == 0:
			rate /= 2
		case math.IsInf(tooMuch, 1):
			rate *= 2
		default:
			rate = math.Sqrt(carried * tooMuch)
		}
	}
	return trials, nil
}

func (t Trial) isIdle() bool { return t.Requests+t.Seeks+t.Stalls+t.Failed+t.Skipped == 0 }

// Best returns the trial with the highest load that was carried or, if none was, the lowest.
func Best(trials []Trial) Trial {
	best := trials[0]
	for _, trial := range trials[1:] {
		isHigher := trial.ArrivalsPerSecond > best.ArrivalsPerSecond
		if trial.Carried && (isHigher || !best.Carried) || !best.Carried && !isHigher {
			best = trial
		}
	}
	return best
}
