package main

import (
	"fmt"
	"strconv"
	"strings"

	"github.com/spindle-vod/spindle/tools/internal/report"
	"github.com/spindle-vod/spindle/tools/internal/sim"
)

func planText(s sim.Scenario, forecasts []sim.Forecast) string {
	sections := []string{scenarioText(s) + fmt.Sprintf("Policy   %s\n", s.Server.Policy)}
	present := forecasts[0]
	if present.Capacity != nil {
		table := report.Table{append([]string{"machine"}, capacityHeading...)}
		for _, f := range forecasts {
			table.Add(append([]string{f.Name}, capacityCells(f.Capacity, present.Capacity)...)...)
		}
		sections = append(sections, verdict(present.Capacity), fmt.Sprintf(
			"With at most %.0f%% refused:\n%s%s", 100*sim.MostRefused, table, precisionText("--full or --duration")))
	}
	sections = append(sections, loadName(present.Loaded)+":\n"+loadedTable(forecasts).String())

	slices := 1
	for _, f := range forecasts {
		slices = max(slices, f.Slices)
	}
	if slices > 1 {
		sections = append(sections, fmt.Sprintf(
			"To answer quickly, runs simulated as little as 1/%d of the machine, with titles as much shorter.\nGive --full to simulate all of it.\n", slices))
	}
	return strings.Join(sections, "\n")
}

func verdict(c *sim.Capacity) string {
	switch {
	case c.Limit == "":
		return fmt.Sprintf("At least %.0f viewers fit. Nothing had run out when the search stopped; --full goes further.\n", c.Streams)
	case c.ArrivalsPerHour == 0:
		return fmt.Sprintf("Even the lightest load has too many requests refused: the %s runs out.\n", c.Limit)
	default:
		return fmt.Sprintf("About %.0f viewers fit, at %.0f requests an hour. The %s runs out first.\n", c.Streams, c.ArrivalsPerHour, c.Limit)
	}
}

func loadName(loaded sim.Loaded) string {
	if loaded.ArrivalsPerHour == 0 {
		return "Replaying the trace"
	}
	return fmt.Sprintf("At %.0f requests an hour", loaded.ArrivalsPerHour)
}

func loadedTable(forecasts []sim.Forecast) report.Table {
	table := report.Table{{"machine", "streams", "peak", "refused", "runs out", "glitches", "start p99", "from disk", "measured"}}
	for _, f := range forecasts {
		run := f.Loaded
		table.Add(f.Name, fmt.Sprintf("%.1f", run.Streams), strconv.Itoa(run.PeakStreams), report.Percent(run.RefusedShare),
			string(run.Limit), strconv.FormatInt(run.Glitches, 10), fmt.Sprintf("%.2f s", run.Startup.P99),
			report.Percent(run.DiskShare), clockOf(run.MeasuredSeconds))
	}
	return table
}

func planCharts(forecasts []sim.Forecast) map[string]report.Chart {
	chart := report.Bars{Labels: report.Labels{Title: "Viewers that each machine carries", Y: "mean streams"}}
	fits := report.BarSeries{Name: fmt.Sprintf("With at most %.0f%% refused", 100*sim.MostRefused)}
	loaded := report.BarSeries{Name: loadName(forecasts[0].Loaded)}
	for _, f := range forecasts {
		chart.Groups = append(chart.Groups, f.Name)
		loaded.Bars = append(loaded.Bars, report.Bar{
			Value: f.Loaded.Streams, Note: fmt.Sprintf("%.0f\n%s refused", f.Loaded.Streams, report.Percent(f.Loaded.RefusedShare)),
		})
		if c := f.Capacity; c != nil {
			note := fmt.Sprintf("%.0f\n%s runs out", c.Streams, c.Limit)
			if c.Limit == "" {
				note = fmt.Sprintf("at least %.0f", c.Streams)
			}
			fits.Bars = append(fits.Bars, report.Bar{Value: c.Streams, Note: note})
		}
	}
	if fits.Bars != nil {
		chart.Series = append(chart.Series, fits)
	}
	chart.Series = append(chart.Series, loaded)
	return map[string]report.Chart{"plan": chart}
}
