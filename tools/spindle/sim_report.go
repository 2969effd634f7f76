package main

import (
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/spindle-vod/spindle/scheduler"
	"github.com/spindle-vod/spindle/server"
	"github.com/spindle-vod/spindle/tools/internal/disks"
	"github.com/spindle-vod/spindle/tools/internal/report"
	"github.com/spindle-vod/spindle/tools/internal/sim"
	"github.com/spindle-vod/spindle/tools/internal/units"
	"github.com/spindle-vod/spindle/tools/internal/workload"
)

// What Yim, Yook, Park and Park report. It is shown beside our results and never enters them.
var (
	paperGain       = map[server.Policy]float64{server.PolicyIC: 0.10, server.PolicyPSIC: 0.34, server.PolicyPrefix: 0.46}
	paperFirstTenth = map[server.Policy]float64{server.PolicyPSIC: 0.40, server.PolicyPrefix: 0.13}
)

// isPapers reports whether a scenario has the machine, titles and viewers of the paper.
func isPapers(s sim.Scenario) bool {
	defaults := newScenarioFlags(paperViewers)
	viewers := defaults.workload.spec
	viewers.Seed = s.Workload.Seed
	eide, _ := disks.Named("eide")
	differs := func(t workload.Title) bool {
		return t.BitsPerSecond != defaults.bitRates[0] || t.Duration.Round(time.Second) != 5333*time.Second
	}
	return s.Trace == nil && s.Workload == viewers && slices.Equal(s.Disks, []scheduler.Profile{eide}) &&
		s.Server.MemoryBytes == int64(defaults.memory) && s.Server.NetBitsPerSecond == 0 &&
		len(s.Titles) == 80 && !slices.ContainsFunc(s.Titles, differs)
}

// scenarioJSON says what was simulated.
type scenarioJSON struct {
	Disks            []scheduler.Profile `json:"disks"`
	MemoryBytes      int64               `json:"memory_bytes"`
	NetBitsPerSecond int64               `json:"net_bits_per_second,omitempty"`
	Titles           int                 `json:"titles"`
	MeanTitleSeconds float64             `json:"mean_title_seconds"`
	MeanBitRate      float64             `json:"mean_bits_per_second"`
	Trace            bool                `json:"trace,omitempty"`
	ArrivalsPerHour  float64             `json:"arrivals_per_hour,omitempty"`
	Zipf             *float64            `json:"zipf,omitempty"`
	WarmUpSeconds    float64             `json:"warm_up_seconds,omitempty"`
	MeasuredSeconds  float64             `json:"measured_seconds,omitempty"`
	Seed             uint64              `json:"seed"`
}

func newScenarioJSON(s sim.Scenario) scenarioJSON {
	j := scenarioJSON{
		Disks: s.Disks, MemoryBytes: s.Server.MemoryBytes, NetBitsPerSecond: s.Server.NetBitsPerSecond,
		Titles: len(s.Titles), Trace: s.Trace != nil, Seed: s.Workload.Seed,
		WarmUpSeconds: s.WarmUp.Seconds(), MeasuredSeconds: s.Measure.Seconds(),
	}
	var length time.Duration
	for _, title := range s.Titles {
		length += title.Duration / time.Duration(len(s.Titles))
		j.MeanBitRate += float64(title.BitsPerSecond)
	}
	j.MeanTitleSeconds, j.MeanBitRate = length.Seconds(), j.MeanBitRate/float64(len(s.Titles))
	if s.Trace == nil {
		j.ArrivalsPerHour, j.Zipf = s.Workload.ArrivalsPerSecond*3600, &s.Workload.Zipf
	}
	return j
}

// scenarioText describes a scenario in three lines.
func scenarioText(s sim.Scenario) string {
	var profiles []string
	for _, disk := range slices.Compact(slices.Clone(s.Disks)) {
		profiles = append(profiles, disk.String())
	}
	machine := fmt.Sprintf("%s of memory, %s (%s)", size(s.Server.MemoryBytes), count(len(s.Disks), "disk"), strings.Join(profiles, "; "))
	if rate := s.Server.NetBitsPerSecond; rate > 0 {
		machine += fmt.Sprintf(", %v of network", units.Rate(rate))
	}
	j := newScenarioJSON(s)
	titles := fmt.Sprintf("%d, on average %s at %.3g Mb/s", j.Titles, clockOf(j.MeanTitleSeconds), j.MeanBitRate/1e6)
	w := s.Workload
	viewers := fmt.Sprintf("Zipf exponent %g, ", w.Zipf)
	if w.ArrivalsPerSecond > 0 {
		viewers = fmt.Sprintf("%.0f requests an hour, %s", j.ArrivalsPerHour, viewers)
	}
	switch {
	case s.Trace != nil:
		viewers = "as in the trace"
	case w.Samples > 0:
		viewers += fmt.Sprintf("%s of %v for each whole title", count(w.Samples, "sample"), units.Duration(w.SampleTime))
	default:
		viewers += "whole titles"
	}
	return fmt.Sprintf("Machine  %s\nTitles   %s\nViewers  %s\n", machine, titles, viewers)
}

func clockOf(seconds float64) string { return units.Duration(seconds * float64(time.Second)).Clock() }

func experimentText(e sim.Experiment, results sim.Results, paper bool) string {
	sections := []string{
		scenarioText(e.Scenario) + fmt.Sprintf("Runs     %s of warm-up and %s measured, with %s; ± is a 95%% confidence interval\n",
			clockOf(e.Scenario.WarmUp.Seconds()), clockOf(e.Scenario.Measure.Seconds()), count(e.Seeds, "seed")),
		policyTable(results.Policies, paper).String(),
	}
	if results.Policies[0].Capacity != nil {
		sections = append(sections, fmt.Sprintf(
			"The highest arrival rate with at most %.0f%% refused, by runs of %s:\n%s%s",
			100*sim.MostRefused, clockOf(e.SearchTime.Seconds()), capacityTable(results.Policies), precisionText("A longer --search")))
	}
	sections = append(sections,
		"Share of the disk's reads, by tenth of the title:\n"+tenthsTable(results.Policies).String(),
		"Share of requests refused, by the title's rank in popularity:\n"+popularityTable(results.Policies).String())
	if results.Techniques != nil {
		sections = append(sections, "What each technique adds to auto:\n"+techniqueTable(results.Techniques).String())
	}
	return strings.Join(sections, "\n")
}

func policyTable(policies []sim.PolicyResult, paper bool) report.Table {
	table := report.Table{{"policy", "streams", "gain", "paper", "refused", "glitches", "start p50", "p99", "disk", "interval", "prefix"}}
	for _, p := range policies {
		var gain, theirs string
		if p.Gain != nil && p.Name != server.PolicyNone {
			gain = gainText(*p.Gain)
		}
		if share, ok := paperGain[p.Name]; ok {
			theirs = signedPercent(share)
		}
		table.Add(string(p.Name), report.Estimate{Mean: p.Streams, Margin: p.StreamsMargin}.String(), gain, theirs,
			report.Percent(p.RefusedShare), strconv.FormatInt(p.Glitches, 10),
			fmt.Sprintf("%.2f s", p.Startup.P50), fmt.Sprintf("%.2f s", p.Startup.P99),
			report.Percent(p.DiskShare), report.Percent(p.IntervalShare), report.Percent(p.PrefixShare))
	}
	if !paper {
		column := slices.Index(table[0], "paper")
		for i, row := range table {
			table[i] = slices.Delete(row, column, column+1)
		}
	}
	return table
}

func signedPercent(share float64) string { return fmt.Sprintf("%+.0f%%", 100*share) }

func gainText(gain sim.Gain) string {
	text := fmt.Sprintf("%+.1f%%", 100*gain.Share)
	if gain.Margin > 0 {
		text += fmt.Sprintf(" ± %.1f", 100*gain.Margin)
	}
	return text
}

// precisionText goes under a table of capacities, and names the flag that steadies them.
func precisionText(remedy string) string {
	return fmt.Sprintf("Rates are bracketed to %.0f%% with one seed, and luck moves them further if the sample is\nonly hundreds of requests. %s enlarges it.\n",
		100*sim.SearchPrecision, remedy)
}

var capacityHeading = []string{"requests/h", "fails at", "streams", "gain", "runs out", "glitches", "sample"}

// capacityCells go under capacityHeading. The gain is in the arrival rate over base, if any.
func capacityCells(c, base *sim.Capacity) []string {
	atLeast, failsAt, gain := "≥ ", "", ""
	if c.Limit != "" {
		atLeast, failsAt = "", fmt.Sprintf("%.0f", c.FailsAtPerHour)
	}
	if base != nil && base != c && base.ArrivalsPerHour > 0 && base.Limit != "" {
		gain = atLeast + signedPercent(c.ArrivalsPerHour/base.ArrivalsPerHour-1)
	}
	return []string{
		fmt.Sprintf("%s%.0f", atLeast, c.ArrivalsPerHour), failsAt, fmt.Sprintf("%s%.0f", atLeast, c.Streams),
		gain, string(c.Limit), strconv.FormatInt(c.Glitches, 10), strconv.FormatInt(c.Requests, 10),
	}
}

func capacityTable(policies []sim.PolicyResult) report.Table {
	none, _ := findPolicy(policies, server.PolicyNone)
	table := report.Table{append([]string{"policy"}, capacityHeading...)}
	for _, p := range policies {
		table.Add(append([]string{string(p.Name)}, capacityCells(p.Capacity, none.Capacity)...)...)
	}
	return table
}

func findPolicy(policies []sim.PolicyResult, name server.Policy) (sim.PolicyResult, bool) {
	if at := slices.IndexFunc(policies, func(p sim.PolicyResult) bool { return p.Name == name }); at >= 0 {
		return policies[at], true
	}
	return sim.PolicyResult{}, false
}

func tenthsTable(policies []sim.PolicyResult) report.Table {
	table := report.Table{{"policy", "1", "2", "3", "4", "5", "6", "7", "8", "9", "10"}}
	for _, p := range policies {
		row := []string{string(p.Name)}
		for _, share := range p.ReadsByTenth {
			row = append(row, report.Percent(share))
		}
		table.Add(row...)
	}
	return table
}

func bandNames(bands []sim.Band) []string {
	names := make([]string, len(bands))
	for i, band := range bands {
		if names[i] = strconv.Itoa(band.FirstRank); band.LastRank > band.FirstRank {
			names[i] += "-" + strconv.Itoa(band.LastRank)
		}
	}
	return names
}

func popularityTable(policies []sim.PolicyResult) report.Table {
	table := report.Table{append([]string{"policy"}, bandNames(policies[0].RefusedByPopularity)...)}
	for _, p := range policies {
		row := []string{string(p.Name)}
		for _, band := range p.RefusedByPopularity {
			row = append(row, report.Percent(band.RefusedShare))
		}
		table.Add(row...)
	}
	return table
}

func techniqueTable(techniques []sim.TechniqueResult) report.Table {
	streams := func(c sim.Change) string { return report.Estimate{Mean: c.Streams, Margin: c.StreamsMargin}.String() }
	table := report.Table{
		{"technique", "added in turn", "gain", "left out alone", "change", "glitches"},
		{"none of them", report.Estimate{Mean: techniques[0].Added.FromStreams}.String()},
	}
	for _, t := range techniques {
		table.Add(t.Name, streams(t.Added), gainText(t.Added.Gain), streams(t.LeftOut), gainText(t.LeftOut.Gain),
			strconv.FormatInt(t.Added.Glitches+t.LeftOut.Glitches, 10))
	}
	return table
}
