package workload

import (
	"math"
	"reflect"
	"testing"
	"time"
)

var testTitles = Library(20, time.Hour, []int64{1e6, 4e6})

func visitsUntil(spec Spec, end time.Duration) []Visit {
	var visits []Visit
	for visit := range spec.Visits(testTitles) {
		if visit.At >= end {
			break
		}
		visits = append(visits, visit)
	}
	return visits
}

func wantAbout(t *testing.T, what string, got, want float64) {
	t.Helper()
	if !(math.Abs(got/want-1) <= 0.05) {
		t.Errorf("%s: got %.4g, want about %.4g", what, got, want)
	}
}

func TestVisitsHaveTheSpecsStatistics(t *testing.T) {
	spec := Spec{ArrivalsPerSecond: 10, Zipf: 0.8, Samples: 5, SampleTime: 10 * time.Minute, Seed: 1}
	visits := visitsUntil(spec, 2*time.Hour)
	var byRank [20]float64
	var playedSeconds, longGaps float64
	for i, visit := range visits {
		byRank[visit.Rank]++
		playedSeconds += visit.Steps[0].Play.Seconds()
		if i > 0 && visit.At-visits[i-1].At > 100*time.Millisecond {
			longGaps++
		}
	}
	count := float64(len(visits))
	wantAbout(t, "arrivals", count, 72000)
	wantAbout(t, "gaps above the mean", longGaps/count, 1/math.E)
	wantAbout(t, "first rank over fourth", byRank[0]/byRank[3], math.Pow(4, 0.8))
	wantAbout(t, "mean play", playedSeconds/count, 1100)
	wantAbout(t, "MeanPlay", spec.MeanPlay(time.Hour).Seconds(), 1100)
}

func TestStepsStayWithinTheTitle(t *testing.T) {
	spec := Spec{ArrivalsPerSecond: 1, PausesPerHour: 6, SeeksPerHour: 3, PauseTime: time.Minute, Seed: 2}
	var hours, pausedMinutes float64
	var actions [3]float64
	var previous time.Duration
	for _, visit := range visitsUntil(spec, time.Hour) {
		position := visit.From
		for i, step := range visit.Steps {
			if position += step.Play; position > time.Hour || (step.Then == Leave) != (i == len(visit.Steps)-1) || visit.At < previous {
				t.Fatalf("step %d of %+v", i, visit)
			}
			if step.Then == Seek {
				position = step.SeekTo
			}
			hours, pausedMinutes = hours+step.Play.Hours(), pausedMinutes+step.PauseFor.Minutes()
			actions[step.Then]++
		}
		previous = visit.At
	}
	wantAbout(t, "pauses an hour", actions[Pause]/hours, 6)
	wantAbout(t, "seeks an hour", actions[Seek]/hours, 3)
	wantAbout(t, "minutes a pause", pausedMinutes/actions[Pause], 1)
}

func TestAFlashCrowdWantsOneTitle(t *testing.T) {
	spec := Spec{ArrivalsPerSecond: 2, Flash: Flash{Start: time.Hour, Length: time.Hour, Factor: 5, Title: testTitles[7].Name}}
	var all, wanted [3]float64
	for _, visit := range visitsUntil(spec, 3*time.Hour) {
		if all[visit.At/time.Hour]++; visit.Title == 7 {
			wanted[visit.At/time.Hour]++
		}
	}
	wantAbout(t, "before", all[0], 7200)
	wantAbout(t, "during", all[1], 5*7200)
	wantAbout(t, "for the title", wanted[1], 4*7200+7200/20)
	wantAbout(t, "after", all[2], 7200)
}

func TestOnlyDriftChangesTheFavourite(t *testing.T) {
	for every, isFixed := range map[time.Duration]bool{0: true, time.Minute: false} {
		favourites := map[int]bool{}
		for _, visit := range visitsUntil(Spec{ArrivalsPerSecond: 1, Zipf: 1, DriftEvery: every}, time.Hour) {
			if visit.Rank == 0 {
				favourites[visit.Title] = true
			}
		}
		if (len(favourites) == 1) != isFixed {
			t.Errorf("drift every %v: %d favourites", every, len(favourites))
		}
	}
}

func TestTheSeedDecides(t *testing.T) {
	spec := Spec{ArrivalsPerSecond: 1, SeeksPerHour: 2, DriftEvery: time.Second}
	first, again := visitsUntil(spec, time.Minute), visitsUntil(spec, time.Minute)
	spec.Seed++
	if !reflect.DeepEqual(first, again) || reflect.DeepEqual(first, visitsUntil(spec, time.Minute)) {
		t.Error("want the same visits for one seed, and others for another")
	}
}

func TestValidate(t *testing.T) {
	for _, spec := range []Spec{
		{}, {ArrivalsPerSecond: math.NaN()}, {ArrivalsPerSecond: 1, Zipf: -1}, {ArrivalsPerSecond: 1, Samples: 1},
		{ArrivalsPerSecond: 1, PausesPerHour: 1}, {ArrivalsPerSecond: 1, Flash: Flash{Length: 1}}, {ArrivalsPerSecond: 1, DriftEvery: 1},
	} {
		if spec.Validate() == nil {
			t.Errorf("%+v is valid", spec)
		}
	}
}
