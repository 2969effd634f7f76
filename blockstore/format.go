package blockstore

import (
	"bytes"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
)

const (
	// signatureBytes is how far from either end of a medium file systems,
	// partition tables and RAID keep their signatures.
	signatureBytes = 1 << 20
	// Format looks for data at this many places between the ends.
	probeCount = 32
)

// FormatOptions configures Format.
type FormatOptions struct {
	// SizeBytes is the store's size, at least 1 MiB. Zero means all of the device
	// or existing file, or for a growable store the least size.
	SizeBytes int64
	// Growable lets a store in a file grow on demand.
	Growable bool
	// Force overwrites existing data. A store that is open and a device that is
	// mounted are refused even so.
	Force bool
}

// Format creates an empty store on a block device or in a file, which it
// creates if need be. It returns ErrHoldsData rather than overwrite anything.
func Format(path string, options FormatOptions) error {
	if options.SizeBytes != 0 {
		if err := checkStoreSize(options.SizeBytes); err != nil {
			return storeError(path, err)
		}
	}
	created, err := createIfMissing(path)
	if err != nil {
		return storeError(path, err)
	}
	err = formatFile(path, options)
	switch {
	case created && err == nil:
		err = syncFolder(filepath.Dir(path))
	case created && !errors.Is(err, ErrInUse) && !errors.Is(err, ErrHoldsData):
		// Those two mean that another process got to the new file first.
		_ = os.Remove(path)
	}
	return storeError(path, err)
}

func checkStoreSize(sizeBytes int64) error {
	if sizeBytes < minStoreBytes || sizeBytes > maxStoreBytes {
		return fmt.Errorf("needs a size from 1 MiB to 512 TiB, not %d bytes", sizeBytes)
	}
	return nil
}

func createIfMissing(path string) (created bool, err error) {
	file, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o644)
	if errors.Is(err, fs.ErrExist) {
		return false, nil
	}
	if err != nil {
		return false, withoutPath(err)
	}
	return true, file.Close()
}

func formatFile(path string, options FormatOptions) error {
	device, err := openFileDevice(path, false)
	if err != nil {
		return err
	}
	defer device.Close()
	if !options.Force {
		if err := checkBlank(device); err != nil {
			return err
		}
	}
	sizeBytes, err := chooseSize(device, options)
	if err != nil {
		return err
	}
	// Growing comes first, so that a full host leaves the old contents alone.
	if err := device.Grow(sizeBytes); err != nil {
		return err
	}
	if err := formatDevice(device, sizeBytes, options.Growable); err != nil {
		return err
	}
	if !device.isBlock && device.Size() > sizeBytes {
		// The store is as good in a file that cannot shrink.
		_ = device.file.Truncate(sizeBytes)
	}
	return nil
}

func chooseSize(device *fileDevice, options FormatOptions) (int64, error) {
	sizeBytes := options.SizeBytes
	switch {
	case device.isBlock && options.Growable:
		return 0, errors.New("a store on a block device cannot be growable")
	case device.isBlock && sizeBytes > device.Size():
		return 0, fmt.Errorf("the device has %d bytes, fewer than the %d asked for", device.Size(), sizeBytes)
	case sizeBytes == 0 && options.Growable:
		sizeBytes = minStoreBytes
	case sizeBytes == 0:
		sizeBytes = device.Size()
	}
	return roundDown(sizeBytes, pageBytes), checkStoreSize(sizeBytes)
}

// checkBlank looks for anything but zeros at both ends and at places between.
func checkBlank(device *fileDevice) error {
	sizeBytes := device.Size()
	if sizeBytes == 0 {
		return nil
	}
	if sizeBytes < pageBytes {
		return fmt.Errorf("%w: a file of %d bytes", ErrHoldsData, sizeBytes)
	}
	window := newPages(min(signatureBytes, roundDown(sizeBytes, pageBytes)))
	lastOffset := roundDown(sizeBytes, pageBytes) - int64(len(window))
	offsets := []int64{0, lastOffset}
	for i := range int64(probeCount) {
		offsets = append(offsets, min(lastOffset, roundDown(device.skipHole(sizeBytes/probeCount*i), pageBytes)))
	}
	slices.Sort(offsets)
	for _, offset := range slices.Compact(offsets) {
		if err := device.ReadAt([][]byte{window}, offset); err != nil {
			return err
		}
		if offset == 0 && bytes.HasPrefix(window, []byte(magic)) {
			return fmt.Errorf("%w: a Spindle store", ErrHoldsData)
		}
		if err := checkZeros(window, offset); err != nil {
			return err
		}
	}
	return checkPartialPage(device)
}

// checkPartialPage checks the bytes after the last whole page. A direct read
// that reaches past the end stops short there.
func checkPartialPage(device *fileDevice) error {
	offset := roundDown(device.Size(), pageBytes)
	page := newPages(pageBytes)
	if n, err := device.file.ReadAt(page, offset); int64(n) < device.Size()-offset {
		return fmt.Errorf("read at byte %d: %w", offset, withoutPath(err))
	}
	return checkZeros(page, offset)
}

func checkZeros(data []byte, offset int64) error {
	if i := slices.IndexFunc(data, func(b byte) bool { return b != 0 }); i >= 0 {
		return fmt.Errorf("%w, at byte %d", ErrHoldsData, offset+int64(i))
	}
	return nil
}

func formatDevice(device Device, sizeBytes int64, growable bool) error {
	// The superblocks go first: an old store must not outlive any part of its log.
	// The other two wipe signatures that would invite a mount or a repair.
	end := roundDown(device.Size(), pageBytes)
	for _, wipe := range []span{{0, superblocksBytes}, {0, signatureBytes}, {end - signatureBytes, signatureBytes}} {
		if err := writeDurably(device, spans{wipe}, newPages(wipe.length), 0); err != nil {
			return err
		}
	}
	root := superblock{growable: growable, sizeBytes: sizeBytes}
	log, err := writeLog(device, root, spans{{superblocksBytes, logBytesFor(0)}}, newCatalogue(1))
	if err != nil {
		return err
	}
	return log.activate(device)
}
