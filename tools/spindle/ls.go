package main

import (
	"context"
	"fmt"
	"os"
	"text/tabwriter"
	"time"

	"github.com/urfave/cli/v2"

	"github.com/spindle-vod/spindle/server"
	"github.com/spindle-vod/spindle/tools/internal/units"
)

func lsCommand() *cli.Command {
	return &cli.Command{
		Name:   "ls",
		Usage:  "list the titles",
		Flags:  []cli.Flag{storeFlag(), serverFlag(), adminTokenFlag(), adminTokenFileFlag(), jsonFlag()},
		Action: localOrRemote(0, 0, ls, lsRemote),
	}
}

func ls(c *cli.Context) error {
	return withLibrary(c, server.LibraryOptions{ReadOnly: true}, func(library *server.Library) error {
		return printTitles(c, library.Titles(), library.Stores())
	})
}

func lsRemote(ctx context.Context, c *cli.Context, library *remoteLibrary) error {
	titles, err := library.titles(ctx)
	if err != nil {
		return err
	}
	return printTitles(c, titles, library.stores)
}

func printTitles(c *cli.Context, titles []server.Title, stores []server.StoreInfo) error {
	if c.Bool("json") {
		return printJSON(titles)
	}
	// The name goes last, where its width upsets no column.
	table := tabwriter.NewWriter(os.Stdout, 0, 0, 2, ' ', 0)
	fmt.Fprintln(table, "SIZE\tTIME\tCONTAINER\tCOPIES\tNAME")
	for _, title := range titles {
		fmt.Fprintf(table, "%s\t%s\t%s\t%d\t%s\n", size(title.SizeBytes), playTime(title), title.Container, title.Copies, title.Name)
	}
	if err := table.Flush(); err != nil {
		return err
	}
	for _, store := range stores {
		note("%s has room for %s more.", store.Path, size(store.RoomBytes))
	}
	return nil
}

func playTime(title server.Title) string {
	return units.Duration(title.Seconds * float64(time.Second)).Clock()
}
