package main

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net/url"
	"os"
	"time"

	"github.com/urfave/cli/v2"

	"github.com/spindle-vod/spindle/server"
	"github.com/spindle-vod/spindle/tools/internal/loadgen"
	"github.com/spindle-vod/spindle/tools/internal/units"
	"github.com/spindle-vod/spindle/tools/internal/workload"
)

const (
	demoNotice = "This is a demo. The titles are generated, the disk is emulated and slow, " +
		"and the viewers are simulated. The server is real."
	demoMemoryBytes = 48 << 20
	// A long lead would let followers catch up at once, and leave no interval to see.
	demoLead = 4 * time.Second
)

// demoAudience is more than the server can carry.
var demoAudience = workload.Spec{
	ArrivalsPerSecond: 1.8, Zipf: 1,
	Samples: 1, SampleTime: 15 * time.Second,
	PausesPerHour: 4, PauseTime: 30 * time.Second, SeeksPerHour: 40,
	DriftEvery: 2 * time.Minute, Seed: 1,
}

func demoCommand() *cli.Command {
	duration := units.Duration(time.Hour)
	return &cli.Command{
		Name:  "demo",
		Usage: "serve generated titles to simulated viewers from an emulated disk, with the dashboard",
		Flags: []cli.Flag{
			&cli.StringFlag{Name: "listen", Value: "127.0.0.1:8080", Usage: "serve the library on `HOST:PORT`"},
			&cli.StringFlag{Name: "admin-listen", Value: defaultAdminAddress, Usage: "serve the dashboard on `HOST:PORT`"},
			adminTokenFlag(),
			adminTokenFileFlag(),
			&cli.GenericFlag{Name: "duration", Value: &duration, Usage: "stop after `TIME`"},
		},
		Action: func(c *cli.Context) error {
			if err := wantArgs(c, 0, 0); err != nil {
				return err
			}
			length := time.Duration(duration)
			if length < time.Second || length > loadgen.MaxRunTime {
				return fmt.Errorf("--duration %s: must be from 1s to 168h", &duration)
			}
			token, err := adminToken(c)
			if err != nil {
				return err
			}
			ctx, stop := interruptible(c)
			defer stop()
			err = demo{
				listen: c.String("listen"), adminListen: c.String("admin-listen"), token: token, length: length,
				logger: slog.New(slog.NewTextHandler(os.Stderr, &slog.HandlerOptions{Level: slog.LevelWarn})),
			}.run(ctx)
			if ctx.Err() != nil && errors.Is(err, context.Canceled) {
				return nil
			}
			return err
		},
	}
}

type demo struct {
	listen, adminListen string
	token               string
	length              time.Duration
	logger              *slog.Logger
}

func (d demo) run(ctx context.Context) error {
	rules := portRules{connections: &connectionCap{limit: defaultMaxConnections, logger: d.logger}}
	public, err := listenHTTP(d.listen, rules, d.logger)
	if err != nil {
		return fmt.Errorf("--listen %s: %w", d.listen, err)
	}
	defer public.shutdown()
	listener, err := bindAdmin(d.adminListen, d.token)
	if err != nil {
		return fmt.Errorf("--admin-listen %s: %w", d.adminListen, err)
	}
	admin := serveAdmin(listener, nil, d.logger)
	defer admin.shutdown()

	note("Generating %s...", count(len(demoNames), "title"))
	return withDemoLibrary(ctx, func(library *server.Library, titles []loadgen.Title) error {
		spindle, err := server.New(ctx, library, server.Options{MemoryBytes: demoMemoryBytes, Lead: demoLead, Logger: d.logger})
		if err != nil {
			return err
		}
		public.start(spindle.Handler())
		admin.start(spindle.AdminHandler(server.AdminOptions{Token: d.token, Notice: demoNotice}))
		fmt.Printf("%s\n\n  Dashboard  %s\n  Library    %s\n\nIt stops after %s, or at Ctrl-C.\n",
			demoNotice, admin.url("/"), public.url("/"), new(units.Duration(d.length)))

		source := loadgen.NewHTTP(&url.URL{Scheme: "http", Host: localHost(public.address), Path: "/v/"})
		seen := loadgen.Run(ctx, source, loadgen.Options{
			Titles: titles, Visits: demoAudience.Visits(loadgen.Describe(titles)), Measure: d.length,
		})
		fmt.Printf("Simulated viewers: %d came, %d were refused, %d failed. Stalls: %d. Late blocks: %d.\n",
			seen.Requests, seen.Refused, seen.Failed, seen.Stalls, spindle.Stats().LateBlocks)
		return spindle.Close()
	})
}
