package core

import (
	"errors"
	"fmt"

	"github.com/spindle-vod/spindle/admission"
	"github.com/spindle-vod/spindle/cachemgr"
)

// Audit checks the package's invariants against the whole state, for the next
// horizon rounds. It works from each plan's definition, and not from the code
// that draws it. Jobs are those that the driver has in flight. It is slow.
func (c *Core) Audit(horizon Round, jobs []*Job) error {
	return errors.Join(c.auditFeeds(), c.auditLedger(horizon), c.auditPool(jobs))
}

func (c *Core) auditFeeds() error {
	viewers := 0
	for _, f := range c.feeds {
		p := &f.plan
		viewers += len(f.viewers)
		if len(f.viewers)+len(f.patches) == 0 {
			return errors.New("a feed serves no one")
		}
		if f.window.Head() > p.head(c.round) {
			return fmt.Errorf("a feed has read to block %d, beyond its plan's %d", f.window.Head(), p.head(c.round))
		}
		for i, v := range f.viewers {
			if v.feed != f || v.slot != i || v.clock < p.clock || blockOf(v.offset) < f.window.Tail() {
				return fmt.Errorf("viewer %d is not served by its feed", v.serial)
			}
		}
		if ahead := f.into; ahead != nil && ahead.err == nil {
			if ahead.plan.clock > p.clock || ahead.plan.tailClock < p.handoverClock() || ahead.window.Tail() > p.end {
				return errors.New("a patch is not served by the feed ahead")
			}
		}
	}
	if viewers != c.viewers {
		return fmt.Errorf("%d viewers on feeds, but %d counted", viewers, c.viewers)
	}
	return nil
}

func (c *Core) auditLedger(horizon Round) error {
	for r := c.round; r < c.round+horizon; r++ {
		var memory admission.Blocks
		var network admission.Bytes
		disks := make([]admission.Micros, len(c.disks))
		for _, f := range c.feeds {
			p := &f.plan
			memory += admission.Blocks(max(0, p.head(r)-max(p.tail(r), p.unpaid)))
			if r > p.since && p.head(r) > p.head(r-1) {
				disks[p.copy.Disk] += p.readPrice(p.head(r-1), p.head(r))
			}
			for _, v := range f.viewers {
				if c.netLimited() {
					network += admission.Bytes(v.share.due(r) - v.share.due(r-1))
				}
			}
		}
		memory += c.ledger.Memory(c.round - 1) // what is pinned, and nothing else
		if booked := c.ledger.Memory(r); booked != memory || booked+c.prefixBlocks > c.poolBlocks {
			return fmt.Errorf("round %d: plans take %d blocks, %d are booked, the pool has %d", r, memory, booked, c.poolBlocks)
		}
		if booked := c.ledger.Network(r); booked != network || int64(booked) > c.netBytes {
			return fmt.Errorf("round %d: shares take %d bytes, %d are booked, the network has %d", r, network, booked, c.netBytes)
		}
		for _, d := range c.disks {
			booked, mayHaveLoans := c.ledger.Disk(d.index, r), r <= c.round+1
			if planned := disks[d.index]; booked < planned || booked > planned && !mayHaveLoans {
				return fmt.Errorf("round %d: plans take %d µs of disk %d, but %d are booked", r, planned, d.index, booked)
			}
			if float64(booked) > float64(d.fullBudget)*c.overbook {
				return fmt.Errorf("round %d: %d µs of disk %d are booked, over its budget of %d", r, booked, d.index, d.fullBudget)
			}
		}
	}
	return nil
}

func (c *Core) auditPool(jobs []*Job) error {
	held := map[*cachemgr.Block]bool{}
	for _, f := range c.feeds {
		for index := f.window.Tail(); index < f.window.Head(); index++ {
			held[f.window.At(index)] = true
		}
	}
	prefixBlocks := 0
	for _, h := range c.histories {
		prefixBlocks += h.prefix.Held()
		all := h.prefix.Blocks()
		for _, b := range all[:h.prefix.Held()] {
			held[b] = true
		}
	}
	note := func(job *Job) bool {
		for _, b := range job.Blocks {
			held[b] = true
		}
		return false
	}
	for _, job := range jobs {
		note(job)
	}
	for _, d := range c.disks {
		d.queue.Withdraw(note)
	}
	if len(held) != c.pool.Held() {
		return fmt.Errorf("%d blocks are held, but only %d have an owner", c.pool.Held(), len(held))
	}
	if prefixBlocks > int(c.prefixBlocks) {
		return fmt.Errorf("prefixes hold %d blocks, over their budget of %d", prefixBlocks, c.prefixBlocks)
	}
	return nil
}
