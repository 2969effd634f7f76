package main

import (
	"context"
	"errors"
	"math"

	"github.com/urfave/cli/v2"

	"github.com/spindle-vod/spindle/server"
)

func rmCommand() *cli.Command {
	return &cli.Command{
		Name:      "rm",
		Usage:     "remove titles, and free their space for others",
		ArgsUsage: "NAME...",
		Flags:     []cli.Flag{storeFlag(), serverFlag(), adminTokenFlag(), adminTokenFileFlag()},
		Action:    localOrRemote(1, math.MaxInt, rm, rmRemote),
	}
}

func rm(c *cli.Context) error {
	return withLibrary(c, server.LibraryOptions{}, func(library *server.Library) error {
		return removeEach(c.Args().Slice(), library.Remove)
	})
}

func rmRemote(ctx context.Context, c *cli.Context, library *remoteLibrary) error {
	return removeEach(c.Args().Slice(), func(name string) error { return library.remove(ctx, name) })
}

// removeEach carries on past every failure but an interruption.
func removeEach(names []string, remove func(name string) error) (failure error) {
	for _, name := range names {
		switch err := remove(name); {
		case errors.Is(err, context.Canceled):
			return err
		case err != nil:
			printError(err)
			failure = errReported
		}
	}
	return failure
}
