package main

import (
	"cmp"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/spindle-vod/spindle/server"
	"github.com/spindle-vod/spindle/tools/internal/bench"
	"github.com/spindle-vod/spindle/tools/internal/report"
)

type benchReport struct {
	Emulated    bool               `json:"emulated"`
	Disk        string             `json:"disk,omitempty"`
	Stores      []server.StoreInfo `json:"stores"`
	Titles      int                `json:"titles"`
	MemoryBytes int64              `json:"memory_bytes"`
	Searched    bool               `json:"searched"`
	Policies    []benchPolicy      `json:"policies"`
}

// A benchPolicy has the figures of its best trial and, after a search, every trial.
type benchPolicy struct {
	Name server.Policy `json:"name"`
	bench.Trial
	// LimitFound says that a search saw the server both carry a load and fail at a higher one.
	LimitFound bool          `json:"limit_found"`
	Trials     []bench.Trial `json:"trials,omitempty"`
}

func (r *benchReport) add(name server.Policy, trials []bench.Trial) {
	policy := benchPolicy{Name: name, Trial: bench.Best(trials)}
	if r.Searched {
		policy.Trials = trials
		policy.LimitFound = policy.Carried && slices.ContainsFunc(trials, func(t bench.Trial) bool {
			return t.ArrivalsPerSecond > policy.ArrivalsPerSecond && t.Refused+t.SeeksRefused+t.Stalls+t.Failed > 0
		})
	}
	r.Policies = append(r.Policies, policy)
}

// viewersError leaves out the loads that a search tried and gave up.
func (r benchReport) viewersError() error {
	for _, policy := range r.Policies {
		if err := viewersError(policy.Result); err != nil {
			return fmt.Errorf("%s: %w", policy.Name, err)
		}
	}
	return nil
}

func (r benchReport) setting() string {
	disk := "real disk"
	if r.Emulated {
		disk = "emulated " + r.Disk + " disk"
	}
	return fmt.Sprintf("%s, %s of memory, %s", disk, size(r.MemoryBytes), count(r.Titles, "title"))
}

func (r benchReport) text() string {
	var text strings.Builder
	fmt.Fprintf(&text, "Setting: %s\n", r.setting())
	for _, store := range r.Stores {
		if store.Profile != nil {
			fmt.Fprintf(&text, "Profile: %v\n", store.Profile)
		}
	}
	table := report.Table{{"POLICY", "ARRIVALS", "STREAMS", "REFUSED", "STALLS", "START P50", "START P99", "DISK", "INTERVAL", "PREFIX"}}
	for _, p := range r.Policies {
		table.Add(string(p.Name), r.arrivals(p), fmt.Sprintf("%.1f", p.Streams), report.Percent(p.RefusedShare()), strconv.Itoa(p.Stalls),
			startupText(p.Result, p.Startup.P50), startupText(p.Result, p.Startup.P99),
			report.Percent(p.DiskShare), report.Percent(p.IntervalShare), report.Percent(p.PrefixShare))
	}
	fmt.Fprintf(&text, "\n%v", table)
	if r.Searched {
		text.WriteString("\nEach row is the highest load found with no stall and at most 1% refused.\n")
		if slices.ContainsFunc(r.Policies, func(p benchPolicy) bool { return !p.LimitFound }) {
			text.WriteString("With > or <, the limit lies beyond the rates tried; change --arrivals or raise --trials.\n")
		}
	}
	return text.String()
}

func (r benchReport) arrivals(p benchPolicy) string {
	switch rate := arrivalRate(p.ArrivalsPerSecond).String(); {
	case p.ArrivalsPerSecond == 0:
		return "trace"
	case !r.Searched || p.LimitFound:
		return rate
	case p.Carried:
		return ">" + rate
	default:
		return "<" + rate
	}
}

func streamsNote(p benchPolicy) string {
	text := fmt.Sprintf("%.1f (%s refused", p.Streams, report.Percent(p.RefusedShare()))
	if p.Stalls > 0 {
		text += ", " + count(p.Stalls, "stall")
	}
	return text + ")"
}

func (r benchReport) charts() map[string]report.Chart {
	titled := func(title string) string { return title + " (" + r.setting() + ")" }
	streams := report.Bars{
		Labels: report.Labels{Title: titled("Stall-free streams"), X: "policy, and its rate of arrivals", Y: "mean streams"},
		Series: make([]report.BarSeries, 1),
	}
	viewers := report.Lines{Labels: report.Labels{Title: titled("Viewers"), X: "seconds since the start", Y: "stall-free streams"}}
	search := report.Lines{Labels: report.Labels{Title: titled("Loads tried"), X: "arrivals a second", Y: "requests refused, %"}}
	refusals := refusalChart(titled("Refusals"), r.Policies[0].Result)
	for _, p := range r.Policies {
		name := string(p.Name)
		streams.Groups = append(streams.Groups, name+", "+r.arrivals(p))
		streams.Series[0].Bars = append(streams.Series[0].Bars, report.Bar{Value: p.Streams, Note: streamsNote(p)})
		viewers.Series = append(viewers.Series, timelineSeries(name, p.Result))
		refusals.Series = append(refusals.Series, refusalSeries(name, p.Result))

		tried := report.LineSeries{Name: name}
		for _, trial := range p.Trials {
			tried.Points = append(tried.Points, report.Point{X: trial.ArrivalsPerSecond, Y: 100 * trial.RefusedShare()})
		}
		slices.SortFunc(tried.Points, func(a, b report.Point) int { return cmp.Compare(a.X, b.X) })
		search.Series = append(search.Series, tried)
	}
	charts := map[string]report.Chart{"bench-streams": streams, "bench-viewers": viewers}
	if r.Searched {
		charts["bench-search"] = search
	} else {
		charts["bench-refusals"] = refusals
	}
	return charts
}
