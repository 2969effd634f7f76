package main

import (
	"errors"
	"fmt"
	"strings"

	"github.com/dustin/go-humanize/english"
	"github.com/urfave/cli/v2"

	"github.com/spindle-vod/spindle/server"
)

func repairCommand() *cli.Command {
	return &cli.Command{
		Name:  "repair",
		Usage: "restore damaged copies from good ones, and make the copies that titles lack",
		Flags: []cli.Flag{
			storeFlag(),
			&cli.IntFlag{Name: "copies", Value: 1, Usage: "copy each title until `N` stores hold it"},
			jsonFlag(),
		},
		Action: repair,
	}
}

func repair(c *cli.Context) error {
	if err := wantArgs(c, 0, 0); err != nil {
		return err
	}
	ctx, stop := interruptible(c)
	defer stop()
	return withLibrary(c, server.LibraryOptions{}, func(library *server.Library) error {
		copies := c.Int("copies")
		if stores := len(library.Stores()); copies < 1 || copies > stores {
			return fmt.Errorf("--copies %d: must be from 1 to the number of stores, which is %d", copies, stores)
		}
		bar := newShareProgress("repairing")
		report, err := library.Repair(ctx, server.RepairOptions{Copies: copies, Progress: bar.setShare})
		bar.close()
		if err != nil {
			return err
		}
		if !c.Bool("json") {
			printRepairs(report)
		} else if err := printJSON(report); err != nil {
			return err
		}
		var faults []string
		if n := len(report.Damaged); n > 0 {
			faults = append(faults, fmt.Sprintf("could not repair %s; add --replace restores a title from its file", countCopies(n)))
		}
		if n := len(report.NotCopied); n > 0 {
			faults = append(faults, "could not make "+countCopies(n))
		}
		if len(faults) > 0 {
			return errors.New(strings.Join(faults, "; "))
		}
		return nil
	})
}

func countCopies(n int) string { return english.Plural(n, "copy", "copies") }

func printRepairs(report server.RepairReport) {
	for _, d := range report.Repaired {
		fmt.Printf("%s: repaired in %s\n", d.Title, printable(d.Store))
	}
	for _, d := range report.Damaged {
		fmt.Printf("%s: not repaired: %s\n", d.Title, printable(d.Cause))
	}
	for _, d := range report.NotCopied {
		fmt.Printf("%s: not copied to %s: %s\n", d.Title, printable(d.Store), printable(d.Cause))
	}
	fmt.Printf("Repaired %s, and made %s.\n", countCopies(len(report.Repaired)), countCopies(report.NewCopies))
}
