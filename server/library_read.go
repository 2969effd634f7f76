package server

import (
	"context"
	"errors"
	"fmt"
	"io"
	"slices"

	"github.com/ncw/directio"

	"github.com/spindle-vod/spindle/blockstore"
)

// bulkReadBlocks is the length of a read when a whole title is wanted.
const bulkReadBlocks = 16

// bulkBuffer is aligned memory for one long read, seen both whole and as blocks.
type bulkBuffer struct {
	bytes  []byte
	blocks [][]byte
}

func newBulkBuffer(blocks int) bulkBuffer {
	bytes := directio.AlignedBlock(blocks * blockstore.BlockSize)
	return bulkBuffer{bytes, slices.Collect(slices.Chunk(bytes, blockstore.BlockSize))}
}

// read returns the verified bytes of as many blocks from first on as the buffer holds.
func (b bulkBuffer) read(object *blockstore.Object, first blockstore.BlockIndex) ([]byte, error) {
	if err := object.ReadBlocks(first, b.blocks[:min(object.Blocks()-first, bulkReadBlocks)]); err != nil {
		return nil, err
	}
	return b.filled(object, first), nil
}

// gather is read, with each block from whichever copy has it.
func (b bulkBuffer) gather(copies []*blockstore.Object, first blockstore.BlockIndex) (_ []byte, err error) {
	for i := range min(copies[0].Blocks()-first, bulkReadBlocks) {
		for _, object := range copies {
			if err = object.ReadBlocks(first+i, b.blocks[i:i+1]); err == nil {
				break
			}
		}
		if err != nil {
			return nil, err
		}
	}
	return b.filled(copies[0], first), nil
}

func (b bulkBuffer) filled(object *blockstore.Object, first blockstore.BlockIndex) []byte {
	restBytes := object.Info().SizeBytes - int64(first)*blockstore.BlockSize
	return b.bytes[:min(restBytes, int64(len(b.bytes)))]
}

// Export writes the original bytes of a title to w. Where one copy is damaged it reads
// another; damaged bytes are never written.
func (l *Library) Export(name string, w io.Writer) error {
	copies, err := l.acquireCopies(name)
	if err != nil {
		return err
	}
	for _, object := range copies {
		defer object.Close()
	}
	buffer := newBulkBuffer(bulkReadBlocks)
	for first := blockstore.BlockIndex(0); first < copies[0].Blocks(); first += bulkReadBlocks {
		bytes, err := buffer.read(copies[0], first)
		if err != nil {
			bytes, err = buffer.gather(copies, first)
		}
		if err != nil {
			return err
		}
		if _, err := w.Write(bytes); err != nil {
			return err
		}
	}
	return nil
}

// acquireCopies opens every copy of a title that can be opened, all of one version.
func (l *Library) acquireCopies(name string) ([]*blockstore.Object, error) {
	l.changing.Lock()
	defer l.changing.Unlock()
	entry, err := l.lookup(name)
	if err != nil {
		return nil, err
	}
	var copies []*blockstore.Object
	for _, store := range entry.stores {
		var object *blockstore.Object
		if object, err = l.stores[store].Acquire(entry.key); err == nil {
			copies = append(copies, object)
		}
	}
	if len(copies) == 0 {
		return nil, err
	}
	return copies, nil
}

// CheckOptions configure Library.Check.
type CheckOptions struct {
	// Progress, if set, is told the share of the work that is done, from 0 to 1.
	Progress func(done float64)
}

// Damage is a copy of a title that cannot be read whole.
type Damage struct {
	Title string `json:"title"`
	Store string `json:"store"`
	Cause string `json:"cause"`
}

// Check reads every block and index of every copy, at the disks' full speed and outside any
// Server's rounds. It returns the damaged copies by store and name; the error is ctx's.
func (l *Library) Check(ctx context.Context, options CheckOptions) ([]Damage, error) {
	var totalBytes, doneBytes int64
	titles := make([][]blockstore.Info, len(l.stores))
	for i, store := range l.stores {
		titles[i] = slices.DeleteFunc(store.List(), func(info blockstore.Info) bool { return !isTitle(info) })
		for _, info := range titles[i] {
			totalBytes += info.SizeBytes
		}
	}
	progress := func(copyBytes int64) {
		if options.Progress != nil {
			options.Progress(min(1, float64(doneBytes+copyBytes)/float64(max(totalBytes, 1))))
		}
	}

	var damaged []Damage
	buffer := newBulkBuffer(bulkReadBlocks)
	for i, store := range l.stores {
		for _, info := range titles[i] {
			err := checkCopy(ctx, store, info.Name, buffer, progress)
			if ctx.Err() != nil {
				return damaged, ctx.Err()
			}
			// A title that was removed meanwhile is not damaged.
			if err != nil && !errors.Is(err, blockstore.ErrNotFound) {
				damaged = append(damaged, Damage{Title: info.Name, Store: store.Path(), Cause: err.Error()})
			}
			doneBytes += info.SizeBytes
			progress(0)
		}
	}
	return damaged, nil
}

func checkCopy(ctx context.Context, store *blockstore.Store, key string, buffer bulkBuffer, progress func(copyBytes int64)) error {
	object, err := store.Acquire(key)
	if err != nil {
		return err
	}
	defer object.Close()
	if _, err := loadIndex(object); err != nil {
		return fmt.Errorf("time index: %w", err)
	}
	for first := blockstore.BlockIndex(0); first < object.Blocks() && ctx.Err() == nil; first += bulkReadBlocks {
		progress(int64(first) * blockstore.BlockSize)
		if _, err := buffer.read(object, first); err != nil {
			return err
		}
	}
	return ctx.Err()
}
