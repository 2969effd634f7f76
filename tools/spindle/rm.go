package main

import (
	"math"

	"github.com/urfave/cli/v2"

	"github.com/spindle-vod/spindle/server"
)

func rmCommand() *cli.Command {
	return &cli.Command{
		Name:      "rm",
		Usage:     "remove titles, and free their space for others",
		ArgsUsage: "NAME...",
		Flags:     []cli.Flag{storeFlag()},
		Action:    rm,
	}
}

func rm(c *cli.Context) error {
	if err := wantArgs(c, 1, math.MaxInt); err != nil {
		return err
	}
	return withLibrary(c, server.LibraryOptions{}, func(library *server.Library) (failure error) {
		for _, name := range c.Args().Slice() {
			if err := library.Remove(name); err != nil {
				printError(err)
				failure = errReported
			}
		}
		return failure
	})
}
