package cachemgr

import "math/bits"

// A directory finds published blocks by key. It chains through the blocks
// themselves, because a Go map under steady churn allocates now and then.
type directory struct {
	chains []*Block
	shift  uint
}

func newDirectory(blocks int) directory {
	width := uint(bits.Len(uint(blocks))) + 1
	return directory{chains: make([]*Block, 1<<width), shift: 64 - width}
}

func (d *directory) chain(key Key) **Block {
	const golden = 0x9e3779b97f4a7c15 // 2^64 / φ spreads neighbouring keys evenly
	return &d.chains[(uint64(key.Title)*golden+uint64(key.Index))*golden>>d.shift]
}

func (d *directory) find(key Key) *Block {
	b := *d.chain(key)
	for b != nil && b.key != key {
		b = b.sameHash
	}
	return b
}

func (d *directory) add(b *Block) {
	first := d.chain(b.key)
	b.sameHash, *first, b.published = *first, b, true
}

func (d *directory) remove(b *Block) {
	link := d.chain(b.key)
	for *link != b {
		link = &(*link).sameHash
	}
	*link, b.sameHash, b.published = b.sameHash, nil, false
}
