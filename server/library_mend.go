package server

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/spindle-vod/spindle/admission"
	"github.com/spindle-vod/spindle/blockstore"
	"github.com/spindle-vod/spindle/server/internal/engine"
)

// mendBlocks is how many blocks of each copy a mender reads at a time.
const mendBlocks = engine.SlackBytes / blockstore.BlockSize

// A mender verifies the copies of one version of a title, and restores in place what one has
// lost and another has kept. It changes no catalogue and writes only through its own handles,
// so it cannot undo a replacement or a removal.
//
// Its methods fail only when they are interrupted. Damage is recorded in the copies.
type mender struct {
	library *Library
	entry   titleEntry
	buffers *mendBuffers
	copies  []*mendedCopy
	annex   []byte // nil if no copy has it
	// onDamage, if set, is told of the first damage in each copy.
	onDamage     func(*mendedCopy)
	checkedBytes int64
}

type mendedCopy struct {
	store  int
	object *blockstore.Object // nil if it cannot be opened
	// damage is the first that was found, and lasting the first that stays.
	damage, lasting error
	unwritable      bool // a repair has failed, so no more are tried
	trailerRestored bool
}

// mendBuffers hold verified blocks, and the same blocks of the copy that is being checked.
type mendBuffers struct{ good, scratch bulkBuffer }

func newMendBuffers() *mendBuffers {
	return &mendBuffers{newBulkBuffer(mendBlocks), newBulkBuffer(mendBlocks)}
}

func (m *mender) blocks() blockstore.BlockIndex {
	return blockstore.BlockIndex((m.entry.SizeBytes + blockstore.BlockSize - 1) / blockstore.BlockSize)
}

// read runs work in slack if the library has a Server. failure is the work's own.
func (m *mender) read(ctx context.Context, c *mendedCopy, bytes int64, work func() error) (failure, interruption error) {
	if err := ctx.Err(); err != nil {
		return nil, err
	}
	e := m.library.engine.Load()
	if e == nil {
		return work(), nil
	}
	interruption = e.InSlack(ctx, admission.Disk(c.store), min(bytes, engine.SlackBytes), func() error {
		failure = work()
		return nil
	})
	return failure, interruption
}

func (m *mender) tableBytes() int64 { return 4 * int64(m.blocks()) }

// open acquires the copies, and mends their checksum tables and indexes. close must follow.
func (m *mender) open(ctx context.Context) error {
	var twin *blockstore.Object
	for _, store := range m.entry.stores {
		c := &mendedCopy{store: store}
		failure, err := m.read(ctx, c, m.tableBytes(), func() (err error) {
			c.object, err = m.ofThisVersion(m.library.stores[store].Acquire(m.entry.key))
			return err
		})
		if err != nil {
			return err
		}
		if errors.Is(failure, blockstore.ErrNotFound) {
			continue // replaced or removed just now
		}
		m.copies, twin = append(m.copies, c), cmp.Or(twin, c.object)
		m.found(c, failure)
	}
	for _, c := range m.copies {
		if c.object == nil && twin != nil {
			c.object, _ = m.ofThisVersion(m.library.stores[c.store].AcquireLike(m.entry.key, twin)) // else its damage lasts
		}
		if err := m.checkTrailer(ctx, c); err != nil {
			return err
		}
	}
	for _, c := range m.copies {
		if c.damage != nil {
			if err := m.restoreTrailer(ctx, c); err != nil {
				return err
			}
		}
	}
	return nil
}

func (m *mender) ofThisVersion(object *blockstore.Object, err error) (*blockstore.Object, error) {
	if err != nil {
		return nil, err
	}
	if meta, err := parseTitleMeta(object.Info().Meta); err != nil || meta.version != m.entry.version {
		object.Close()
		return nil, blockstore.ErrNotFound
	}
	return object, nil
}

func (m *mender) close() {
	for _, c := range m.copies {
		if c.object != nil {
			c.object.Close()
		}
	}
}

func (m *mender) found(c *mendedCopy, damage error) {
	if damage == nil || c.damage != nil {
		return
	}
	if c.damage = damage; m.onDamage != nil {
		m.onDamage(c)
	}
}

func (m *mender) readTrailer(ctx context.Context, c *mendedCopy) (failure, interruption error) {
	return m.read(ctx, c, m.tableBytes()+blockstore.BlockSize, func() error {
		annex, err := c.object.Annex()
		if err == nil {
			m.annex = annex
		}
		return cmp.Or(err, c.object.CheckTable())
	})
}

func (m *mender) checkTrailer(ctx context.Context, c *mendedCopy) error {
	if c.object == nil {
		return nil
	}
	failure, err := m.readTrailer(ctx, c)
	m.found(c, failure)
	return err
}

func (m *mender) restoreTrailer(ctx context.Context, c *mendedCopy) (err error) {
	if c.object == nil || m.annex == nil {
		c.lasting = c.damage
		return nil
	}
	failure := c.object.RestoreTrailer(m.annex)
	if failure == nil {
		failure, err = m.readTrailer(ctx, c)
	}
	c.noteRepair(failure)
	c.trailerRestored = failure == nil
	return err
}

func (c *mendedCopy) noteRepair(failure error) {
	if failure != nil {
		c.lasting, c.unwritable = cmp.Or(c.lasting, fmt.Errorf("%w; the repair failed: %w", c.damage, failure)), true
	}
}

// mend verifies and restores up to mendBlocks blocks of every copy, from first on. It returns
// their bytes, which last until the next call, or nil if some block is good in no copy.
func (m *mender) mend(ctx context.Context, first blockstore.BlockIndex) ([]byte, error) {
	type loss struct {
		copy  *mendedCopy
		at    int
		cause error
	}
	var losses []loss
	var isGood [mendBlocks]bool
	count := int(min(m.blocks()-first, mendBlocks))
	lengthBytes := min(m.entry.SizeBytes-int64(first)*blockstore.BlockSize, engine.SlackBytes)
	for _, c := range m.copies {
		if c.object == nil {
			continue
		}
		failures, err := m.readBlocks(ctx, c, first, count)
		if err != nil {
			return nil, err
		}
		m.checkedBytes += lengthBytes
		for i, failure := range failures[:count] {
			if failure != nil {
				m.found(c, failure)
				losses = append(losses, loss{c, i, failure})
			} else if !isGood[i] {
				copy(m.buffers.good.blocks[i], m.buffers.scratch.blocks[i])
				isGood[i] = true
			}
		}
	}
	for _, l := range losses {
		if !isGood[l.at] || l.copy.unwritable {
			l.copy.lasting = cmp.Or(l.copy.lasting, l.cause)
		} else if err := m.restoreBlock(ctx, l.copy, first+blockstore.BlockIndex(l.at), m.buffers.good.blocks[l.at]); err != nil {
			return nil, err
		}
	}
	if slices.Contains(isGood[:count], false) {
		return nil, ctx.Err()
	}
	return m.buffers.good.bytes[:lengthBytes], nil
}

// readBlocks fills the scratch buffer. After a failure it finds out which blocks are at fault.
func (m *mender) readBlocks(ctx context.Context, c *mendedCopy, first blockstore.BlockIndex, count int) (failures [mendBlocks]error, _ error) {
	read := func(from, to int) (failure, interruption error) {
		return m.read(ctx, c, int64(to-from)*blockstore.BlockSize, func() error {
			return c.object.ReadBlocks(first+blockstore.BlockIndex(from), m.buffers.scratch.blocks[from:to])
		})
	}
	failure, err := read(0, count)
	if count == 1 {
		failures[0] = failure
		return failures, err
	}
	for i := 0; failure != nil && err == nil && i < count; i++ {
		failures[i], err = read(i, i+1)
	}
	return failures, err
}

// restoreBlock reads back what it wrote, since a failing disk may accept a write and lose it.
func (m *mender) restoreBlock(ctx context.Context, c *mendedCopy, block blockstore.BlockIndex, good []byte) error {
	if err := ctx.Err(); err != nil {
		return err
	}
	if failure := c.object.RestoreBlock(block, good); failure != nil {
		c.noteRepair(failure)
		return nil
	}
	failures, err := m.readBlocks(ctx, c, block, 1)
	c.noteRepair(failures[0])
	return err
}

func (m *mender) describe(store int, cause error) Damage {
	return Damage{Title: m.entry.key, Store: m.library.stores[store].Path(), Cause: cause.Error()}
}

func (m *mender) hadDamage() bool {
	return slices.ContainsFunc(m.copies, func(c *mendedCopy) bool { return c.damage != nil })
}

// outcome sorts the copies that had damage by whether all of it is gone.
func (m *mender) outcome() (repaired, damaged []Damage) {
	for _, c := range m.copies {
		if c.lasting != nil {
			damaged = append(damaged, m.describe(c.store, c.lasting))
		} else if c.damage != nil {
			repaired = append(repaired, m.describe(c.store, c.damage))
		}
	}
	return repaired, damaged
}
