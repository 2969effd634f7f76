package main

import (
	"context"
	"errors"
	"log/slog"
	"os"
	"os/signal"
	"syscall"
	"time"

	"github.com/urfave/cli/v2"

	"github.com/spindle-vod/spindle/server"
	"github.com/spindle-vod/spindle/tools/internal/units"
)

// defaultDrain, with the shutdown after it, fits in the 30 s that Kubernetes allows and in
// systemd's 90 s.
const defaultDrain = 25 * time.Second

// drainLimit is a units.Duration that may also be zero.
type drainLimit units.Duration

func (d *drainLimit) String() string { return units.Duration(*d).String() }

func (d *drainLimit) Set(text string) error {
	if parsed, err := time.ParseDuration(text); text == "off" || (err == nil && parsed == 0) {
		*d = 0
		return nil
	}
	return (*units.Duration)(d).Set(text)
}

func drainFlag() cli.Flag {
	limit := drainLimit(defaultDrain)
	return &cli.GenericFlag{Name: "drain", Value: &limit, Usage: "at SIGTERM, refuse newcomers and give viewers up to `TIME` to finish"}
}

// drainRequest is the cause of a context that SIGTERM ended.
type drainRequest struct {
	limit   time.Duration
	patient context.Context // ends at the next signal
}

func (*drainRequest) Error() string { return "stopped by SIGTERM" }
func (*drainRequest) Unwrap() error { return context.Canceled }

// drainable is interruptible for a command with --drain: SIGTERM leaves a drainRequest as the
// context's cause. After Ctrl-C or a second signal, one more ends the process.
func drainable(c *cli.Context) (context.Context, context.CancelFunc) {
	limit := time.Duration(*c.Generic("drain").(*drainLimit))
	patient, hurry := context.WithCancel(c.Context)
	ctx, cancel := context.WithCancelCause(patient)
	signals := make(chan os.Signal, 2)
	signal.Notify(signals, os.Interrupt, syscall.SIGTERM)
	go func() {
		defer hurry()
		defer signal.Stop(signals)
		for {
			select {
			case received := <-signals:
				if received != syscall.SIGTERM || ctx.Err() != nil {
					return
				}
				cancel(&drainRequest{limit: limit, patient: patient})
			case <-patient.Done():
				return
			}
		}
	}()
	return ctx, hurry
}

// drainIfAsked lets viewers finish, if it was SIGTERM that ended stopped.
func drainIfAsked(stopped context.Context, spindle *server.Server, logger *slog.Logger) {
	var request *drainRequest
	if !errors.As(context.Cause(stopped), &request) || request.limit == 0 {
		return
	}
	ctx, cancel := context.WithTimeout(request.patient, request.limit)
	defer cancel()
	logger.Info("draining: waiting for viewers to finish; another signal stops at once", "viewers", spindle.Stats().Viewers, "limit", request.limit)
	switch err := spindle.Drain(ctx); {
	case err == nil:
		logger.Info("drained")
	case errors.Is(err, context.DeadlineExceeded):
		logger.Warn("--drain has run out, so streams are cut", "viewers", spindle.Stats().Viewers)
	default:
		logger.Warn("the drain was interrupted, so streams are cut", "viewers", spindle.Stats().Viewers)
	}
}
