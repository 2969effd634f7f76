package cachemgr

// A PrefixCache pins the openings of titles within a fixed number of blocks.
type PrefixCache struct {
	pool   *Pool
	unused int
}

// A Prefix is one title's opening. The zero value is empty and wants nothing.
type Prefix struct {
	blocks []*Block
	target BlockIndex
}

// NewPrefixCache returns a cache that holds at most blocks blocks of the pool.
func NewPrefixCache(pool *Pool, blocks int) *PrefixCache {
	return &PrefixCache{pool: pool, unused: blocks}
}

// Offer keeps a block that has been sent, if it is the next one that the prefix
// wants and the cache has room. The caller keeps its own hold.
func (c *PrefixCache) Offer(p *Prefix, index BlockIndex, b *Block) {
	if int(index) == len(p.blocks) && index < p.target && c.unused > 0 && b.Filled() {
		p.blocks = append(p.blocks, b.Hold())
		c.unused--
	}
}

// Resize sets the length that a prefix deserves, and drops blocks beyond it.
// A block that someone else holds stays until a later call: that holder may be
// counting on the cache to pay for it.
func (c *PrefixCache) Resize(p *Prefix, target BlockIndex) {
	p.target = target
	for n := len(p.blocks); n > int(target) && p.blocks[n-1].holders == 1; n-- {
		c.pool.Release(p.blocks[n-1])
		p.blocks = p.blocks[:n-1]
		c.unused++
	}
}

// Blocks returns the blocks that a new viewer may count on, from the title's first.
func (p *Prefix) Blocks() []*Block { return p.blocks[:min(len(p.blocks), int(p.target))] }

// Held returns the number of blocks held, including those due to be dropped.
func (p *Prefix) Held() int { return len(p.blocks) }

// Drop lets go of a whole prefix, whoever else holds its blocks.
func (c *PrefixCache) Drop(p *Prefix) {
	for _, b := range p.blocks {
		c.pool.Release(b)
	}
	c.unused += len(p.blocks)
	*p = Prefix{}
}
