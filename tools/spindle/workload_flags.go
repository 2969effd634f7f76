package main

import (
	"cmp"
	"errors"
	"fmt"
	"iter"
	"math"
	"os"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/urfave/cli/v2"

	"github.com/spindle-vod/spindle/tools/internal/units"
	"github.com/spindle-vod/spindle/tools/internal/workload"
)

const workloadCategory = "Workload:"

// workloadFlags are the flags that describe viewers, for every command that has some.
type workloadFlags struct{ spec workload.Spec }

// newWorkloadFlags takes the command's defaults.
func newWorkloadFlags(defaults workload.Spec) *workloadFlags {
	defaults.SampleTime = cmp.Or(defaults.SampleTime, 10*time.Minute)
	defaults.PauseTime = cmp.Or(defaults.PauseTime, 30*time.Second)
	defaults.Flash.Factor = cmp.Or(defaults.Flash.Factor, 5)
	defaults.Seed = cmp.Or(defaults.Seed, 1)
	return &workloadFlags{defaults}
}

func (w *workloadFlags) flags() []cli.Flag {
	value := func(name string, value cli.Generic, usage string) cli.Flag {
		return &cli.GenericFlag{Name: name, Value: value, Usage: usage, Category: workloadCategory}
	}
	text := func(name, usage string) cli.Flag {
		return &cli.StringFlag{Name: name, Usage: usage, Category: workloadCategory}
	}
	spec := &w.spec
	return []cli.Flag{
		value("arrivals", (*arrivalRate)(&spec.ArrivalsPerSecond), "the `RATE` of requests for streams, as in 5/s, 30/min or 2000/h"),
		value("zipf", &boundedNumber{&spec.Zipf, 0, workload.MaxZipf}, "give titles the weight 1/rank^`EXPONENT`"),
		&cli.IntFlag{Name: "samples", Value: spec.Samples, Usage: "viewers try `N` titles for each that they watch to its end", Category: workloadCategory},
		value("sample-time", (*units.Duration)(&spec.SampleTime), "the `TIME` for which they try a title"),
		value("pauses", &boundedNumber{&spec.PausesPerHour, 0, workload.MaxActionsPerHour}, "a viewer pauses `N` times an hour"),
		value("pause-time", (*units.Duration)(&spec.PauseTime), "the mean `TIME` of a pause"),
		value("seeks", &boundedNumber{&spec.SeeksPerHour, 0, workload.MaxActionsPerHour}, "a viewer seeks `N` times an hour"),
		value("flash-at", (*timeOrZero)(&spec.Flash.Start), "a flash crowd comes at this `TIME` of the run"),
		value("flash-for", (*timeOrZero)(&spec.Flash.Length), "the `TIME` for which the crowd keeps coming"),
		value("flash-factor", &boundedNumber{&spec.Flash.Factor, 1, workload.MaxFlashFactor}, "the crowd multiplies arrivals by `N`"),
		text("flash-title", "the `NAME` that the crowd asks for (default: the least popular)"),
		value("drift", (*timeOrZero)(&spec.DriftEvery), "a random title becomes the most popular once in this `TIME`"),
		&cli.Uint64Flag{Name: "seed", Value: spec.Seed, Usage: "the same `NUMBER` gives the same viewers", Category: workloadCategory},
		text("trace", "replay the requests in a CSV or JSON Lines `FILE` instead"),
		text("trace-encoding", "the `ENCODING` of a trace that is not Unicode, as in windows-1252"),
		text("trace-dates", "the `ORDER` of a date such as 01/02/2025: dmy or mdy"),
		text("trace-decimal", "the decimal `MARK` of a number such as 1,234: point or comma"),
	}
}

// specFlags are those that a trace would override. The seed is left out, since commands
// have other uses for it.
var specFlags = []string{
	"arrivals", "zipf", "samples", "sample-time", "pauses", "pause-time", "seeks",
	"flash-at", "flash-for", "flash-factor", "flash-title", "drift",
}

// A chosenWorkload is what the flags asked for: the trace if there is one, and else the spec.
type chosenWorkload struct {
	spec      workload.Spec
	trace     *workload.Trace
	tracePath string
}

// read checks the flags, and reads the trace if they name one.
func (w *workloadFlags) read(c *cli.Context) (chosenWorkload, error) {
	chosen := chosenWorkload{spec: w.spec, tracePath: c.String("trace")}
	spec := &chosen.spec
	spec.Samples, spec.Seed, spec.Flash.Title = c.Int("samples"), c.Uint64("seed"), c.String("flash-title")
	if chosen.tracePath != "" {
		if name, ok := firstSetFlag(c, specFlags...); ok {
			return chosen, fmt.Errorf("--%s does not go with --trace, which says what viewers do", name)
		}
		var err error
		chosen.trace, err = readTrace(c, chosen.tracePath)
		return chosen, err
	}
	if name, ok := firstSetFlag(c, "trace-encoding", "trace-dates", "trace-decimal"); ok {
		return chosen, fmt.Errorf("--%s needs --trace", name)
	}
	if name, ok := firstSetFlag(c, "flash-at", "flash-factor", "flash-title"); ok && spec.Flash.Length == 0 {
		return chosen, fmt.Errorf("--%s needs --flash-for", name)
	}
	if spec.Samples < 0 || spec.Samples > workload.MaxSamples {
		return chosen, fmt.Errorf("--samples %d: must be from 0 to %d", spec.Samples, workload.MaxSamples)
	}
	if spec.DriftEvery > 0 && spec.DriftEvery < workload.MinDriftEvery {
		return chosen, fmt.Errorf("--drift %v: must be at least %v", spec.DriftEvery, workload.MinDriftEvery)
	}
	return chosen, spec.Validate()
}

func firstSetFlag(c *cli.Context, names ...string) (string, bool) {
	if at := slices.IndexFunc(names, c.IsSet); at >= 0 {
		return names[at], true
	}
	return "", false
}

func readTrace(c *cli.Context, path string) (*workload.Trace, error) {
	options := workload.TraceOptions{
		Encoding:  c.String("trace-encoding"),
		DateOrder: workload.DateOrder(strings.ToLower(c.String("trace-dates"))),
		Decimal:   workload.DecimalMark(strings.ToLower(c.String("trace-decimal"))),
	}
	if order := options.DateOrder; order != "" && order != workload.DayFirst && order != workload.MonthFirst {
		return nil, fmt.Errorf("--trace-dates %q: must be dmy or mdy", order)
	}
	if mark := options.Decimal; mark != "" && mark != workload.DecimalPoint && mark != workload.DecimalComma {
		return nil, fmt.Errorf("--trace-decimal %q: must be point or comma", mark)
	}
	file, err := os.Open(path)
	if err != nil {
		return nil, fileError(path, err)
	}
	defer file.Close()
	trace, err := workload.ReadTrace(file, options)
	if err != nil {
		return nil, fileError(path, err)
	}
	return trace, nil
}

// library makes up titles for a command that has none: those of the trace, or else count.
func (w chosenWorkload) library(count int, duration time.Duration, bitRates []int64) []workload.Title {
	if w.trace == nil {
		return workload.Library(count, duration, bitRates)
	}
	names := w.trace.Names()
	titles := workload.Library(len(names), duration, bitRates)
	for i, name := range names {
		titles[i].Name = name
	}
	return titles
}

// visits returns the requests for titles. A trace's come to an end, and a spec's do not.
func (w chosenWorkload) visits(titles []workload.Title) (iter.Seq[workload.Visit], error) {
	if w.trace != nil {
		visits, err := w.trace.Visits(titles)
		if err != nil {
			return nil, fileError(w.tracePath, err)
		}
		return visits, nil
	}
	name := w.spec.Flash.Title
	if name != "" && !slices.ContainsFunc(titles, func(t workload.Title) bool { return t.Name == name }) {
		return nil, fmt.Errorf("--flash-title %q: there is no such title", name)
	}
	return w.spec.Visits(titles), nil
}

// An arrivalRate is a number of requests a second.
type arrivalRate float64

func (r *arrivalRate) Set(text string) error {
	number, unit, _ := strings.Cut(strings.ToLower(text), "/")
	seconds, ok := map[string]float64{
		"": 1, "s": 1, "sec": 1, "second": 1, "m": 60, "min": 60, "minute": 60, "h": 3600, "hr": 3600, "hour": 3600,
	}[strings.TrimSpace(unit)]
	value, err := strconv.ParseFloat(strings.TrimSpace(number), 64)
	if !ok || err != nil {
		return errors.New("write a rate such as 5/s, 30/min or 2000/h")
	}
	if value /= seconds; value > 0 && value <= workload.MaxArrivalsPerSecond {
		*r = arrivalRate(value)
		return nil
	}
	return fmt.Errorf("must be above 0 and at most %.0f/s", workload.MaxArrivalsPerSecond)
}

func (r arrivalRate) String() string {
	value, unit := float64(r), "/s"
	if value < 1 {
		value, unit = value*3600, "/h"
	}
	return strconv.FormatFloat(math.Round(value*100)/100, 'f', -1, 64) + unit
}

// A boundedNumber is a flag's number, and the range that it must lie in.
type boundedNumber struct {
	value       *float64
	least, most float64
}

func (n *boundedNumber) Set(text string) error {
	if value, err := strconv.ParseFloat(strings.TrimSpace(text), 64); err == nil && value >= n.least && value <= n.most {
		*n.value = value
		return nil
	}
	return fmt.Errorf("must be a number from %g to %g", n.least, n.most)
}

func (n *boundedNumber) String() string {
	if n.value == nil {
		return ""
	}
	return strconv.FormatFloat(*n.value, 'g', -1, 64)
}

// A timeOrZero is a units.Duration that may also be 0.
type timeOrZero time.Duration

func (t *timeOrZero) Set(text string) error {
	if value, err := time.ParseDuration(text); err == nil && value == 0 {
		*t = 0
		return nil
	}
	return (*units.Duration)(t).Set(text)
}

func (t timeOrZero) String() string { return time.Duration(t).String() }

// bitRateList is one bit rate, or several with commas between, which titles take in turn.
type bitRateList []int64

func (l *bitRateList) Set(text string) error {
	var rates bitRateList
	for part := range strings.SplitSeq(text, ",") {
		part = strings.TrimSpace(part)
		if part != text && strings.Trim(part, "0123456789.") == "" {
			return errors.New("give each rate of a list its unit, as in 1.5Mbps,4Mbps")
		}
		var rate units.Rate
		if err := rate.Set(part); err != nil {
			return err
		}
		rates = append(rates, int64(rate))
	}
	*l = rates
	return nil
}

func (l bitRateList) String() string {
	texts := make([]string, len(l))
	for i, rate := range l {
		texts[i] = units.Rate(rate).String()
	}
	return strings.Join(texts, ",")
}
