package blockstore

import (
	"hash/crc32"
	"iter"

	"github.com/ncw/directio"
)

// BlockSize is the number of bytes that one checksum covers and one buffer holds.
const BlockSize = 128 << 10

// pageBytes is the unit of I/O and allocation. It suits 512-byte and 4K sectors.
const pageBytes = 4096

var castagnoli = crc32.MakeTable(crc32.Castagnoli)

func checksum(data []byte) uint32 { return crc32.Checksum(data, castagnoli) }

func roundDown(n, unit int64) int64 { return n / unit * unit }

func roundUp(n, unit int64) int64 { return roundDown(n+unit-1, unit) }

func blocksIn(sizeBytes int64) int64 { return roundUp(sizeBytes, BlockSize) / BlockSize }

// newPages returns a zeroed, aligned buffer of whole pages that holds sizeBytes.
func newPages(sizeBytes int64) []byte {
	return directio.AlignedBlock(int(roundUp(sizeBytes, pageBytes)))
}

// span is a run of whole pages on the device.
type span struct{ offset, length int64 }

func (s span) end() int64 { return s.offset + s.length }

// spans lays one sequence of bytes over several runs.
type spans []span

func (list spans) totalBytes() int64 {
	var total int64
	for _, s := range list {
		total += s.length
	}
	return total
}

// join appends more, merging runs that continue each other.
func (list spans) join(more ...span) spans {
	for _, s := range more {
		if last := len(list) - 1; last >= 0 && list[last].end() == s.offset {
			list[last].length += s.length
		} else {
			list = append(list, s)
		}
	}
	return list
}

// cut returns fresh lists of the first position bytes and of the rest.
func (list spans) cut(position int64) (head, rest spans) {
	for _, s := range list {
		headBytes := min(position, s.length)
		if headBytes > 0 {
			head = append(head, span{s.offset, headBytes})
		}
		if headBytes < s.length {
			rest = append(rest, span{s.offset + headBytes, s.length - headBytes})
		}
		position -= headBytes
	}
	return head, rest
}

// pieces yields the device offset of each part of data, were it laid at position.
func (list spans) pieces(data []byte, position int64) iter.Seq2[int64, []byte] {
	return func(yield func(int64, []byte) bool) {
		_, rest := list.cut(position)
		for i := 0; len(data) > 0; i++ {
			n := min(rest[i].length, int64(len(data)))
			if !yield(rest[i].offset, data[:n]) {
				return
			}
			data = data[n:]
		}
	}
}

func (list spans) read(device Device, data []byte, position int64) error {
	for offset, piece := range list.pieces(data, position) {
		if err := device.ReadAt([][]byte{piece}, offset); err != nil {
			return err
		}
	}
	return nil
}

func (list spans) write(device Device, data []byte, position int64) error {
	for offset, piece := range list.pieces(data, position) {
		if err := device.WriteAt(piece, offset); err != nil {
			return err
		}
	}
	return nil
}
