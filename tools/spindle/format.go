package main

import (
	"errors"
	"fmt"
	"io/fs"
	"os"

	"github.com/urfave/cli/v2"

	"github.com/spindle-vod/spindle/blockstore"
	"github.com/spindle-vod/spindle/server"
	"github.com/spindle-vod/spindle/tools/internal/units"
)

func formatCommand() *cli.Command {
	var storeSize units.Size
	return &cli.Command{
		Name:      "format",
		Usage:     "make an empty store of a file or block device",
		ArgsUsage: "STORE",
		Flags: []cli.Flag{
			&cli.GenericFlag{Name: "size", Value: &storeSize, DefaultText: "the whole device, or a file that grows", Usage: "give the store a fixed `SIZE`"},
			&cli.BoolFlag{Name: "force", DisableDefaultText: true, Usage: "overwrite whatever STORE holds"},
		},
		Action: func(c *cli.Context) error { return format(c, storeSize) },
	}
}

func format(c *cli.Context, storeSize units.Size) error {
	if err := wantArgs(c, 1, 1); err != nil {
		return err
	}
	path := c.Args().First()
	info, err := os.Stat(path)
	isDevice := err == nil && info.Mode()&fs.ModeDevice != 0
	err = blockstore.Format(path, blockstore.FormatOptions{
		SizeBytes: int64(storeSize),
		Growable:  storeSize == 0 && !isDevice,
		Force:     c.Bool("force"),
	})
	if errors.Is(err, blockstore.ErrHoldsData) {
		return fmt.Errorf("%w; --force overwrites it", err)
	}
	if err != nil {
		return err
	}
	library, err := server.OpenLibrary([]string{path}, server.LibraryOptions{ReadOnly: true})
	if err != nil {
		return err
	}
	if store := library.Stores()[0]; store.Growable {
		fmt.Printf("Formatted %s, which grows as needed.\n", printable(path))
	} else {
		fmt.Printf("Formatted %s, with room for %s.\n", printable(path), size(store.RoomBytes))
	}
	return library.Close()
}
