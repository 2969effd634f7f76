package main

import (
	"errors"
	"fmt"
	"math"
	"time"

	"github.com/urfave/cli/v2"

	"github.com/spindle-vod/spindle/tools/internal/loadgen"
	"github.com/spindle-vod/spindle/tools/internal/mpeggen"
	"github.com/spindle-vod/spindle/tools/internal/units"
	"github.com/spindle-vod/spindle/tools/internal/workload"
)

const maxViewersLimit = 1_000_000

func loadCommand() *cli.Command {
	bitrate := units.Rate(mpeggen.DefaultBitsPerSecond)
	run := &realTimeFlags{duration: units.Duration(time.Minute)}
	viewers := newWorkloadFlags(workload.Spec{ArrivalsPerSecond: 2, Zipf: 0.8, Samples: 5})
	flags := []cli.Flag{
		&cli.StringFlag{Name: "titles", TakesFile: true, Usage: "play the titles in the local folder `DIR`, and check every byte against it"},
		&cli.StringFlag{Name: "listing", TakesFile: true, Usage: "take names and play times from a `FILE` written by spindle ls --json"},
		&cli.GenericFlag{Name: "bitrate", Value: &bitrate, Usage: "without a listing, play every title at `RATE`"},
	}
	return &cli.Command{
		Name:      "load",
		Usage:     "play viewers against an HTTP server, and count stalls from their side",
		ArgsUsage: "URL [NAME...]",
		Flags:     append(append(flags, run.flags()...), viewers.flags()...),
		Action:    func(c *cli.Context) error { return runLoad(c, bitrate, run, viewers) },
	}
}

func runLoad(c *cli.Context, bitrate units.Rate, run *realTimeFlags, viewers *workloadFlags) error {
	if err := wantArgs(c, 1, math.MaxInt); err != nil {
		return err
	}
	chosen, err := viewers.read(c)
	if err != nil {
		return err
	}
	options, err := run.read(c, chosen)
	if err != nil {
		return err
	}
	ctx, stop := interruptible(c)
	defer stop()
	target, err := findLoadTarget(ctx, c, chosen.trace, bitrate)
	if err != nil {
		return err
	}
	options.Titles = target.titles
	if options.Visits, err = chosen.visits(loadgen.Describe(target.titles)); err != nil {
		return err
	}
	if err := preparePlots(c); err != nil {
		return err
	}
	target.noteAssumptions()
	length := options.Warmup + options.Measure
	note("Playing %s for %v.", count(len(target.titles), "title"), length)
	stopBar := showClock("load", length)
	result := loadgen.Run(ctx, target.source(), options)
	stopBar()

	outcome := loadReport{URL: target.url, Titles: len(target.titles), Verified: target.originals != nil, Result: result}
	if c.Bool("json") {
		err = printJSON(outcome)
	} else {
		_, err = fmt.Print(outcome.text())
	}
	warnOfOwnLimits(result)
	return errors.Join(err, savePlots(c, outcome.charts()), viewersError(result), ctx.Err())
}

// realTimeFlags are those of a run in real time.
type realTimeFlags struct {
	warmup   timeOrZero
	duration units.Duration
}

func (r *realTimeFlags) flags() []cli.Flag {
	return []cli.Flag{
		&cli.GenericFlag{Name: "warmup", Value: &r.warmup, Usage: "play for `TIME` before measuring"},
		&cli.GenericFlag{Name: "duration", Value: &r.duration, Usage: "measure for `TIME`; with a trace, the default adds the trace's length"},
		&cli.IntFlag{Name: "max-viewers", Value: loadgen.DefaultMaxViewers, Usage: "skip requests while `N` viewers are watching"},
		jsonFlag(),
		plotFlag(),
	}
}

// read leaves the titles and visits to the caller.
func (r *realTimeFlags) read(c *cli.Context, chosen chosenWorkload) (loadgen.Options, error) {
	options := loadgen.Options{Warmup: time.Duration(r.warmup), Measure: time.Duration(r.duration), MaxViewers: c.Int("max-viewers")}
	if chosen.trace != nil && !c.IsSet("warmup") {
		options.Warmup = 0
	}
	if chosen.trace != nil && !c.IsSet("duration") {
		options.Measure += max(0, chosen.trace.Span()-options.Warmup)
	}
	if options.Measure > loadgen.MaxRunTime-options.Warmup {
		return options, errors.New("a run may last at most 7 days; give a shorter --duration or --warmup")
	}
	if options.MaxViewers < 1 || options.MaxViewers > maxViewersLimit {
		return options, fmt.Errorf("--max-viewers %d: must be from 1 to %d", options.MaxViewers, maxViewersLimit)
	}
	return options, nil
}

// showClock shows a bar that fills in the given time, until stop is called.
func showClock(label string, length time.Duration) (stop func()) {
	bar, start := newShareProgress(label), time.Now()
	stopping, stopped := make(chan struct{}), make(chan struct{})
	go func() {
		defer close(stopped)
		for tick := time.Tick(time.Second / 4); ; {
			select {
			case <-stopping:
				bar.close()
				return
			case now := <-tick:
				bar.setShare(float64(now.Sub(start)) / float64(length))
			}
		}
	}()
	return func() {
		close(stopping)
		<-stopped
	}
}

// warnOfOwnLimits says when the figures are those of the load generator, and not the server.
func warnOfOwnLimits(result loadgen.Result) {
	if result.Skipped > 0 {
		note("Warning: --max-viewers held back %s.", count(result.Skipped, "request"))
	}
	if result.LagSeconds > loadgen.StartThreshold.Seconds()/2 {
		note("Warning: the viewers ran up to %.1f s late, so this machine may have caused stalls itself.", result.LagSeconds)
	}
}

// viewersError is for what no load excuses. Stalls and refusals are results.
func viewersError(result loadgen.Result) error {
	var errs []error
	if result.WrongBytes > 0 {
		errs = append(errs, fmt.Errorf("%s got wrong bytes, first on %s", count(result.WrongBytes, "viewer"), result.FirstWrongBytes))
	}
	if result.Failed > 0 {
		errs = append(errs, fmt.Errorf("%s failed, first on %s", count(result.Failed, "viewer"), result.FirstFailure))
	}
	return errors.Join(errs...)
}
