package main

import (
	"fmt"
	"time"

	"github.com/urfave/cli/v2"

	"github.com/spindle-vod/spindle/server"
	"github.com/spindle-vod/spindle/tools/internal/units"
)

// maxCalibration leaves time within half a minute for reads still under way at the limit.
const maxCalibration = units.Duration(20 * time.Second)

func calibrateCommand() *cli.Command {
	limit := maxCalibration
	return &cli.Command{
		Name:  "calibrate",
		Usage: "measure each store's disk by reading from it, and save the profile",
		Flags: []cli.Flag{
			storeFlag(),
			&cli.GenericFlag{Name: "limit", Value: &limit, Usage: "spend at most `TIME` on each store"},
			jsonFlag(),
		},
		Action: func(c *cli.Context) error { return calibrate(c, limit) },
	}
}

func calibrate(c *cli.Context, limit units.Duration) error {
	if err := wantArgs(c, 0, 0); err != nil {
		return err
	}
	if limit > maxCalibration {
		return fmt.Errorf("--limit %s: must be at most %s", limit, maxCalibration)
	}
	return withLibrary(c, server.LibraryOptions{}, func(library *server.Library) error {
		bar := newShareProgress("calibrating")
		err := library.Calibrate(c.Context, server.CalibrateOptions{Limit: time.Duration(limit), Progress: bar.setShare})
		bar.close()
		if err != nil {
			return err
		}
		stores := library.Stores()
		warnOfPageCache(newLogger(), stores)
		if c.Bool("json") {
			return printJSON(stores)
		}
		for _, store := range stores {
			fmt.Printf("%s: %s\n", printable(store.Path), store.Profile)
		}
		return nil
	})
}
