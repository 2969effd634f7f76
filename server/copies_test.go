package server

import (
	"bytes"
	"errors"
	"io"
	"sync/atomic"
	"testing"
	"time"

	"github.com/spindle-vod/spindle/blockstore"
)

// A faultyDevice applies a fault, once one is set, to what it has read.
type faultyDevice struct {
	blockstore.Device
	fault atomic.Pointer[func(buffers [][]byte) error]
}

func (d *faultyDevice) ReadAt(buffers [][]byte, offset int64) error {
	err := d.Device.ReadAt(buffers, offset)
	if fault := d.fault.Load(); fault != nil && err == nil {
		return (*fault)(buffers)
	}
	return err
}

func newFaultyFixture(t *testing.T, stores int) (*fixture, []*faultyDevice) {
	var devices []*faultyDevice
	wrap := func(device blockstore.Device) blockstore.Device {
		devices = append(devices, &faultyDevice{Device: device})
		return devices[len(devices)-1]
	}
	return newFixture(t, stores, LibraryOptions{WrapDevice: wrap}, Options{Policy: PolicyPSIC}), devices
}

var faults = map[string]func([][]byte) error{
	"flipped bit": func(buffers [][]byte) error { buffers[0][100] ^= 1; return nil },
	"I/O error":   func([][]byte) error { return errors.New("input/output error") },
}

func TestAViewerMovesToTheOtherCopy(t *testing.T) {
	t.Parallel()
	for name, fault := range faults {
		f, devices := newFaultyFixture(t, 2)
		want := f.add(t, "film", 4<<20, time.Second)
		stream := f.open(t, "film") // on the first store, as both have the same room
		devices[0].fault.Store(&fault)
		if got, err := io.ReadAll(stream); err != nil || !bytes.Equal(got, want) {
			t.Errorf("%s: %d bytes, %v", name, len(got), err)
		}
		if stats, _ := f.engine.Stats(); stats.Moved != 1 {
			t.Errorf("%s: %d feeds moved, want 1", name, stats.Moved)
		}
	}
}

func TestDamagedBytesAreNeverSent(t *testing.T) {
	t.Parallel()
	for name, fault := range faults {
		f, devices := newFaultyFixture(t, 1)
		want := f.add(t, "film", 4<<20, time.Second)
		stream := f.open(t, "film")
		devices[0].fault.Store(&fault)
		if got, err := io.ReadAll(stream); err == nil || !bytes.HasPrefix(want, got) {
			t.Errorf("%s: %d bytes, %v", name, len(got), err)
		}
		eventually(t, "everything is given back", f.holdsNothing)
	}
}

func TestADiskThatHangsDoesNotKeepATitleFromOpening(t *testing.T) {
	t.Parallel()
	for hung := range 2 {
		f, devices := newFaultyFixture(t, 2)
		want := f.add(t, "film", 1<<20, 200*time.Millisecond)
		hang := func([][]byte) error { <-t.Context().Done(); return t.Context().Err() }
		devices[hung].fault.Store(&hang)
		if got, err := io.ReadAll(f.open(t, "film")); err != nil || !bytes.Equal(got, want) {
			t.Errorf("with disk %d hung: %d bytes, %v", hung, len(got), err)
		}
	}
}

func TestATitleWhoseOnlyDiskHangsIsRefused(t *testing.T) {
	t.Parallel()
	f, devices := newFaultyFixture(t, 1)
	f.add(t, "film", 1<<20, time.Second)
	hang := func([][]byte) error { <-t.Context().Done(); return t.Context().Err() }
	devices[0].fault.Store(&hang)
	var refusal *Refusal
	if _, err := f.Open(t.Context(), "film", OpenOptions{}); !errors.As(err, &refusal) {
		t.Errorf("got %v, want a refusal", err)
	}
}
