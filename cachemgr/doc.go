// Package cachemgr owns all video memory: one aligned slab, cut into counted
// blocks that move by pointer.
//
// A [Block] leaves the [Pool] to be read into, is held by a feed's [Window]
// (the interval buffer), perhaps by a title's [Prefix], and by whoever is
// sending it. When its last holder lets go it returns to the free list or, if
// it was published, idles with its contents until the pool needs it.
//
// Invariants:
//
//   - Every block is held, idle or free, and only one of these.
//   - A held block is never reused. An idle one may be at any time, so no
//     promise rests on it until it is held again.
//   - Nothing allocates per block.
//
// Under the build tag "invariants", freed blocks are overwritten, so that a
// use after release shows as wrong bytes.
//
// The package reads no clock and does no I/O. Nothing in it is safe for
// concurrent use, except reading and filling the bytes of a held block.
package cachemgr
