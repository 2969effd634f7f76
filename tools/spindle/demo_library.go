package main

import (
	"context"
	"encoding/json"
	"errors"
	"io"
	"os"
	"path/filepath"
	"time"

	"github.com/spindle-vod/spindle/blockstore"
	"github.com/spindle-vod/spindle/scheduler"
	"github.com/spindle-vod/spindle/server"
	"github.com/spindle-vod/spindle/tools/internal/disks"
	"github.com/spindle-vod/spindle/tools/internal/loadgen"
	"github.com/spindle-vod/spindle/tools/internal/mpeggen"
)

// The demo is a scale model: short titles, and a disk so slow that a few dozen viewers fill it.
const (
	demoTitleLength   = 2 * time.Minute
	demoBitsPerSecond = 1_000_000
)

var (
	demoDisk  = scheduler.Profile{BytesPerSecond: 3e6, Access: 5 * time.Millisecond, Stroke: 15 * time.Millisecond, QueueDepth: 1}
	demoNames = []string{"Aurora", "Breakwater", "Canopy", "Delta", "Ember", "Fjord", "Glacier", "Harbour", "Isthmus", "Juniper"}
)

// withDemoLibrary lends out generated titles on an emulated disk, and then removes them.
func withDemoLibrary(ctx context.Context, use func(*server.Library, []loadgen.Title) error) (err error) {
	folder, err := os.MkdirTemp("", "spindle-demo-")
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, os.RemoveAll(folder)) }()
	path := filepath.Join(folder, "emulated-disk.store")
	if err := formatWithProfile(path, demoDisk); err != nil {
		return err
	}
	library, err := server.OpenLibrary([]string{path}, server.LibraryOptions{
		WrapDevice: func(device blockstore.Device) blockstore.Device { return disks.Emulate(device, demoDisk) },
	})
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, library.Close()) }()

	titles := make([]loadgen.Title, len(demoNames))
	for i, name := range demoNames {
		recipe := mpeggen.Options{Duration: demoTitleLength, BitsPerSecond: demoBitsPerSecond, Seed: uint64(i)}
		titles[i] = loadgen.Title{Name: "generated/" + name + ".mpg", SizeBytes: mpeggen.SizeBytes(recipe), Duration: recipe.Duration}
		if err := addGenerated(ctx, library, titles[i].Name, recipe); err != nil {
			return err
		}
	}
	return use(library, titles)
}

// formatWithProfile saves the profile as docs/title-format.md says. Measuring so slow a disk
// would keep the user waiting.
func formatWithProfile(path string, profile scheduler.Profile) error {
	setting, err := json.Marshal(profile)
	if err != nil {
		return err
	}
	if err := blockstore.Format(path, blockstore.FormatOptions{Growable: true}); err != nil {
		return err
	}
	store, err := blockstore.Open(path, blockstore.Options{})
	if err != nil {
		return err
	}
	return errors.Join(store.SetSetting("disk-profile", setting), store.Close())
}

func addGenerated(ctx context.Context, library *server.Library, name string, recipe mpeggen.Options) error {
	reader, writer := io.Pipe()
	defer reader.Close()
	go func() { writer.CloseWithError(mpeggen.Write(writer, recipe)) }()
	_, err := library.Add(ctx, name, reader, server.AddOptions{SizeBytes: mpeggen.SizeBytes(recipe)})
	return err
}
