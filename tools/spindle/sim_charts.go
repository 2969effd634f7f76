package main

import (
	"fmt"

	"github.com/spindle-vod/spindle/server"
	"github.com/spindle-vod/spindle/tools/internal/report"
	"github.com/spindle-vod/spindle/tools/internal/sim"
)

func experimentCharts(results sim.Results, paper bool) map[string]report.Chart {
	charts := map[string]report.Chart{
		"streams":                streamsChart(results.Policies, paper),
		"reads-by-tenth":         tenthsChart(results.Policies, paper),
		"refusals-by-popularity": popularityChart(results.Policies),
	}
	if results.Techniques != nil {
		charts["techniques"] = techniquesChart(results.Techniques)
	}
	return charts
}

// streamsChart is the paper's figure 6.
func streamsChart(policies []sim.PolicyResult, paper bool) report.Bars {
	chart := report.Bars{Labels: report.Labels{
		Title: "Concurrent streams under each policy", X: "policy", Y: "mean streams, with 95% confidence interval",
	}}
	ours, theirs := report.BarSeries{Name: "Spindle"}, report.BarSeries{Name: "the paper's gain, applied to Spindle's none"}
	none, haveNone := findPolicy(policies, server.PolicyNone)
	for _, p := range policies {
		chart.Groups = append(chart.Groups, string(p.Name))
		bar := report.Bar{Value: p.Streams, Margin: p.StreamsMargin, Note: fmt.Sprintf("%.0f", p.Streams)}
		if haveNone && p.Name != server.PolicyNone {
			bar.Note += "\n" + signedPercent(p.Gain.Share)
		}
		published := report.Bar{Absent: true}
		if gain, ok := paperGain[p.Name]; ok {
			published = report.Bar{Value: none.Streams * (1 + gain), Note: signedPercent(gain)}
		}
		ours.Bars, theirs.Bars = append(ours.Bars, bar), append(theirs.Bars, published)
	}
	chart.Series = []report.BarSeries{ours}
	if paper && haveNone {
		chart.Series = append(chart.Series, theirs)
	}
	return chart
}

// tenthsChart is the paper's figure 5. Without both of its policies, it shows all that ran.
func tenthsChart(policies []sim.PolicyResult, paper bool) report.Bars {
	psic, havePSIC := findPolicy(policies, server.PolicyPSIC)
	if prefix, havePrefix := findPolicy(policies, server.PolicyPrefix); havePSIC && havePrefix {
		policies = []sim.PolicyResult{psic, prefix}
	}
	chart := report.Bars{Labels: report.Labels{
		Title: "Where in their titles the disk's reads fall", X: "part of the title", Y: "share of blocks read (%)",
	}}
	for tenth := range 10 {
		chart.Groups = append(chart.Groups, fmt.Sprintf("%d-%d%%", 10*tenth, 10*tenth+10))
	}
	for _, p := range policies {
		series := report.BarSeries{Name: string(p.Name)}
		if share, ok := paperFirstTenth[p.Name]; ok && paper {
			series.Name += fmt.Sprintf(" (the paper has %.0f%% in the first tenth)", 100*share)
		}
		for _, share := range p.ReadsByTenth {
			bar := report.Bar{Value: 100 * share}
			if len(policies) <= 2 {
				bar.Note = fmt.Sprintf("%.1f", bar.Value)
			}
			series.Bars = append(series.Bars, bar)
		}
		chart.Series = append(chart.Series, series)
	}
	return chart
}

func popularityChart(policies []sim.PolicyResult) report.Bars {
	chart := report.Bars{
		Labels: report.Labels{Title: "Refusals by popularity", X: "rank of the title (1 is the most popular)", Y: "requests refused (%)"},
		Groups: bandNames(policies[0].RefusedByPopularity),
	}
	for _, p := range policies {
		series := report.BarSeries{Name: string(p.Name)}
		for _, band := range p.RefusedByPopularity {
			series.Bars = append(series.Bars, report.Bar{Value: 100 * band.RefusedShare})
		}
		chart.Series = append(chart.Series, series)
	}
	return chart
}

func techniquesChart(techniques []sim.TechniqueResult) report.Bars {
	bar := func(c sim.Change) report.Bar {
		return report.Bar{Value: c.Streams, Margin: c.StreamsMargin, Note: fmt.Sprintf("%.0f\n%s", c.Streams, signedPercent(c.Gain.Share))}
	}
	bare := techniques[0].Added.FromStreams
	groups := []string{"none of them"}
	added := report.BarSeries{Name: "added to those on its left", Bars: []report.Bar{{Value: bare, Note: fmt.Sprintf("%.0f", bare)}}}
	leftOut := report.BarSeries{Name: "left out alone", Bars: []report.Bar{{Absent: true}}}
	for _, t := range techniques {
		groups, added.Bars, leftOut.Bars = append(groups, t.Name), append(added.Bars, bar(t.Added)), append(leftOut.Bars, bar(t.LeftOut))
	}
	return report.Bars{
		Labels: report.Labels{Title: "What each technique adds to auto", X: "technique", Y: "mean streams, with 95% confidence interval"},
		Groups: groups, Series: []report.BarSeries{added, leftOut},
	}
}
