package cachemgr

import (
	"math"
	"math/bits"
)

// Worth is how many reads per second keeping a block is expected to save.
type Worth float32

const shelfCount = 64

// shelves orders idle blocks for eviction in constant time: by worth, in steps
// of a third of an octave or less, and on one shelf by the time of release.
type shelves struct {
	shelf    [shelfCount]shelf
	occupied uint64 // one bit per shelf
	total    int
}

type shelf struct {
	oldest, newest *Block
	count          int
}

// shelfFor reads a logarithm off the float's exponent and first two fraction
// bits. The shelves span a read every four hours to four a second.
func shelfFor(worth Worth) uint8 {
	const lowest = (127 - 14) << 2
	step := int(math.Float32bits(float32(max(worth, 0)))>>21) - lowest
	return uint8(min(max(step, 0), shelfCount-1))
}

func (s *shelves) add(b *Block) {
	on := &s.shelf[b.shelf]
	b.older, b.newer = on.newest, nil
	if on.newest != nil {
		on.newest.newer = b
	} else {
		on.oldest = b
	}
	on.newest = b
	on.count++
	s.total++
	s.occupied |= 1 << b.shelf
}

func (s *shelves) remove(b *Block) {
	on := &s.shelf[b.shelf]
	if b.older != nil {
		b.older.newer = b.newer
	} else {
		on.oldest = b.newer
	}
	if b.newer != nil {
		b.newer.older = b.older
	} else {
		on.newest = b.older
	}
	s.total--
	if on.count--; on.count == 0 {
		s.occupied &^= 1 << b.shelf
	}
}

func (s *shelves) cheapest() *Block {
	if s.occupied == 0 {
		return nil
	}
	return s.shelf[bits.TrailingZeros64(s.occupied)].oldest
}

func (s *shelves) countAbove(shelf uint8) (count int) {
	for i := int(shelf) + 1; i < shelfCount; i++ {
		count += s.shelf[i].count
	}
	return count
}
