package main

import (
	"fmt"

	"github.com/urfave/cli/v2"

	"github.com/spindle-vod/spindle/server"
)

func checkCommand() *cli.Command {
	return &cli.Command{
		Name:   "check",
		Usage:  "read every title, and name those that are damaged",
		Flags:  []cli.Flag{storeFlag(), jsonFlag()},
		Action: check,
	}
}

type checkReport struct {
	Titles  int             `json:"titles"`
	Damaged []server.Damage `json:"damaged"`
}

func check(c *cli.Context) error {
	if err := wantArgs(c, 0, 0); err != nil {
		return err
	}
	return withLibrary(c, server.LibraryOptions{ReadOnly: true}, func(library *server.Library) error {
		bar := newShareProgress("checking")
		damaged, err := library.Check(c.Context, server.CheckOptions{Progress: bar.setShare})
		bar.close()
		if err != nil {
			return err
		}
		report := checkReport{Titles: len(library.Titles()), Damaged: append([]server.Damage{}, damaged...)}
		if err := report.print(c.Bool("json")); err != nil {
			return err
		}
		if len(damaged) > 0 {
			return fmt.Errorf("found %s; repair restores one from another copy, and add --replace from its file", count(len(damaged), "damaged title"))
		}
		return nil
	})
}

func (r checkReport) print(asJSON bool) error {
	if asJSON {
		return printJSON(r)
	}
	for _, damage := range r.Damaged {
		fmt.Printf("%s: %s\n", damage.Title, printable(damage.Cause))
	}
	if len(r.Damaged) == 0 {
		fmt.Printf("No damage in %s.\n", count(r.Titles, "title"))
	}
	return nil
}
