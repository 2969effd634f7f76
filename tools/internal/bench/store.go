package bench

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"time"

	"github.com/spindle-vod/spindle/blockstore"
	"github.com/spindle-vod/spindle/scheduler"
	"github.com/spindle-vod/spindle/server"
	"github.com/spindle-vod/spindle/tools/internal/disks"
	"github.com/spindle-vod/spindle/tools/internal/loadgen"
	"github.com/spindle-vod/spindle/tools/internal/mpeggen"
	"github.com/spindle-vod/spindle/tools/internal/units"
	"github.com/spindle-vod/spindle/tools/internal/workload"
)

// A Store is the library that trials play.
type Store struct {
	library *server.Library
	// made is a file or folder to remove, and added the titles put into stores that were there.
	made  string
	added []string
	// aliases are the names that a workload has for generated titles, by their stored names.
	aliases map[string]string
}

// OpenStore opens stores that exist, or makes a scratch store: at a path that does not exist,
// in a folder, or among the temporary files if there is no path. Only a scratch store may be
// emulated, since any other may have the saved profile of its real disk.
func OpenStore(paths []string, emulate *scheduler.Profile) (*Store, error) {
	if len(paths) == 0 {
		paths = []string{os.TempDir()}
	}
	if info, err := os.Stat(paths[0]); len(paths) == 1 && (errors.Is(err, fs.ErrNotExist) || err == nil && info.IsDir()) {
		return makeScratch(paths[0], err == nil, emulate)
	}
	if emulate != nil {
		return nil, fmt.Errorf("store %s: an emulated disk needs a scratch store; name one folder, or no store", paths[0])
	}
	library, err := server.OpenLibrary(paths, server.LibraryOptions{ReadOnly: true})
	if errors.Is(err, blockstore.ErrNotStore) {
		return nil, fmt.Errorf("%w; name a folder, or prepare a blank device with spindle format", err)
	}
	if err != nil {
		return nil, err
	}
	if len(library.Titles()) == 0 {
		if err := library.Close(); err != nil {
			return nil, err
		}
		if library, err = server.OpenLibrary(paths, server.LibraryOptions{}); err != nil {
			return nil, err
		}
	}
	return &Store{library: library}, nil
}

func makeScratch(path string, isFolder bool, emulate *scheduler.Profile) (_ *Store, err error) {
	store := &Store{made: path}
	if isFolder {
		if store.made, err = os.MkdirTemp(path, "spindle-bench-"); err != nil {
			return nil, err
		}
		path = filepath.Join(store.made, "scratch.store")
	}
	// Creating it exclusively shows that it is ours to remove.
	file, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o600)
	if err != nil {
		if isFolder {
			_ = os.Remove(store.made)
		}
		return nil, err
	}
	var options server.LibraryOptions
	if emulate != nil {
		options.WrapDevice = func(device blockstore.Device) blockstore.Device { return disks.Emulate(device, *emulate) }
	}
	if err = errors.Join(file.Close(), blockstore.Format(path, blockstore.FormatOptions{Growable: true})); err == nil {
		store.library, err = server.OpenLibrary([]string{path}, options)
	}
	if err != nil {
		return nil, errors.Join(err, os.RemoveAll(store.made))
	}
	return store, nil
}

// IsScratch reports whether the store was made by OpenStore.
func (s *Store) IsScratch() bool { return s.made != "" }

// Info describes the stores.
func (s *Store) Info() []server.StoreInfo { return s.library.Stores() }

// Titles returns what there is to play.
func (s *Store) Titles() []loadgen.Title {
	var titles []loadgen.Title
	for _, title := range s.library.Titles() {
		titles = append(titles, loadgen.Title{
			Name:      cmp.Or(s.aliases[title.Name], title.Name),
			SizeBytes: title.SizeBytes,
			Duration:  max(time.Duration(title.Seconds*float64(time.Second)), time.Millisecond),
		})
	}
	return titles
}

// Generate fills an empty store with titles. progress is told the share that is done.
func (s *Store) Generate(ctx context.Context, titles []workload.Title, progress func(done float64)) error {
	if len(s.library.Titles()) > 0 {
		return errors.New("the store holds titles, and is not written to")
	}
	recipes := make([]mpeggen.Options, len(titles))
	var needBytes, roomBytes int64
	for i, title := range titles {
		recipes[i] = mpeggen.Options{Duration: title.Duration, BitsPerSecond: title.BitsPerSecond, Seed: uint64(i)}
		if err := recipes[i].Validate(); err != nil {
			return fmt.Errorf("a title of %v at %v: %w", title.Duration, units.Rate(title.BitsPerSecond), err)
		}
		needBytes += mpeggen.SizeBytes(recipes[i])
	}
	for _, store := range s.Info() {
		roomBytes += store.RoomBytes
	}
	if needBytes > roomBytes {
		return fmt.Errorf("%d titles take %s, but the store has room for %s", len(titles), units.Size(needBytes).Rounded(), units.Size(roomBytes).Rounded())
	}
	s.aliases = map[string]string{}
	for i, recipe := range recipes {
		// A trace's names need not be valid in a library, and these show whose they are.
		name := fmt.Sprintf("spindle-bench/%06d.mpg", i+1)
		if err := s.add(ctx, name, recipe); err != nil {
			return err
		}
		s.added, s.aliases[name] = append(s.added, name), titles[i].Name
		progress(float64(i+1) / float64(len(recipes)))
	}
	return nil
}

func (s *Store) add(ctx context.Context, name string, recipe mpeggen.Options) error {
	reader, writer := io.Pipe()
	defer reader.Close()
	go func() { writer.CloseWithError(mpeggen.Write(writer, recipe)) }()
	_, err := s.library.Add(ctx, name, reader, server.AddOptions{SizeBytes: mpeggen.SizeBytes(recipe)})
	return err
}

// Calibrate measures a scratch store once, so that every trial has the same profile. It leaves
// any other store alone.
func (s *Store) Calibrate(ctx context.Context, options server.CalibrateOptions) error {
	if !s.IsScratch() {
		return nil
	}
	return s.library.Calibrate(ctx, options)
}

// Close removes what was made.
func (s *Store) Close() error {
	if s.IsScratch() {
		return errors.Join(s.library.Close(), os.RemoveAll(s.made))
	}
	var errs []error
	for _, name := range s.added {
		errs = append(errs, s.library.Remove(name))
	}
	return errors.Join(append(errs, s.library.Close())...)
}
