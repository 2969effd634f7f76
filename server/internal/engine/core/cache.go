package core

import "github.com/spindle-vod/spindle/cachemgr"

// find holds and returns a block that is already in memory, or nil.
func (c *Core) find(h *history, index BlockIndex) *cachemgr.Block {
	if prefix := h.prefix.Blocks(); int(index) < len(prefix) {
		return prefix[index].Hold()
	}
	if c.rules.keep == keepNothing {
		return nil
	}
	return c.pool.Find(cachemgr.Key{Title: h.id, Index: index})
}

// missing counts the blocks of a stretch that find would not return.
func (c *Core) missing(h *history, from, to BlockIndex) (count BlockIndex) {
	for index := max(from, BlockIndex(len(h.prefix.Blocks()))); index < to; index++ {
		if c.rules.keep == keepNothing || !c.pool.Has(cachemgr.Key{Title: h.id, Index: index}) {
			count++
		}
	}
	return count
}

// residentRun returns the end of the blocks from first on that a new plan may
// count on without a read, up to limit.
func (c *Core) residentRun(h *history, first, limit BlockIndex) BlockIndex {
	end := max(first, min(BlockIndex(len(h.prefix.Blocks())), limit))
	for c.rules.keep == keepByWorth && end < limit && c.pool.Has(cachemgr.Key{Title: h.id, Index: end}) {
		end++
	}
	return end
}

// worth estimates the reads per second that keeping a block saves.
//
// A title that is started λ times a round gets a new feed once in W + 1/λ rounds,
// where W is the gap that joins a feed for nothing. Each feed reads the block. So
// does the patch of each viewer who joins it after it has passed the block, of
// whom there are λ·(W − x) for a block that plays in round x.
func (c *Core) worth(h *history, index BlockIndex) cachemgr.Worth {
	if c.rules.keep != keepByWorth || h == nil {
		return 0
	}
	rate, window := c.requestsPerRound(h), float64(c.leadRounds)
	x := float64(index) / h.blocksPerRound
	perRound := (1 + rate*max(window-x, 0)) / (window + 1/max(rate, 1e-9))
	// Viewers give up as a title goes on, and only an unbroken run from its
	// start can be counted on at admission.
	perRound /= 1 + x/window
	return cachemgr.Worth(perRound / c.roundLength.Seconds())
}

// sharePrefixCache gives each title a part of the prefix cache in proportion to
// its popularity. That keeps the blocks with the most popularity per place in the title.
func (c *Core) sharePrefixCache() {
	// A prefix too short to start a viewer is wasted, so its share goes to the others.
	share := func(h *history, total float64) BlockIndex {
		return BlockIndex(float64(c.prefixBlocks) * h.requests / total)
	}
	var all, eligible float64
	for _, h := range c.histories {
		all += h.requests
	}
	useful := func(h *history) bool {
		return all > 0 && float64(share(h, all)) >= min(aheadRounds*h.blocksPerRound, float64(h.blocks))
	}
	for _, h := range c.histories {
		if useful(h) {
			eligible += h.requests
		}
	}
	for _, h := range c.histories {
		var target BlockIndex
		if useful(h) {
			target = min(share(h, eligible), h.blocks)
		}
		c.prefixes.Resize(&h.prefix, target)
	}
}
