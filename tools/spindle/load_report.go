package main

import (
	"fmt"
	"maps"
	"slices"
	"strconv"

	"github.com/spindle-vod/spindle/tools/internal/loadgen"
	"github.com/spindle-vod/spindle/tools/internal/report"
)

type loadReport struct {
	URL    string `json:"url"`
	Titles int    `json:"titles"`
	// Verified says that every byte was compared with a local file.
	Verified bool `json:"verified"`
	loadgen.Result
}

func (r loadReport) text() string {
	measured := report.Table{{"MEASURED", fmt.Sprintf("%.1f s", r.MeasuredSeconds)}}
	measured.Add("stall-free streams, mean", fmt.Sprintf("%.1f", r.Streams))
	measured.Add("requests", strconv.Itoa(r.Requests))
	measured.Add("refused", fmt.Sprintf("%d (%s)", r.Refused, report.Percent(r.RefusedShare())))
	for _, reason := range slices.Sorted(maps.Keys(r.RefusedFor)) {
		measured.Add("  "+string(reason), strconv.Itoa(r.RefusedFor[reason]))
	}
	if r.Seeks > 0 {
		measured.Add("seeks refused", fmt.Sprintf("%d of %d", r.SeeksRefused, r.Seeks))
	}
	measured.Add("start-up, median", startupText(r.Result, r.Startup.P50))
	measured.Add("start-up, 95th percentile", startupText(r.Result, r.Startup.P95))
	measured.Add("start-up, 99th percentile", startupText(r.Result, r.Startup.P99))
	measured.Add("start-up, longest", startupText(r.Result, r.Startup.Max))

	wrongBytes := "not checked"
	if r.Verified {
		wrongBytes = strconv.Itoa(r.WrongBytes)
	}
	text := append(measured, report.Table{
		{"", ""},
		{"WHOLE RUN", ""},
		{"stalls", strconv.Itoa(r.Stalls)},
		{"time stalled", fmt.Sprintf("%.1f s", r.StalledSeconds)},
		{"viewers who stalled", strconv.Itoa(r.StalledViewers)},
		{"viewers with wrong bytes", wrongBytes},
		{"viewers who failed", strconv.Itoa(r.Failed)},
		{"received", size(r.ReceivedBytes)},
	}...).String()
	if r.Refused == 0 {
		return text
	}
	ranks := report.Table{{"POPULARITY RANK", "REQUESTS", "REFUSED"}}
	for _, group := range r.ByPopularity {
		ranks.Add(rankRange(group), strconv.Itoa(group.Requests), report.Percent(group.RefusedShare()))
	}
	return text + "\n" + ranks.String()
}

// startupText does not pass off "nobody started" as an instant start.
func startupText(r loadgen.Result, seconds float64) string {
	if r.Started == 0 {
		return "-"
	}
	return fmt.Sprintf("%.3f s", seconds)
}

func rankRange(group loadgen.PopularityGroup) string {
	if group.FirstRank == group.LastRank {
		return strconv.Itoa(group.FirstRank)
	}
	return fmt.Sprintf("%d-%d", group.FirstRank, group.LastRank)
}

func (r loadReport) charts() map[string]report.Chart {
	viewers := report.Lines{
		Labels: report.Labels{Title: "Viewers during the run", X: "seconds since the start", Y: "viewers"},
		Series: []report.LineSeries{timelineSeries("stall-free streams", r.Result)},
	}
	if r.Stalls+r.Failed+r.WrongBytes > 0 {
		all := report.LineSeries{Name: "all who are playing", Points: []report.Point{{}}}
		for _, point := range r.Timeline {
			all.Points = append(all.Points, report.Point{X: point.Seconds, Y: point.Playing})
		}
		viewers.Series = slices.Insert(viewers.Series, 0, all) // beneath, where the two coincide
	}
	startup := report.Bars{
		Labels: report.Labels{Title: "Time from request to picture", Y: "seconds"},
		Groups: []string{"median", "95th percentile", "99th percentile", "longest"},
		Series: make([]report.BarSeries, 1),
	}
	for _, seconds := range []float64{r.Startup.P50, r.Startup.P95, r.Startup.P99, r.Startup.Max} {
		startup.Series[0].Bars = append(startup.Series[0].Bars, report.Bar{Value: seconds, Note: startupText(r.Result, seconds)})
	}
	refusals := refusalChart("Refusals by popularity", r.Result)
	refusals.Series = []report.BarSeries{refusalSeries("", r.Result)}
	for i, group := range r.ByPopularity {
		refusals.Series[0].Bars[i].Note = fmt.Sprintf("%d of %d", group.Refused, group.Requests)
	}
	return map[string]report.Chart{"load-viewers": viewers, "load-startup": startup, "load-refusals": refusals}
}

func timelineSeries(name string, r loadgen.Result) report.LineSeries {
	series := report.LineSeries{Name: name, Points: []report.Point{{}}}
	for _, point := range r.Timeline {
		series.Points = append(series.Points, report.Point{X: point.Seconds, Y: point.Streams})
	}
	return series
}

// refusalChart has r's groups of titles, and no bars yet.
func refusalChart(title string, r loadgen.Result) report.Bars {
	chart := report.Bars{Labels: report.Labels{Title: title, X: "rank of the title (1 is the most popular)", Y: "requests refused, %"}}
	for _, group := range r.ByPopularity {
		chart.Groups = append(chart.Groups, rankRange(group))
	}
	return chart
}

func refusalSeries(name string, r loadgen.Result) report.BarSeries {
	series := report.BarSeries{Name: name}
	for _, group := range r.ByPopularity {
		series.Bars = append(series.Bars, report.Bar{Value: 100 * group.RefusedShare()})
	}
	return series
}
