package sim

import (
	"math"
	"reflect"
	"runtime"
	"slices"
	"testing"
	"time"

	"github.com/spindle-vod/spindle/admission"
	"github.com/spindle-vod/spindle/scheduler"
	"github.com/spindle-vod/spindle/server"
	"github.com/spindle-vod/spindle/tools/internal/disks"
	"github.com/spindle-vod/spindle/tools/internal/workload"
)

// smallScenario offers an old disk about three times what it can read.
func smallScenario() Scenario {
	eide, _ := disks.Named("eide")
	return Scenario{
		Server: server.Options{MemoryBytes: 128 << 20, Policy: server.PolicyNone},
		Disks:  []scheduler.Profile{eide},
		Titles: workload.Library(25, 2*time.Minute, []int64{1_500_000}), Copies: slices.Repeat([]int{1}, 25),
		Workload: workload.Spec{ArrivalsPerSecond: 2, Zipf: 0.8, Seed: 1},
		WarmUp:   2 * time.Minute, Measure: 5 * time.Minute,
	}
}

func mustRun(t *testing.T, s Scenario) *outcome {
	t.Helper()
	run, err := s.run()
	if err != nil {
		t.Fatal(err)
	}
	return run
}

func near(got, want, share float64) bool { return math.Abs(got-want) <= share*want }

func TestStreamsCountOnlyPlayingInTheMeasuredPart(t *testing.T) {
	const s = time.Second
	scenario := smallScenario()
	scenario.WarmUp, scenario.Measure = 20*s, 100*s
	scenario.Trace = slices.Values([]workload.Visit{
		{At: 0, Steps: []workload.Step{{Play: 30 * s}}}, // 10 s count
		{At: 25 * s, Title: 1, Rank: 24, Steps: []workload.Step{ // 35 s
			{Play: 10 * s, Then: workload.Pause, PauseFor: 40 * s},
			{Play: 5 * s, Then: workload.Seek, SeekTo: 90 * s},
			{Play: 20 * s},
		}},
		{At: 115 * s, Title: 2, Rank: 3, Steps: []workload.Step{{Play: 60 * s}}}, // 5 s
		{At: 120 * s, Steps: []workload.Step{{Play: 60 * s}}},
	})
	got := summarise(25, mustRun(t, scenario))
	if !near(got.Streams, 0.5, 1e-9) || got.PeakStreams != 2 || got.Requests != 2 || got.Glitches != 0 {
		t.Errorf("got %+v", got)
	}
	second, last := Band{FirstRank: 4, LastRank: 5, Requests: 1}, Band{FirstRank: 24, LastRank: 25, Requests: 1}
	if bands := got.RefusedByPopularity; bands[1] != second || bands[9] != last {
		t.Errorf("got the bands %+v", bands)
	}
}

func TestStreamsObeyLittlesLaw(t *testing.T) {
	s := smallScenario()
	s.Measure = 30 * time.Minute
	run := mustRun(t, s)
	admitted := float64(run.requests.all-run.requests.refused) / s.Measure.Seconds()
	if want := admitted * s.meanPlay().Seconds(); !near(run.streams, want, 0.03) {
		t.Errorf("%.1f streams, want %.1f", run.streams, want)
	}
	if refused := run.after.RefusedDisk - run.before.RefusedDisk; refused == 0 || refused != run.refusedFor[admission.DiskTime] {
		t.Errorf("the server refused %d, and the driver saw %v", refused, run.refusedFor)
	}
}

func TestResultsDependOnTheSeedAndNotOnTheCores(t *testing.T) {
	run := func(cores int, seed uint64) Results {
		defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(cores))
		e := Experiment{Scenario: smallScenario(), Policies: Policies(), Seeds: 2, SearchTime: 2 * time.Minute}
		e.Scenario.Workload.Seed = seed
		results, err := e.Run()
		if err != nil {
			t.Fatal(err)
		}
		return results
	}
	results := run(1, 1)
	if !reflect.DeepEqual(results, run(4, 1)) {
		t.Error("the same seed gave other results")
	}
	if reflect.DeepEqual(results, run(4, 7)) {
		t.Error("another seed gave the same results")
	}
	for _, p := range results.Policies {
		shares := p.Name != server.PolicyNone && p.Name != server.PolicyLRU
		if p.Glitches != 0 || shares && p.Gain.Share <= 0 || p.Capacity.Streams <= 0 {
			t.Errorf("%s: %d glitches, gain %+v, capacity %+v", p.Name, p.Glitches, p.Gain, p.Capacity)
		}
	}
}

func TestSearchBracketsTheThreshold(t *testing.T) {
	const floor, ceiling = 0.01, 1000
	for _, threshold := range []float64{0.001, 0.02, 0.9, 1, 1.3, 700, 2000} {
		found, err := findCapacity(func(rate float64) (*outcome, error) {
			if rate <= threshold {
				return &outcome{streams: rate}, nil
			}
			return &outcome{gaveUp: true, refusedFor: map[admission.Resource]int64{admission.Memory: 2, admission.DiskTime: 1}}, nil
		}, 1, floor, ceiling)
		ok := found.Streams <= threshold && near(found.Streams, threshold, SearchPrecision) && found.Limit == admission.Memory
		switch {
		case threshold < floor:
			ok = found.ArrivalsPerHour == 0 && found.Limit == admission.Memory
		case threshold > ceiling:
			ok = found.Streams == ceiling && found.Limit == ""
		}
		if err != nil || !ok || found.Runs > 20 {
			t.Errorf("threshold %v: %+v, %v", threshold, found, err)
		}
	}
}

func TestASliceStandsForTheWhole(t *testing.T) {
	if testing.Short() {
		t.Skip("long, and on one goroutine")
	}
	const slices = 2
	for name, bitsPerSecond := range map[string]int64{"hdd": 1_000_000, "sata-ssd": 12_000_000} {
		for _, policy := range []server.Policy{server.PolicyNone, server.PolicyPrefix, server.PolicyAuto} {
			s := smallScenario()
			s.Disks[0], _ = disks.Named(name)
			s.Server = server.Options{MemoryBytes: 1 << 30, Policy: policy}
			s.Titles = workload.Library(25, 12*time.Minute, []int64{bitsPerSecond})
			s.Workload.ArrivalsPerSecond = 2 * s.uncachedViewers() / s.meanPlay().Seconds()
			s.WarmUp, s.Measure = 12*time.Minute, 24*time.Minute
			if most := s.mostSlices(); most < slices {
				t.Fatalf("%s: the planner would cut only %d slices", name, most)
			}
			whole, part := mustRun(t, s), mustRun(t, s.slice(slices))
			if !near(slices*part.streams, whole.streams, 0.1) {
				t.Errorf("%s, %s: the slices carry %.0f, and the whole %.0f", name, policy, slices*part.streams, whole.streams)
			}
		}
	}
}

func TestPlannerNamesWhatRunsOut(t *testing.T) {
	for limit, c := range map[admission.Resource]struct {
		starve func(*server.Options)
		remedy string
	}{
		admission.DiskTime: {func(*server.Options) {}, "another disk"},
		admission.Memory:   {func(o *server.Options) { o.MemoryBytes = 12 << 20 }, "twice the memory"},
		admission.Network:  {func(o *server.Options) { o.NetBitsPerSecond = 30e6 }, "twice the network"},
	} {
		s := smallScenario()
		s.Workload.ArrivalsPerSecond, s.Measure = 0, 15*time.Minute
		c.starve(&s.Server)
		forecasts, err := Planner{Scenario: s}.Run()
		if err != nil {
			t.Fatal(err)
		}
		present := forecasts[0]
		if present.Capacity.Limit != limit || present.Loaded.Limit != limit {
			t.Errorf("%s should run out, not %s or %s", limit, present.Capacity.Limit, present.Loaded.Limit)
		}
		for _, f := range forecasts[1:] {
			if helps := f.Capacity.Streams > 1.4*present.Capacity.Streams; helps != (f.Name == c.remedy) {
				t.Errorf("short of %s, %s takes %.0f viewers to %.0f", limit, f.Name, present.Capacity.Streams, f.Capacity.Streams)
			}
		}
	}
}
