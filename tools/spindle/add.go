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
	options := func(c *cli.Context) server.AddOptions {
		return server.AddOptions{BitsPerSecond: int64(bitrate), Copies: c.Int("copies"), Replace: c.Bool("replace")}
	}
	return &cli.Command{
		Name:      "add",
		Usage:     "copy files and folders into the store",
		ArgsUsage: "PATH...",
		Flags: []cli.Flag{
			storeFlag(), serverFlag(), adminTokenFlag(), adminTokenFileFlag(),
			&cli.GenericFlag{Name: "bitrate", Value: &bitrate, DefaultText: "refuse them", Usage: "take files in no known container as playing at this constant `RATE`"},
			&cli.IntFlag{Name: "copies", Value: 1, Usage: "put each title on `N` of the stores"},
			&cli.BoolFlag{Name: "replace", DisableDefaultText: true, Usage: "replace titles of the same name"},
			jsonFlag(),
		},
		Action: localOrRemote(1, math.MaxInt,
			func(c *cli.Context) error { return add(c, options(c)) },
			func(ctx context.Context, c *cli.Context, library *remoteLibrary) error {
				return addRemote(ctx, c, library, options(c))
			}),
	}
}

// A destination is where add puts titles.
type destination interface {
	titleAdder
	// holds tells whether the title of a source's name has its bytes.
	holds(ctx context.Context, file source) bool
}

type localDestination struct{ *server.Library }

func (d localDestination) holds(ctx context.Context, file source) bool {
	title, err := d.Title(file.name)
	return err == nil && isCopyOf(ctx, d.Library, title, file)
}

func add(c *cli.Context, options server.AddOptions) error {
	stores, err := storePaths(c)
	if err != nil {
		return err
	}
	if err := checkCopies(options.Copies, len(stores)); err != nil {
		return err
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
		return addAndReport(ctx, c, localDestination{library}, found, options)
	})
}

func addRemote(ctx context.Context, c *cli.Context, library *remoteLibrary, options server.AddOptions) error {
	if err := checkCopies(options.Copies, len(library.stores)); err != nil {
		return err
	}
	// The server may be on this machine, with its store in the folder.
	var stores []string
	for _, store := range library.stores {
		stores = append(stores, store.Path)
	}
	found := newSurvey(options.BitsPerSecond > 0)
	if err := found.run(ctx, c.Args().Slice(), stores); err != nil {
		return err
	}
	if len(found.sources) == 0 {
		return found.noVideo(c.Args().Slice())
	}
	return addAndReport(ctx, c, library, found, options)
}

func checkCopies(copies, stores int) error {
	if copies < 1 || copies > stores {
		return fmt.Errorf("--copies %d: must be from 1 to the number of stores, which is %d", copies, stores)
	}
	return nil
}

func addAndReport(ctx context.Context, c *cli.Context, library destination, found *survey, options server.AddOptions) error {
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
}

// addSources carries on past every failure but an interruption.
func addSources(ctx context.Context, library destination, found *survey, options server.AddOptions, added func(server.Title)) error {
	present := 0
	for _, file := range found.sources {
		if !file.named && !options.Replace && library.holds(ctx, file) {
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
