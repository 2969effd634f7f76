package main

import (
	"context"
	"errors"
	"fmt"
	"math"

	"github.com/urfave/cli/v2"

	"github.com/spindle-vod/spindle/server"
	"github.com/spindle-vod/spindle/tools/internal/units"
)

func addCommand() *cli.Command {
	var bitrate units.Rate
	return &cli.Command{
		Name:      "add",
		Usage:     "copy files and folders into the store",
		ArgsUsage: "PATH...",
		Flags: []cli.Flag{
			storeFlag(),
			&cli.GenericFlag{Name: "bitrate", Value: &bitrate, DefaultText: "refuse them", Usage: "take files in no known container as playing at this constant `RATE`"},
			&cli.IntFlag{Name: "copies", Value: 1, Usage: "put each title on `N` of the stores"},
			&cli.BoolFlag{Name: "replace", DisableDefaultText: true, Usage: "replace titles of the same name"},
			jsonFlag(),
		},
		Action: func(c *cli.Context) error {
			return add(c, server.AddOptions{BitsPerSecond: int64(bitrate), Copies: c.Int("copies"), Replace: c.Bool("replace")})
		},
	}
}

func add(c *cli.Context, options server.AddOptions) error {
	if err := wantArgs(c, 1, math.MaxInt); err != nil {
		return err
	}
	stores, err := storePaths(c)
	if err != nil {
		return err
	}
	if options.Copies < 1 || options.Copies > len(stores) {
		return fmt.Errorf("--copies %d: must be from 1 to the number of stores, which is %d", options.Copies, len(stores))
	}
	ctx, stop := interruptible(c)
	defer stop()
	vet := func(found *survey) error {
		if len(found.sources) == 0 {
			return found.noVideo(c.Args().Slice())
		}
		return nil
	}
	return withSurvey(ctx, c, options.BitsPerSecond > 0, vet, func(library *server.Library, found *survey) error {
		added := []server.Title{}
		err := addSources(ctx, library, found, options, func(title server.Title) {
			if added = append(added, title); !c.Bool("json") {
				fmt.Printf("Added %s (%s, %s)\n", title.Name, size(title.SizeBytes), playTime(title))
			}
		})
		if c.Bool("json") {
			if err := printJSON(added); err != nil {
				return err
			}
		}
		return err
	})
}

// addSources carries on past every failure but an interruption.
func addSources(ctx context.Context, library *server.Library, found *survey, options server.AddOptions, added func(server.Title)) error {
	present := 0
	for _, file := range found.sources {
		if title, err := library.Title(file.name); err == nil && !file.named && !options.Replace && isCopyOf(ctx, library, title, file) {
			present++
			continue
		}
		title, err := copyIn(ctx, library, file, options)
		switch {
		case err == nil:
			added(title)
		case ctx.Err() != nil:
			return ctx.Err()
		case errors.Is(err, server.ErrNameTaken):
			found.refuse(file, fmt.Errorf("%w; --replace replaces that title", err))
		default:
			found.refuse(file, err)
			found.failed = found.failed || !isFaultOfFile(err)
		}
	}
	found.noteSkipped()
	if present > 0 {
		note("Left %s that the store already has.", count(present, "title"))
	}
	if found.failed {
		return errReported
	}
	return nil
}
