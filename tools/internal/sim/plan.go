package sim

import (
	"cmp"
	"math"
	"slices"
	"time"

	"github.com/spindle-vod/spindle/admission"
	"github.com/spindle-vod/spindle/tools/internal/workload"
)

const (
	// Overload is the multiple of a machine's capacity that a Planner offers it when the
	// scenario has no arrival rate.
	Overload = 2
	// runViewerSeconds is the work that a Planner aims to put into one run.
	runViewerSeconds = 1.5e6
	// enoughRequests find the rate that has 1% refused to within a few percent.
	enoughRequests = 10_000
	// A search stops at quickCrowd viewers unless the disks alone carry about as many, and
	// always at largestCrowd.
	quickCrowd, largestCrowd = 50_000, 1_000_000
)

// A Planner finds what a machine carries, and what it would with more hardware.
type Planner struct {
	// Scenario may leave the arrival rate and Measure at 0, for the planner to choose.
	// It chooses WarmUp with Measure.
	Scenario Scenario
	// Full has it simulate the whole machine, however long that takes.
	Full bool
}

// A Forecast is what one machine carries.
type Forecast struct {
	Name        string `json:"name"`
	MemoryBytes int64  `json:"memory_bytes"`
	Disks       int    `json:"disks"`
	// Capacity is absent for a trace, which has no rate to vary.
	Capacity *Capacity `json:"capacity,omitempty"`
	// Loaded is the machine under the scenario's load, or else under overload.
	Loaded Loaded `json:"loaded"`
	// Slices is n if the smallest part of the machine that a run simulated was one nth.
	Slices int `json:"slices"`
}

// Loaded is one run at a given load. Its streams are the whole machine's, and its counts
// those of what was simulated.
type Loaded struct {
	ArrivalsPerHour float64 `json:"arrivals_per_hour,omitempty"`
	WarmUpSeconds   float64 `json:"warm_up_seconds"`
	MeasuredSeconds float64 `json:"measured_seconds"`
	// Limit is what most refusals were for want of.
	Limit admission.Resource `json:"limit,omitempty"`
	Summary
}

// A machine is a scenario with some hardware, and what is known of it so far.
type machine struct {
	Forecast
	scenario Scenario
	full     bool
}

// Run returns the forecast for the machine as it is, and then one for each upgrade. Upgrades
// are left out if the search finds no limit for them to lift.
func (p Planner) Run() ([]Forecast, error) {
	machines := p.machines()
	rate := p.Scenario.Workload.ArrivalsPerSecond
	if p.Scenario.Trace == nil {
		present := machines[0]
		if err := present.search(p.Scenario.uncachedViewers() / p.Scenario.meanPlay().Seconds()); err != nil {
			return nil, err
		}
		fits := cmp.Or(present.Capacity.ArrivalsPerHour, present.Capacity.FailsAtPerHour) / 3600
		if present.Capacity.Limit == "" {
			machines, rate = machines[:1], cmp.Or(rate, fits)
		}
		if err := forEach(machines[1:], func(m *machine) error { return m.search(fits) }); err != nil {
			return nil, err
		}
		rate = cmp.Or(rate, min(Overload*fits, workload.MaxArrivalsPerSecond))
	}
	if err := forEach(machines, func(m *machine) error { return m.load(rate) }); err != nil {
		return nil, err
	}
	forecasts := make([]Forecast, len(machines))
	for i, m := range machines {
		forecasts[i] = m.Forecast
	}
	return forecasts, nil
}

func (p Planner) machines() []*machine {
	var machines []*machine
	add := func(name string, upgrade func(*Scenario)) {
		s := p.Scenario
		upgrade(&s)
		machines = append(machines, &machine{
			Forecast: Forecast{Name: name, MemoryBytes: s.Server.MemoryBytes, Disks: len(s.Disks), Slices: 1},
			scenario: s, full: p.Full || s.Trace != nil,
		})
	}
	add("as it is", func(*Scenario) {})
	add("twice the memory", func(s *Scenario) { s.Server.MemoryBytes *= 2 })
	add("another disk", func(s *Scenario) { s.Disks = append(slices.Clone(s.Disks), s.Disks[len(s.Disks)-1]) })
	if p.Scenario.Server.NetBitsPerSecond > 0 {
		add("twice the network", func(s *Scenario) { s.Server.NetBitsPerSecond *= 2 })
	}
	return machines
}

func forEach(machines []*machine, do func(*machine) error) error {
	group := newRunGroup()
	for _, m := range slices.Backward(machines) {
		group.Go(func() error { return do(m) })
	}
	return group.Wait()
}

// search finds the machine's capacity from a guess, in requests a second.
func (m *machine) search(guess float64) error {
	s := m.scenario
	playSeconds := s.meanPlay().Seconds()
	// Past this crowd even the smallest slice takes many times the work that a run should.
	crowd := 8 * runViewerSeconds * math.Pow(float64(s.mostSlices()), 2) / s.shortestRun().Seconds()
	crowd = max(min(crowd, quickCrowd), 2*s.uncachedViewers())
	if m.full || crowd > largestCrowd {
		crowd = largestCrowd
	}
	capacity, err := findCapacity(func(rate float64) (*outcome, error) {
		part, n := m.sized(rate, rate*playSeconds)
		run, err := part.probe(rate)
		if err == nil {
			run.streams *= float64(n)
		}
		return run, err
	}, guess, leastViewers/playSeconds, min(crowd/playSeconds, workload.MaxArrivalsPerSecond))
	m.Capacity = &capacity
	return err
}

func (m *machine) load(rate float64) error {
	part, n := m.scenario, 1
	if part.Trace == nil {
		// Refused viewers cost little, so the work goes by those who fit.
		viewers := min(rate*part.meanPlay().Seconds(), 1.5*m.Capacity.Streams)
		part, n = m.sized(rate, viewers)
		if flash := part.Workload.Flash; flash.Length > 0 && m.scenario.Measure == 0 {
			part.WarmUp = min(part.WarmUp, flash.Start)
			part.Measure = max(part.Measure, flash.Start+flash.Length+part.meanPlay()-part.WarmUp)
		}
	}
	run, err := part.run()
	if err != nil {
		return err
	}
	run.streams, run.peakStreams = run.streams*float64(n), run.peakStreams*n
	m.Loaded = Loaded{
		WarmUpSeconds: part.WarmUp.Seconds() * float64(n), MeasuredSeconds: part.Measure.Seconds() * float64(n),
		Limit: run.scarcest(), Summary: summarise(len(part.Titles), run),
	}
	if part.Trace == nil {
		m.Loaded.ArrivalsPerHour = rate * 3600
	}
	return nil
}

// shortestRun is the warm-up and the least measured time that says something.
func (s Scenario) shortestRun() time.Duration {
	if s.Measure > 0 {
		return s.WarmUp + s.Measure
	}
	return s.settlingTime() + 3*s.meanPlay()
}

// sized returns a run at an arrival rate that is expected to have so many viewers, and into
// how many slices the machine was cut to keep its work near runViewerSeconds.
func (m *machine) sized(rate, viewers float64) (Scenario, int) {
	s, n := m.scenario, 1
	s.Workload.ArrivalsPerSecond, viewers = rate, max(viewers, 1)
	if !m.full {
		n = int(math.Round(math.Sqrt(viewers * s.shortestRun().Seconds() / runViewerSeconds)))
		n = min(max(n, 1), s.mostSlices())
	}
	if s.Measure == 0 {
		const idleViewers = 10 // an empty round is work too
		affordable := runViewerSeconds * float64(n*n) / (viewers + idleViewers)
		wanted := s.settlingTime().Seconds() + enoughRequests*float64(n)/rate
		if m.full {
			affordable *= 10
		}
		length := max(time.Duration(min(affordable, wanted))*time.Second, s.shortestRun())
		s.WarmUp, s.Measure = s.settlingTime(), length-s.settlingTime()
	}
	m.Slices = max(m.Slices, n)
	return s.slice(n), n
}
