package engine

import (
	"bytes"
	"context"
	"io"
	"slices"
	"sync"

	"github.com/ncw/directio"

	"github.com/spindle-vod/spindle/admission"
	"github.com/spindle-vod/spindle/blockstore"
	"github.com/spindle-vod/spindle/server/internal/engine/core"
)

// SlackBytes is the longest unpromised read or write. On a full hard disk a longer one
// would not fit in the reserve.
const SlackBytes = slackReadBlocks * core.BlockBytes

const slackReadBlocks = 4

// slackBuffers are taken only by a read that has begun, so they are as few as
// the disks' workers.
var slackBuffers = sync.Pool{New: func() any {
	return (*[SlackBytes]byte)(directio.AlignedBlock(SlackBytes))
}}

// A slackReader reads a title outside the pool and the ledger.
type slackReader struct {
	ctx    context.Context
	engine *Engine
	entry  Entry
	cached bool
}

// ReadAt implements io.ReaderAt.
func (r *slackReader) ReadAt(p []byte, offset int64) (n int, err error) {
	for n < len(p) && err == nil {
		at := offset + int64(n)
		if at < 0 || at >= r.entry.SizeBytes {
			return n, io.EOF
		}
		wanted := p[n:][:min(int64(len(p)-n), r.entry.SizeBytes-at)]
		var read int
		if block := r.engine.unpromised.get(r.entry.ID, core.BlockIndex(at/core.BlockBytes)).block; block != nil {
			read = copy(wanted, block[at%core.BlockBytes:])
		} else {
			read, err = r.fromDisk(wanted, at)
		}
		n += read
	}
	return n, err
}

func (r *slackReader) fromDisk(p []byte, offset int64) (n int, err error) {
	e, first, within := r.engine, offset/core.BlockBytes, offset%core.BlockBytes
	blocks := min((within+int64(len(p))+core.BlockBytes-1)/core.BlockBytes, slackReadBlocks)
	var keep [][]byte
	read := func(object *blockstore.Object) error {
		buffer := slackBuffers.Get().(*[SlackBytes]byte)
		defer slackBuffers.Put(buffer)
		pieces := slices.Collect(slices.Chunk(buffer[:blocks*core.BlockBytes], core.BlockBytes))
		if err := object.ReadBlocks(blockstore.BlockIndex(first), pieces); err != nil {
			return err
		}
		n = copy(p, buffer[within:blocks*core.BlockBytes])
		for i := 0; r.cached && i < len(pieces); i++ {
			keep = append(keep, bytes.Clone(pieces[i]))
		}
		return nil
	}
	err = e.onAnyCopy(r.ctx, r.entry, func(c core.Copy) error {
		return e.InSlack(r.ctx, c.Disk, blocks*core.BlockBytes, func() error { return read(c.Object) })
	})
	for i, block := range keep {
		e.unpromised.put(r.entry.ID, core.BlockIndex(first)+core.BlockIndex(i), item{block: block}, core.BlockBytes)
	}
	return n, err
}

// onAnyCopy tries a title's copies, healthy disks first, until one works.
func (e *Engine) onAnyCopy(ctx context.Context, entry Entry, try func(core.Copy) error) error {
	t, err := e.useTitle(ctx, entry)
	if err != nil {
		return err
	}
	defer e.doneWithTitle(t)
	e.mu.Lock()
	copies := slices.Clone(t.core.Copies)
	e.mu.Unlock()
	err = ErrClosed // only Close leaves a title without copies
	for _, disk := range e.healthyFirst(entry.Disks) {
		if i := slices.IndexFunc(copies, func(c core.Copy) bool { return c.Disk == disk }); i >= 0 {
			if err = try(copies[i]); err == nil || ctx.Err() != nil {
				break
			}
			e.readFailed(entry)
		}
	}
	return err
}

// NetSlack waits until some of the wanted bytes may be sent without a promise,
// and returns how many.
func (e *Engine) NetSlack(ctx context.Context, wantedBytes int) (int, error) {
	for {
		e.mu.Lock()
		granted := e.core.TakeNetSlack(int64(wantedBytes))
		if granted > 0 {
			e.mu.Unlock()
			return int(granted), nil
		}
		nextRound := e.nextRound()
		e.mu.Unlock()
		select {
		case <-nextRound:
		case <-ctx.Done():
			return 0, ctx.Err()
		case <-e.life.Done():
			return 0, ErrClosed
		}
	}
}

// InSlack runs work, which moves about so many bytes on a disk, when that disk
// has time that is promised to no one. Once work has begun it is waited for.
func (e *Engine) InSlack(ctx context.Context, disk admission.Disk, bytes int64, work func() error) error {
	done := make(chan error, 1)
	var begun, abandoned bool
	errand := &core.Errand{Bytes: bytes, Run: func() {
		e.mu.Lock()
		begun = !abandoned
		run := begun
		e.mu.Unlock()
		if run {
			done <- work()
		}
	}}
	e.mu.Lock()
	e.core.AddErrand(disk, errand)
	e.disks[disk].Signal()
	e.mu.Unlock()

	var err error
	select {
	case err = <-done:
		return err
	case <-ctx.Done():
		err = ctx.Err()
	case <-e.life.Done():
		err = ErrClosed
	}
	e.mu.Lock()
	abandoned, errand.Cancelled = true, true
	wait := begun
	e.mu.Unlock()
	if wait {
		return <-done
	}
	return err
}

func (e *Engine) healthyFirst(disks []admission.Disk) []admission.Disk {
	e.mu.Lock()
	defer e.mu.Unlock()
	healthy := slices.DeleteFunc(slices.Clone(disks), e.core.Ailing)
	for _, disk := range disks {
		if e.core.Ailing(disk) {
			healthy = append(healthy, disk)
		}
	}
	return healthy
}
