package blockstore

import (
	"errors"
	"fmt"
)

// Errors to test for with errors.Is. They arrive wrapped with the store's path.
var (
	ErrNotFound    = errors.New("not found")
	ErrExists      = errors.New("the name is taken")
	ErrFull        = errors.New("the store is full")
	ErrInUse       = errors.New("in use")
	ErrNotStore    = errors.New("not a Spindle store")
	ErrNewerFormat = errors.New("written by a newer version of Spindle")
	ErrDamaged     = errors.New("damaged")
	ErrNoDirectIO  = errors.New("the file system does not support direct I/O (O_DIRECT)")
	ErrHoldsData   = errors.New("already holds data")
)

var (
	errReadOnly = errors.New("opened read-only")
	errFinished = errors.New("the writer was already committed or aborted")
)

func damaged(format string, args ...any) error {
	return fmt.Errorf("%w: %s", ErrDamaged, fmt.Sprintf(format, args...))
}

func storeError(path string, err error) error {
	if err == nil {
		return nil
	}
	return fmt.Errorf("store %s: %w", path, err)
}

func (s *Store) objectError(name string, err error) error {
	if err == nil {
		return nil
	}
	return fmt.Errorf("store %s: %q: %w", s.path, name, err)
}
