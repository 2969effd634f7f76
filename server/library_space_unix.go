//go:build unix

package server

import "golang.org/x/sys/unix"

// fileSystemFreeBytes returns what an ordinary user may still write beside the file at path.
func fileSystemFreeBytes(path string) (int64, error) {
	var stat unix.Statfs_t
	if err := unix.Statfs(path, &stat); err != nil {
		return 0, err
	}
	if stat.Blocks == 0 {
		return 0, unix.ENOTSUP // as from FUSE file systems that keep no count
	}
	return int64(stat.Bavail) * int64(stat.Bsize), nil //nolint:unconvert // the types differ by system
}
