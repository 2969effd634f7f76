package workload

import (
	"errors"
	"fmt"
	"iter"
	"math"
	"math/rand/v2"
	"slices"
	"time"
)

// The limits of a Spec.
const (
	MaxArrivalsPerSecond = 1e6
	MaxZipf              = 10
	MaxSamples           = 1000
	MaxActionsPerHour    = 3600
	MaxFlashFactor       = 1000
	MinDriftEvery        = time.Second
)

// horizon ends a sequence of visits before its times could overflow.
const horizon = 100 * 365 * 24 * time.Hour

// A Spec describes viewers by their statistics.
type Spec struct {
	// ArrivalsPerSecond is the mean rate of a Poisson process of requests for streams.
	ArrivalsPerSecond float64
	// Zipf gives the title of each rank, from 1, the weight 1/rank^Zipf.
	Zipf float64
	// People try Samples titles for SampleTime each, and then watch one to its end.
	// So a request is for a whole title with the chance 1/(Samples+1).
	Samples    int
	SampleTime time.Duration
	// PausesPerHour and SeeksPerHour are means for an hour of playing. A pause lasts
	// PauseTime on average, and a seek goes anywhere in the title.
	PausesPerHour, SeeksPerHour float64
	PauseTime                   time.Duration
	Flash                       Flash
	// DriftEvery, if set, is how often a random title becomes the most popular, as a new
	// release would. Those that it overtakes each lose a rank.
	DriftEvery time.Duration
	Seed       uint64
}

// A Flash is a crowd that wants one title. There is none if Length is 0.
type Flash struct {
	Start, Length time.Duration
	// Factor multiplies the rate of arrivals. All of the extra ones ask for Title.
	Factor float64
	// Title is a name. Without one the crowd wants what was least popular at time 0.
	Title string
}

// Validate reports the first field that is out of range.
func (s Spec) Validate() error {
	within := func(value, least, most float64) bool { return value >= least && value <= most }
	switch {
	case s.ArrivalsPerSecond == 0 || !within(s.ArrivalsPerSecond, 0, MaxArrivalsPerSecond):
		return fmt.Errorf("arrivals must be above 0 and at most %.0f a second", MaxArrivalsPerSecond)
	case !within(s.Zipf, 0, MaxZipf):
		return fmt.Errorf("the Zipf exponent must be from 0 to %d", MaxZipf)
	case s.Samples < 0 || s.Samples > MaxSamples:
		return fmt.Errorf("samples must be from 0 to %d", MaxSamples)
	case s.Samples > 0 && s.SampleTime <= 0:
		return errors.New("samples need a sample time")
	case !within(s.PausesPerHour, 0, MaxActionsPerHour) || !within(s.SeeksPerHour, 0, MaxActionsPerHour):
		return fmt.Errorf("pauses and seeks must be from 0 to %d an hour", MaxActionsPerHour)
	case s.PausesPerHour > 0 && s.PauseTime <= 0:
		return errors.New("pauses need a pause time")
	case s.Flash.Start < 0 || s.Flash.Length < 0 || s.Flash.Start > horizon || s.Flash.Length > horizon:
		return errors.New("a flash crowd's start and length must be from 0 to 100 years")
	case s.Flash.Length > 0 && !within(s.Flash.Factor, 1, MaxFlashFactor):
		return fmt.Errorf("a flash crowd's factor must be from 1 to %d", MaxFlashFactor)
	case s.DriftEvery != 0 && s.DriftEvery < MinDriftEvery:
		return fmt.Errorf("popularity may drift at most once in %v", MinDriftEvery)
	}
	return nil
}

// MeanPlay returns how long the mean request plays a title of the given length.
func (s Spec) MeanPlay(title time.Duration) time.Duration {
	sampled := float64(s.Samples) * float64(min(s.SampleTime, title))
	return time.Duration((sampled + float64(title)) / float64(s.Samples+1))
}

// Each concern draws its own random numbers, so that adding pauses, say, changes
// neither who arrives nor what they ask for.
const (
	arrivalStream = iota + 1
	rankStream
	choiceStream
	actionStream
)

// Visits returns the endless visits of a valid Spec. Each iteration gives the same ones.
func (s Spec) Visits(titles []Title) iter.Seq[Visit] {
	return func(yield func(Visit) bool) {
		if len(titles) == 0 {
			return
		}
		random := func(stream uint64) *rand.Rand { return rand.New(rand.NewPCG(s.Seed, stream)) }
		arrivals, choices, actions := random(arrivalStream), random(choiceStream), random(actionStream)
		chart := newPopularity(len(titles), s.Zipf, s.DriftEvery, random(rankStream))
		crowdTitle := slices.IndexFunc(titles, func(t Title) bool { return t.Name == s.Flash.Title })
		if s.Flash.Title == "" || crowdTitle < 0 {
			crowdTitle = chart.titleByRank[len(titles)-1]
		}
		for at := s.nextArrival(0, arrivals); at < horizon; at = s.nextArrival(at, arrivals) {
			chart.driftUntil(at)
			visit := Visit{At: at, Rank: chart.drawRank(choices)}
			if s.Flash.covers(at) && choices.Float64()*s.Flash.Factor >= 1 {
				visit.Rank = slices.Index(chart.titleByRank, crowdTitle)
			}
			visit.Title = chart.titleByRank[visit.Rank]
			length := titles[visit.Title].Duration
			watch := length
			if choices.IntN(s.Samples+1) > 0 {
				watch = min(s.SampleTime, length)
			}
			visit.Steps = s.steps(watch, length, actions)
			if !yield(visit) {
				return
			}
		}
	}
}

func (f Flash) covers(at time.Duration) bool { return at >= f.Start && at < f.Start+f.Length }

// nextArrival draws afresh wherever the rate changes, which is exact because a Poisson
// process has no memory.
func (s Spec) nextArrival(after time.Duration, random *rand.Rand) time.Duration {
	for after < horizon {
		rate, changeAt := s.ArrivalsPerSecond, horizon
		if s.Flash.covers(after) {
			rate, changeAt = rate*s.Flash.Factor, s.Flash.Start+s.Flash.Length
		} else if s.Flash.Length > 0 && after < s.Flash.Start {
			changeAt = s.Flash.Start
		}
		if at := after + exponential(1/rate, random); at < changeAt {
			return at
		}
		after = changeAt
	}
	return horizon
}

// steps plays for the time watch in all, or until the title ends.
func (s Spec) steps(watch, length time.Duration, random *rand.Rand) []Step {
	var steps []Step
	var position time.Duration
	for perHour := s.PausesPerHour + s.SeeksPerHour; perHour > 0; {
		step := Step{Play: exponential(time.Hour.Seconds()/perHour, random)}
		if step.Play >= min(watch, length-position) {
			break
		}
		watch, position = watch-step.Play, position+step.Play
		if random.Float64()*perHour < s.PausesPerHour {
			step.Then, step.PauseFor = Pause, exponential(s.PauseTime.Seconds(), random)
		} else {
			position = time.Duration(random.Int64N(int64(length)))
			step.Then, step.SeekTo = Seek, position
		}
		steps = append(steps, step)
	}
	return append(steps, Step{Play: min(watch, length-position)})
}

func exponential(meanSeconds float64, random *rand.Rand) time.Duration {
	return time.Duration(min(random.ExpFloat64()*meanSeconds, horizon.Seconds()) * float64(time.Second))
}

// popularity is the ranking of titles, and the weight of each rank.
type popularity struct {
	titleByRank []int
	weightUpTo  []float64
	driftEvery  time.Duration
	driftedAt   time.Duration
	random      *rand.Rand
}

func newPopularity(titles int, zipf float64, driftEvery time.Duration, random *rand.Rand) *popularity {
	p := &popularity{titleByRank: random.Perm(titles), driftEvery: driftEvery, random: random}
	total := 0.0
	for rank := range titles {
		total += math.Pow(float64(rank+1), -zipf)
		p.weightUpTo = append(p.weightUpTo, total)
	}
	return p
}

func (p *popularity) drawRank(random *rand.Rand) int {
	rank, _ := slices.BinarySearch(p.weightUpTo, random.Float64()*p.weightUpTo[len(p.weightUpTo)-1])
	return rank
}

func (p *popularity) driftUntil(at time.Duration) {
	for ; p.driftEvery > 0 && at-p.driftedAt >= p.driftEvery; p.driftedAt += p.driftEvery {
		rank := p.random.IntN(len(p.titleByRank))
		title := p.titleByRank[rank]
		copy(p.titleByRank[1:rank+1], p.titleByRank[:rank])
		p.titleByRank[0] = title
	}
}
