package cachemgr

import "golang.org/x/sys/unix"

// The slab lies outside the Go heap. Inside it, the collector would let
// garbage grow as large as the slab before it ran.
func allocateSlab(size int) ([]byte, error) {
	slab, err := unix.Mmap(-1, 0, size, unix.PROT_READ|unix.PROT_WRITE, unix.MAP_ANON|unix.MAP_PRIVATE)
	if err == nil {
		// Huge pages make pinning for direct I/O cheaper; without them it still works.
		_ = unix.Madvise(slab, unix.MADV_HUGEPAGE)
	}
	return slab, err
}

func freeSlab(slab []byte) { _ = unix.Munmap(slab) }
