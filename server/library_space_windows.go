package server

import (
	"path/filepath"

	"golang.org/x/sys/windows"
)

// fileSystemFreeBytes returns what this user may still write beside the file at path.
func fileSystemFreeBytes(path string) (int64, error) {
	folder, err := windows.UTF16PtrFromString(filepath.Dir(path))
	if err != nil {
		return 0, err
	}
	var freeBytes uint64
	err = windows.GetDiskFreeSpaceEx(folder, &freeBytes, nil, nil)
	return int64(freeBytes), err
}
