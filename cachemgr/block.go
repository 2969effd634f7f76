package cachemgr

// A BlockIndex is a block's place in its title, from 0.
type BlockIndex int32

// A TitleID tells one version of one title from all others.
type TitleID uint64

// A Key names the contents of a block.
type Key struct {
	Title TitleID
	Index BlockIndex
}

type blockState uint8

const (
	empty  blockState = iota
	filled            // holds its title's bytes
	sent              // and a viewer has had them
)

// A Block is one counted buffer of the pool.
type Block struct {
	data      []byte
	holders   int32
	state     blockState
	published bool
	shelf     uint8 // where it idles; see shelfFor
	key       Key

	older, newer *Block // neighbours on its shelf
	sameHash     *Block
}

// Bytes returns the whole buffer. It is valid while the block is held.
func (b *Block) Bytes() []byte { return b.data }

// Hold adds a holder to a block that already has one, and returns the block.
func (b *Block) Hold() *Block {
	if b.holders <= 0 {
		panic("cachemgr: hold of a released block")
	}
	b.holders++
	return b
}

// MarkFilled records that the block's read has succeeded.
func (b *Block) MarkFilled() { b.state = filled }

// Filled reports whether the block holds its title's bytes.
func (b *Block) Filled() bool { return b.state != empty }

// MarkSent records that a viewer took the block, and reports whether that
// viewer is the first since the block was read.
func (b *Block) MarkSent() (first bool) {
	first = b.state == filled
	b.state = sent
	return first
}
