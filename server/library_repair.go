package server

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/spindle-vod/spindle/blockstore"
)

// RepairOptions configure Library.Repair.
type RepairOptions struct {
	// Copies is the least number of stores that should hold each title. 0 adds no copy.
	Copies int
	// Progress, if set, is told the share of the work that is done, from 0 to 1.
	Progress func(done float64)
}

// RepairReport is what Library.Repair did, and what it could not do.
type RepairReport struct {
	// Repaired are the copies that were damaged and are now whole.
	Repaired []Damage `json:"repaired"`
	// Damaged are the copies that still are.
	Damaged []Damage `json:"damaged"`
	// NewCopies counts the copies that were made.
	NewCopies int `json:"new_copies"`
	// NotCopied are the copies that were wanted and could not be made.
	NotCopied []Damage `json:"not_copied"`
}

var errNotWhole = errors.New("part of it is damaged in every copy")

// Repair reads every block and index of every copy, restores each damaged one from a copy
// where it is good, and gives titles with too few copies more, on the stores with most room.
// Titles keep their versions. While a Server runs on the library, it uses only slack.
func (l *Library) Repair(ctx context.Context, options RepairOptions) (RepairReport, error) {
	report := RepairReport{Repaired: []Damage{}, Damaged: []Damage{}, NotCopied: []Damage{}}
	if options.Copies < 0 || options.Copies > len(l.stores) {
		return report, fmt.Errorf("cannot keep %d copies on %d stores", options.Copies, len(l.stores))
	}
	buffers, totalBytes, doneBytes := newMendBuffers(), max(l.storedBytes(), 1), int64(0)
	for entry, ok := l.entryAfter(""); ok; entry, ok = l.entryAfter(entry.key) {
		m := &mender{library: l, entry: entry, buffers: buffers}
		err := l.repairTitle(ctx, m, options.Copies, &report, func() {
			if options.Progress != nil {
				options.Progress(min(1, float64(doneBytes+m.checkedBytes)/float64(totalBytes)))
			}
		})
		if err != nil {
			return report, err
		}
		doneBytes += entry.storedBytes()
	}
	return report, nil
}

func (l *Library) repairTitle(ctx context.Context, m *mender, wantCopies int, report *RepairReport, progress func()) error {
	defer m.close()
	if err := m.open(ctx); err != nil {
		return err
	}
	fresh := l.startCopies(m.entry, wantCopies)
	defer fresh.abort()
	for first := blockstore.BlockIndex(0); first < m.blocks(); first += mendBlocks {
		bytes, err := m.mend(ctx, first)
		if err != nil {
			return err
		}
		fresh.write(bytes)
		progress()
	}
	repaired, damaged := m.outcome()
	report.Repaired, report.Damaged = append(report.Repaired, repaired...), append(report.Damaged, damaged...)
	if len(fresh) == 0 {
		return nil
	}

	l.changing.Lock()
	defer l.changing.Unlock()
	if !l.isCurrent(m.entry) {
		return nil
	}
	for _, c := range fresh {
		if err := l.commitCopy(m, c); err != nil {
			report.NotCopied = append(report.NotCopied, m.describe(c.store, err))
		} else {
			report.NewCopies++
		}
	}
	return nil
}

// A freshCopy is a further copy of a title, on its way into a store unless it has failed.
type freshCopy struct {
	pendingCopy
	failure error
}

type freshCopies []*freshCopy

// startCopies returns as many copies as a title lacks. Those that no store takes have failed.
func (l *Library) startCopies(entry titleEntry, wantCopies int) freshCopies {
	lacking := wantCopies - len(entry.stores)
	if lacking <= 0 {
		return nil
	}
	var started, refused freshCopies
	for _, store := range l.storesByRoom() {
		if len(started) == lacking || slices.Contains(entry.stores, store) {
			continue
		}
		// What a store holds under the name is an older version.
		writer, err := l.stores[store].Create(entry.key, blockstore.CreateOptions{SizeHint: entry.SizeBytes, Replace: true})
		if c := (&freshCopy{pendingCopy{store, writer}, err}); err == nil {
			started = append(started, c)
		} else {
			refused = append(refused, c)
		}
	}
	return append(started, refused...)[:lacking]
}

// write takes nil for bytes that are lost.
func (copies freshCopies) write(bytes []byte) {
	for _, c := range copies {
		if bytes == nil {
			c.failure = cmp.Or(c.failure, errNotWhole)
		} else if c.failure == nil {
			_, c.failure = c.writer.Write(bytes)
		}
	}
}

func (copies freshCopies) abort() {
	for _, c := range copies {
		if c.writer != nil {
			c.writer.Abort()
		}
	}
}

// commitCopy adds a copy to a title that is current. The caller holds changing.
func (l *Library) commitCopy(m *mender, c *freshCopy) error {
	if c.failure != nil {
		return c.failure
	}
	if m.annex == nil {
		return errNotWhole
	}
	entry, err := l.lookup(m.entry.key)
	if err != nil {
		return err
	}
	original, ok := l.stores[entry.stores[0]].Stat(entry.key)
	if !ok {
		return ErrNotFound
	}
	if _, err := c.writer.Commit(original.Meta, m.annex); err != nil {
		return err
	}
	entry.stores = slices.Concat(entry.stores, []int{c.store})
	slices.Sort(entry.stores)
	l.publish(entry)
	return nil
}
