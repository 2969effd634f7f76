package server

import (
	"encoding/binary"
	"errors"
	"hash/fnv"
	"io/fs"

	"github.com/spindle-vod/spindle/admission"
	"github.com/spindle-vod/spindle/blockstore"
	"github.com/spindle-vod/spindle/cachemgr"
	"github.com/spindle-vod/spindle/server/internal/engine"
	"github.com/spindle-vod/spindle/server/internal/media"
)

// catalogue is a Library as the engine sees it.
type catalogue struct{ library *Library }

func (c catalogue) Lookup(name string) (engine.Entry, error) {
	title, err := c.library.lookup(name)
	if err != nil {
		return engine.Entry{}, notFoundError{err}
	}
	entry := engine.Entry{
		ID: titleID(title.key, title.version), Name: title.key, SizeBytes: title.SizeBytes,
		Container: media.Container(title.Container), Added: title.added,
	}
	for _, store := range title.stores {
		entry.Disks = append(entry.Disks, admission.Disk(store))
	}
	return entry, nil
}

func (c catalogue) Acquire(entry engine.Entry, disk admission.Disk) (*blockstore.Object, error) {
	object, err := c.library.stores[disk].Acquire(entry.Name)
	if errors.Is(err, blockstore.ErrNotFound) {
		return nil, engine.ErrReplaced
	}
	if err != nil {
		return nil, err
	}
	if meta, err := parseTitleMeta(object.Info().Meta); err != nil || titleID(entry.Name, meta.version) != entry.ID {
		object.Close()
		return nil, engine.ErrReplaced
	}
	return object, nil
}

func (catalogue) LoadIndex(object *blockstore.Object) (*media.Index, error) { return loadIndex(object) }

// titleID is also the title's ETag, so it stays the same over restarts.
func titleID(name string, version uint64) cachemgr.TitleID {
	hash := fnv.New64a()
	hash.Write(binary.LittleEndian.AppendUint64([]byte(name), version))
	return cachemgr.TitleID(hash.Sum64())
}

// notFoundError is ErrNotFound for embedders, and fs.ErrNotExist for the protocols.
type notFoundError struct{ error }

func (e notFoundError) Unwrap() []error { return []error{e.error, fs.ErrNotExist} }
