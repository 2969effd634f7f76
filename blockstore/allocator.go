package blockstore

import (
	"errors"
	"fmt"
	"sync"
)

const (
	growStepBytes = 1 << 20
	// A growable store grows rather than cut an object into smaller pieces than this.
	goodExtentBytes = 32 << 20
)

// allocator hands out space, and holds back enough for the next checkpoint.
type allocator struct {
	device   Device
	growable bool

	taking sync.Mutex // one taker at a time; held across Grow

	mu           sync.Mutex // never held across I/O
	free         freeList
	sizeBytes    int64
	reserveBytes int64
}

// request describes the space that a writer wants.
type request struct {
	wantBytes  int64
	unitBytes  int64 // every span but the last is a multiple of this
	maxSpans   int
	after      int64 // continue at this offset if possible; 0 for anywhere
	spareBytes int64 // must be left over for what the writer needs next
}

// reserveFor returns the free bytes that let every later checkpoint succeed:
// the next is written while the current log exists, and must leave room for another.
func reserveFor(catalogueBytes, currentLogBytes int64) int64 {
	next := logBytesFor(catalogueBytes)
	return max(next, 2*next-currentLogBytes)
}

func (a *allocator) lockForTaking() (unlock func()) {
	a.taking.Lock()
	a.mu.Lock()
	return func() {
		a.mu.Unlock()
		a.taking.Unlock()
	}
}

func (a *allocator) availableBytes() int64 { return a.free.totalBytes - a.reserveBytes }

func (a *allocator) allocate(r request) (spans, error) {
	if r.wantBytes == 0 {
		return nil, nil
	}
	defer a.lockForTaking()()
	found := a.find(r, goodExtentBytes)
	var growError error
	if found == nil && a.growable {
		shortBytes := max(r.wantBytes-a.free.bytesUpTo(a.sizeBytes), r.wantBytes+r.spareBytes-a.availableBytes())
		if growError = a.grow(shortBytes); growError != nil && !errors.Is(growError, ErrFull) {
			return nil, growError
		}
	}
	if found == nil {
		found = a.find(r, 0)
	}
	switch {
	case found != nil:
		a.free.take(found)
		return found, nil
	case growError != nil:
		return nil, growError
	case r.wantBytes+r.spareBytes <= a.availableBytes():
		return nil, fmt.Errorf("%w: its free space is in pieces too small for %d bytes", ErrFull, r.wantBytes)
	}
	return nil, fmt.Errorf("%w: %d bytes needed, %d free", ErrFull, r.wantBytes+r.spareBytes, max(0, a.availableBytes()))
}

func (a *allocator) find(r request, minPieceBytes int64) spans {
	if r.wantBytes+r.spareBytes > a.availableBytes() {
		return nil
	}
	if a.free.bytesFrom(r.after) >= r.wantBytes {
		return spans{{r.after, r.wantBytes}}
	}
	if found := a.free.find(r.wantBytes, r.unitBytes, minPieceBytes); len(found) <= r.maxSpans {
		return found
	}
	return nil
}

// grow adds at least shortBytes at the end. It lets go of mu meanwhile, when
// space can only be released.
func (a *allocator) grow(shortBytes int64) error {
	sizeBytes := roundUp(a.sizeBytes+max(shortBytes, 1), growStepBytes)
	if !a.growable || sizeBytes > maxStoreBytes {
		return fmt.Errorf("%w: %d more bytes needed", ErrFull, shortBytes)
	}
	a.mu.Unlock()
	err := a.device.Grow(sizeBytes)
	a.mu.Lock()
	if err != nil {
		return err
	}
	a.free.add(span{a.sizeBytes, sizeBytes - a.sizeBytes})
	a.sizeBytes = sizeBytes
	return nil
}

func (a *allocator) ensureFree(freeBytes int64) error {
	if shortBytes := freeBytes - a.free.totalBytes; shortBytes > 0 {
		return a.grow(shortBytes)
	}
	return nil
}

// raiseReserve holds back at least reserveBytes, or fails with ErrFull.
func (a *allocator) raiseReserve(reserveBytes int64) error {
	defer a.lockForTaking()()
	if reserveBytes <= a.reserveBytes {
		return nil
	}
	if err := a.ensureFree(reserveBytes); err != nil {
		return err
	}
	a.reserveBytes = reserveBytes
	return nil
}

// allocateLog draws on the reserve. Any free pages will do, however scattered.
func (a *allocator) allocateLog(logBytes int64) (spans, error) {
	defer a.lockForTaking()()
	if err := a.ensureFree(logBytes); err != nil {
		return nil, err
	}
	found := a.free.find(logBytes, pageBytes, 0)
	a.free.take(found)
	a.reserveBytes -= logBytes
	return found, nil
}

// settle frees a log and sets the reserve in one step, so that no writer can
// take the freed space in between.
func (a *allocator) settle(freedLog spans, reserveBytes int64) {
	a.mu.Lock()
	defer a.mu.Unlock()
	a.free.add(freedLog...)
	a.reserveBytes = reserveBytes
}

func (a *allocator) release(lists ...spans) {
	a.mu.Lock()
	defer a.mu.Unlock()
	for _, list := range lists {
		a.free.add(list...)
	}
}

func (a *allocator) usage() Usage {
	a.mu.Lock()
	defer a.mu.Unlock()
	return Usage{TotalBytes: a.sizeBytes, FreeBytes: max(0, a.availableBytes()), Growable: a.growable}
}
