package main

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"runtime"
	"slices"

	"github.com/urfave/cli/v2"

	"github.com/spindle-vod/spindle/server"
)

func storeFlag() cli.Flag {
	defaultText, _ := defaultStore() // without one, storePaths says what to do
	return &cli.StringSliceFlag{
		Name:        "store",
		Usage:       "the `FILE` or block device that holds the titles; repeat it for several",
		DefaultText: defaultText,
		KeepSpace:   true,
		TakesFile:   true,
	}
}

// defaultStore is among the user's data and not in a cache, since it may hold the only copy
// of a title.
func defaultStore() (string, error) {
	folder, err := os.Getenv("XDG_DATA_HOME"), error(nil)
	switch {
	case filepath.IsAbs(folder):
	case runtime.GOOS == "windows":
		folder, err = os.UserCacheDir() // %LocalAppData%, which does not roam
	case runtime.GOOS == "darwin":
		folder, err = os.UserConfigDir() // ~/Library/Application Support
	default:
		folder, err = os.UserHomeDir()
		folder = filepath.Join(folder, ".local", "share")
	}
	if err != nil {
		return "", fmt.Errorf("no place for the default store (%w); give --store", err)
	}
	return filepath.Join(folder, "spindle", "default.store"), nil
}

// namedStores returns the stores that the user named, if any.
func namedStores(c *cli.Context) ([]string, error) {
	paths := c.StringSlice("store")
	if !slices.Contains(paths, "") {
		return paths, nil
	}
	// An empty variable counts as unset, but an empty flag is a script's mistake.
	if variable, ok := os.LookupEnv("SPINDLE_STORE"); ok && variable == "" && len(paths) == 1 {
		return nil, nil
	}
	return nil, errors.New("--store: the path is empty")
}

// storePaths returns the stores that a command works on.
func storePaths(c *cli.Context) ([]string, error) {
	paths, err := namedStores(c)
	if err != nil || len(paths) > 0 {
		return paths, err
	}
	path, err := defaultStore()
	return []string{path}, err
}

func isMissing(path string) bool {
	_, err := os.Stat(path)
	return errors.Is(err, fs.ErrNotExist)
}

// withLibrary opens the command's stores for as long as use runs.
func withLibrary(c *cli.Context, options server.LibraryOptions, use func(*server.Library) error) error {
	paths, err := storePaths(c)
	if err != nil {
		return err
	}
	var missing []string
	for _, path := range paths {
		if !isMissing(path) {
			continue
		}
		if !options.Create {
			return fmt.Errorf("store %s: does not exist; serve, add and format create one", path)
		}
		// Any other missing folder may be a disk that is not mounted.
		if defaultPath, _ := defaultStore(); path == defaultPath {
			if err := os.MkdirAll(filepath.Dir(path), 0o700); err != nil {
				return fmt.Errorf("cannot create the default store (%w); give --store", err)
			}
		}
		missing = append(missing, path)
	}
	library, err := server.OpenLibrary(paths, options)
	if err != nil {
		return err
	}
	for _, path := range missing {
		note("Created the store %s, which grows as needed.", path)
	}
	err = use(library)
	if closeErr := library.Close(); err == nil {
		return closeErr
	}
	return err
}
