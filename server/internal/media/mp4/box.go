package mp4

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"iter"

	gomp4 "github.com/abema/go-mp4"
)

const (
	headerBytes     = 8
	longHeaderBytes = 16
)

// A boxHeader begins every box.
type boxHeader struct {
	name        string
	headerBytes int
	sizeBytes   int64 // with the header; farthest if the box runs to the end
}

func parseHeader(data []byte) (header boxHeader, ok bool) {
	if len(data) < headerBytes {
		return header, false
	}
	header = boxHeader{string(data[4:8]), headerBytes, int64(binary.BigEndian.Uint32(data))}
	switch {
	case header.sizeBytes == 0:
		header.sizeBytes = farthest
	case header.sizeBytes == 1 && len(data) >= longHeaderBytes:
		header.headerBytes = longHeaderBytes
		header.sizeBytes = int64(min(binary.BigEndian.Uint64(data[headerBytes:]), farthest))
	}
	return header, header.sizeBytes >= int64(header.headerBytes)
}

// A box lies in memory, and shares it with its parent.
type box struct {
	name        string
	whole, body []byte
}

// boxes yields the boxes in data. As in players, one that overruns its parent
// ends with it, and what is no box ends the list.
func boxes(data []byte) iter.Seq[box] {
	return func(yield func(box) bool) {
		for rest := data; ; {
			header, ok := parseHeader(rest)
			if !ok {
				return
			}
			whole := rest[:min(header.sizeBytes, int64(len(rest)))]
			if !yield(box{header.name, whole, whole[header.headerBytes:]}) {
				return
			}
			rest = rest[len(whole):]
		}
	}
}

// find returns the body of the first box on a path, or nil.
func find(data []byte, path ...string) []byte {
	for _, name := range path {
		var body []byte
		for child := range boxes(data) {
			if child.name == name {
				body = child.body
				break
			}
		}
		data = body
	}
	return data
}

// unmarshal decodes a box of fixed layout. Tables never come this way: they are
// read in place, since the library would build each in memory by reflection.
func unmarshal(body []byte, into gomp4.IBox) error {
	if _, err := gomp4.Unmarshal(bytes.NewReader(body), uint64(len(body)), into, gomp4.Context{}); err != nil {
		return fmt.Errorf("%w: box %s is missing or malformed", ErrDamaged, into.GetType())
	}
	return nil
}

// A cursor reads big-endian fields. Past the end it gives zeros and sets short.
type cursor struct {
	data  []byte
	short bool
}

func (c *cursor) take(sizeBytes int) []byte {
	if sizeBytes > len(c.data) {
		c.data, c.short = nil, true
		return nil
	}
	taken := c.data[:sizeBytes]
	c.data = c.data[sizeBytes:]
	return taken
}

func (c *cursor) uint(sizeBytes int) (value uint64) {
	for _, b := range c.take(sizeBytes) {
		value = value<<8 | uint64(b)
	}
	return value
}

func (c *cursor) uint32() uint32 { return uint32(c.uint(4)) }

// versionAndFlags reads the start of a full box.
func (c *cursor) versionAndFlags() (version uint8, flags uint32) {
	return uint8(c.uint(1)), uint32(c.uint(3))
}

// rows returns a cursor over the table in a full box, which is as long as its
// count says or as the box can hold, whichever is less.
func rows(body []byte, rowBytes int) cursor {
	c := cursor{data: body}
	c.take(4)
	count := int(min(c.uint(4), uint64(len(c.data)/rowBytes)))
	return cursor{data: c.data[:count*rowBytes]}
}

func (c *cursor) more() bool { return len(c.data) > 0 }

func makeBox(name string, parts ...[]byte) []byte {
	sizeBytes := headerBytes
	for _, part := range parts {
		sizeBytes += len(part)
	}
	data := append(appendWords(make([]byte, 0, sizeBytes), uint32(sizeBytes)), name...)
	for _, part := range parts {
		data = append(data, part...)
	}
	return data
}

func appendWords(data []byte, values ...uint32) []byte {
	for _, value := range values {
		data = binary.BigEndian.AppendUint32(data, value)
	}
	return data
}

func words(values ...uint32) []byte { return appendWords(nil, values...) }
