package server

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/text/unicode/norm"

	"github.com/spindle-vod/spindle/admission"
	"github.com/spindle-vod/spindle/blockstore"
	"github.com/spindle-vod/spindle/server/internal/engine"
	"github.com/spindle-vod/spindle/server/internal/media"
)

// Errors of a Library, for errors.Is. Those of its stores, such as blockstore.ErrFull, are
// passed on.
var (
	// ErrNotFound means that no store holds a title of that name.
	ErrNotFound = errors.New("no such title")
	// ErrNameTaken means that another title has the name.
	ErrNameTaken = errors.New("the name is taken")
	// ErrBadName means that the text cannot be a title's name. See CleanName.
	ErrBadName = errors.New("not a valid title name")
	// ErrBadSource marks the failures of Add that lie with the reader or its bytes, and not
	// with a store. ErrNotVideo and ErrEmpty are among them.
	ErrBadSource = errors.New("bad source")
	// ErrNotVideo means that the bytes are in no container that Spindle knows.
	ErrNotVideo = media.ErrNotVideo
	// ErrEmpty means that there were no bytes at all.
	ErrEmpty = media.ErrEmpty
)

// Title describes one video of a Library.
type Title struct {
	Name      string  `json:"name"`
	SizeBytes int64   `json:"bytes"`
	Seconds   float64 `json:"seconds"`
	// Container is the format found in the bytes, or "cbr" for a rate that was declared.
	Container string `json:"container"`
	// Copies is the number of the library's stores that hold the title.
	Copies int `json:"copies"`
	// Modified and SourceID are as given in AddOptions.
	Modified time.Time `json:"modified,omitzero"`
	SourceID uint64    `json:"-"`
}

// LibraryOptions configure OpenLibrary.
type LibraryOptions struct {
	// ReadOnly opens the stores so that nothing can change them.
	ReadOnly bool
	// Create makes a growable store of each path that does not exist.
	Create bool
	// WrapDevice, if set, goes between each store and its device, to add delays or faults.
	WrapDevice func(blockstore.Device) blockstore.Device
}

// Library is the titles of one or more stores. Its methods are safe for concurrent use.
//
// Each store is complete in itself, so a library may be opened on any of them in any order.
// Where stores disagree about a name, the title added last wins.
type Library struct {
	stores   []*blockstore.Store
	readOnly bool
	// engine is that of the Server that runs on the library, if one does.
	engine atomic.Pointer[engine.Engine]

	// changing orders commits and removals. It is held over I/O, and so never by a lookup.
	changing sync.Mutex

	mu         sync.RWMutex
	titles     titleList // by NFC name
	totalBytes int64     // of all their copies
}

// titleEntry is a title and where to find it.
type titleEntry struct {
	Title
	key       string // the name in the stores
	foldedKey string // the name as searches see it
	version   uint64 // differs whenever the bytes or the index do
	added     time.Time
	stores    []int // indexes into Library.stores, rising
}

// OpenLibrary opens the files or block devices that stores names.
func OpenLibrary(stores []string, options LibraryOptions) (*Library, error) {
	if len(stores) == 0 {
		return nil, errors.New("a library needs at least one store")
	}
	l := &Library{readOnly: options.ReadOnly}
	for _, path := range stores {
		if err := l.openStore(path, options); err != nil {
			return nil, errors.Join(err, l.Close())
		}
	}
	for _, entry := range l.titles {
		l.totalBytes += entry.storedBytes()
	}
	return l, nil
}

func (l *Library) openStore(path string, options LibraryOptions) error {
	file, err := os.Stat(path)
	switch {
	case err == nil:
		for _, store := range l.stores {
			if other, err := os.Stat(store.Path()); err == nil && os.SameFile(file, other) {
				return fmt.Errorf("store %s: given twice", path)
			}
		}
	case errors.Is(err, fs.ErrNotExist) && options.Create && !options.ReadOnly:
		if err := createStore(path); err != nil {
			return err
		}
	}
	wrap := func(device blockstore.Device) blockstore.Device {
		if options.WrapDevice != nil {
			device = options.WrapDevice(device)
		}
		return gatedDevice{Device: device, disk: admission.Disk(len(l.stores)), engine: &l.engine}
	}
	store, err := blockstore.Open(path, blockstore.Options{ReadOnly: options.ReadOnly, Wrap: wrap})
	if err != nil {
		return err
	}
	l.stores = append(l.stores, store)
	return l.loadTitles(len(l.stores) - 1)
}

func createStore(path string) error {
	// A mistyped device would otherwise become a file that grows in memory.
	if absolute, err := filepath.Abs(path); err == nil && filepath.Dir(absolute) == "/dev" {
		return fmt.Errorf("store %s: no such device", path)
	}
	return blockstore.Format(path, blockstore.FormatOptions{Growable: true})
}

// loadTitles merges the catalogue of a store into the library.
func (l *Library) loadTitles(store int) error {
	infos := l.stores[store].List()
	found, onlyHere := make(titleList, 0, len(infos)), []int{store}
	for _, info := range infos {
		if !isTitle(info) {
			continue
		}
		meta, err := parseTitleMeta(info.Meta)
		if err != nil {
			return fmt.Errorf("store %s: %q: %w", l.stores[store].Path(), info.Name, err)
		}
		found = append(found, new(meta.entry(info.Name, info.SizeBytes, onlyHere)))
	}
	l.titles = l.titles.merge(found)
	return nil
}

// Close closes the stores. Any Server on the library must be closed first.
func (l *Library) Close() error {
	var errs []error
	for _, store := range l.stores {
		errs = append(errs, store.Close())
	}
	return errors.Join(errs...)
}

// Title finds a title by its name in either Unicode form, or fails with ErrNotFound.
func (l *Library) Title(name string) (Title, error) {
	entry, err := l.lookup(name)
	return entry.Title, err
}

// lookup never waits for I/O.
func (l *Library) lookup(name string) (titleEntry, error) {
	key := norm.NFC.String(name)
	l.mu.RLock()
	defer l.mu.RUnlock()
	at, ok := l.titles.find(key)
	if !ok {
		return titleEntry{}, fmt.Errorf("%q: %w", name, ErrNotFound)
	}
	return *l.titles[at], nil
}

// Remove deletes every copy of a title. Streams that have it open play on.
func (l *Library) Remove(name string) error {
	l.changing.Lock()
	defer l.changing.Unlock()
	entry, err := l.lookup(name)
	if err != nil {
		return err
	}
	// Older versions go first, so that a crash cannot bring one back.
	if err := l.removeCopies(entry.key, entry.stores); err != nil {
		return err
	}
	err = l.removeCopies(entry.key, nil)
	entry.stores = slices.DeleteFunc(slices.Clone(entry.stores), func(store int) bool { return !l.holds(store, entry.key) })
	l.publish(entry)
	return err
}

// removeCopies removes any version of a title from all stores but those to keep.
func (l *Library) removeCopies(key string, keep []int) error {
	var errs []error
	for i, store := range l.stores {
		if l.holds(i, key) && !slices.Contains(keep, i) {
			errs = append(errs, store.Remove(key))
		}
	}
	return errors.Join(errs...)
}

// holds tells whether a store has any version of a title.
func (l *Library) holds(store int, key string) bool {
	info, ok := l.stores[store].Stat(key)
	return ok && isTitle(info)
}

// loadIndex reads and verifies the time index of a title.
func loadIndex(object *blockstore.Object) (*media.Index, error) {
	annex, err := object.Annex()
	if err != nil {
		return nil, err
	}
	index, err := media.ParseIndex(annex)
	if err != nil {
		return nil, fmt.Errorf("title %q: %w", object.Info().Name, err)
	}
	if info := object.Info(); index.SizeBytes != info.SizeBytes {
		return nil, fmt.Errorf("title %q: %w: its index covers %d bytes of %d",
			info.Name, blockstore.ErrDamaged, index.SizeBytes, info.SizeBytes)
	}
	return index, nil
}
