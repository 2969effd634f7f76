package main

import (
	"errors"
	"os"

	"github.com/urfave/cli/v2"
	"golang.org/x/term"

	"github.com/spindle-vod/spindle/server"
)

func getCommand() *cli.Command {
	return &cli.Command{
		Name:      "get",
		Usage:     "write a title's original bytes to stdout",
		ArgsUsage: "NAME",
		Flags:     []cli.Flag{storeFlag()},
		Action:    get,
	}
}

func get(c *cli.Context) error {
	if err := wantArgs(c, 1, 1); err != nil {
		return err
	}
	return withLibrary(c, server.LibraryOptions{ReadOnly: true}, func(library *server.Library) error {
		title, err := library.Title(c.Args().First())
		if err != nil {
			return err
		}
		if term.IsTerminal(int(os.Stdout.Fd())) {
			return errors.New("stdout is a terminal; redirect it to a file or a player")
		}
		bar := newByteProgress(title.Name, title.SizeBytes)
		defer bar.close()
		return library.Export(title.Name, bar.writer(os.Stdout))
	})
}
