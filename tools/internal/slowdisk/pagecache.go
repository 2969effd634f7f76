//go:build linux

package main

import (
	"sync"

	lru "github.com/hashicorp/golang-lru/v2"
)

// pageBytes is the read-ahead of a well-tuned kernel.
const pageBytes = 1 << 20

// A pageCache remembers which pages would be in memory. It holds no bytes.
type pageCache struct {
	disk     *arm
	capacity int
	pages    *lru.Cache[int64, *sync.Once]
}

func newPageCache(disk *arm, pages int) *pageCache {
	cache, _ := lru.New[int64, *sync.Once](max(pages, 1)) // it fails only for a size below 1
	return &pageCache{disk: disk, capacity: max(pages, 0), pages: cache}
}

func (c *pageCache) read(offsetBytes, lengthBytes int64) {
	for page := offsetBytes / pageBytes; page*pageBytes < offsetBytes+lengthBytes; page++ {
		loaded := new(sync.Once)
		if cached, ok, _ := c.pages.PeekOrAdd(page, loaded); ok {
			loaded = cached
			c.pages.Get(page) // it was used
		}
		loaded.Do(func() { c.disk.read(page*pageBytes, pageBytes) })
	}
}
