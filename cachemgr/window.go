package cachemgr

// A Window holds consecutive blocks of one title, from its tail up to its head.
// Blocks enter at the head and leave at the tail: it is a feed's interval buffer.
// It takes over the hold of a block that is pushed, and passes it on with one
// that is popped.
type Window struct {
	ring       []*Block // a power of two long, indexed by block index
	tail, head BlockIndex
}

// NewWindow returns an empty window whose first block will be first.
func NewWindow(first BlockIndex) Window { return Window{tail: first, head: first} }

// Tail returns the index of the oldest block.
func (w *Window) Tail() BlockIndex { return w.tail }

// Head returns the index after the newest block.
func (w *Window) Head() BlockIndex { return w.head }

// At returns a block between tail and head.
func (w *Window) At(index BlockIndex) *Block {
	if index < w.tail || index >= w.head {
		panic("cachemgr: block outside the window")
	}
	return w.ring[int(index)&(len(w.ring)-1)]
}

// Push adds a block at the head.
func (w *Window) Push(b *Block) {
	if int(w.head-w.tail) == len(w.ring) {
		ring := make([]*Block, max(16, 2*len(w.ring)))
		for i := w.tail; i < w.head; i++ {
			ring[int(i)&(len(ring)-1)] = w.At(i)
		}
		w.ring = ring
	}
	w.ring[int(w.head)&(len(w.ring)-1)] = b
	w.head++
}

// PopTail removes the oldest block.
func (w *Window) PopTail() *Block {
	b := w.At(w.tail)
	w.tail++
	return b
}

// PopHead removes the newest block.
func (w *Window) PopHead() *Block {
	b := w.At(w.head - 1)
	w.head--
	return b
}
