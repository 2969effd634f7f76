package server

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"slices"
	"sync"
	"testing"
	"testing/iotest"

	"github.com/spindle-vod/spindle/blockstore"
	"github.com/spindle-vod/spindle/server/internal/media"
)

func TestAddPicksTheStoresWithMostRoom(t *testing.T) {
	rig := newLibraryRig(t, 8, 12, 10)
	if got := rig.add("a", opaqueBytes(1, 5<<20), AddOptions{Copies: 2}).stores; !slices.Equal(got, []int{1, 2}) {
		t.Errorf("placed on %v", got)
	}
	if got := rig.add("a", opaqueBytes(2, 1000), AddOptions{Replace: true}).stores; !slices.Equal(got, []int{0}) {
		t.Errorf("replaced on %v", got)
	}
	if rig.holds(1, "a") || rig.holds(2, "a") {
		t.Error("the old version was left behind")
	}
}

func TestSniffJudgesByTheContainerAlone(t *testing.T) {
	if err := Sniff(bytes.NewReader(opaqueBytes(1, 2*sniffBytes))); !errors.Is(err, ErrNotVideo) {
		t.Errorf("a long file of noise: %v", err)
	}
	// An MPEG-1 pack with one packet of padding.
	pack := append([]byte{0, 0, 1, 0xba, 0x21, 0, 1, 0, 1, 0x80, 0x1b, 0x91, 0, 0, 1, 0xbe, 8, 0}, bytes.Repeat([]byte{0xff}, 2048)...)
	if err := Sniff(bytes.NewReader(bytes.Repeat(pack, 1024))); err != nil {
		t.Errorf("a stream whose video may yet come: %v", err)
	}
	if err := Sniff(bytes.NewReader(bytes.Repeat(pack, 8))); !errors.Is(err, ErrNotVideo) {
		t.Errorf("a stream that ends without video: %v", err)
	}
}

// cancellingReader cancels a context when it is reached.
type cancellingReader struct{ cancel context.CancelFunc }

func (r cancellingReader) Read([]byte) (int, error) {
	r.cancel()
	return 0, io.EOF
}

func TestFailedAddLeavesNothing(t *testing.T) {
	rig := newLibraryRig(t, 16, 8)
	old, data := opaqueBytes(1, 1000), opaqueBytes(2, 2<<20)
	rig.add("a", old, AddOptions{Copies: 2})
	before := rig.Stores()
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	read := func() io.Reader { return bytes.NewReader(data) }
	large := opaqueBytes(3, 10<<20)

	for _, c := range []struct {
		name                     string
		r                        io.Reader
		sizeBytes, bitsPerSecond int64
		want                     error
	}{
		{"not video", read(), 0, 0, ErrNotVideo},
		{"empty", bytes.NewReader(nil), 0, 1e6, ErrEmpty},
		{"too slow", read(), 0, 1, media.ErrTooLong},
		{"read fails", io.MultiReader(read(), iotest.ErrReader(io.ErrUnexpectedEOF)), 0, 1e6, io.ErrUnexpectedEOF},
		{"cut short", read(), 2<<20 + 1, 1e6, ErrBadSource},
		{"grown", read(), 2<<20 - 1, 1e6, ErrBadSource},
		{"one store too small", bytes.NewReader(large), 10 << 20, 1e6, blockstore.ErrFull},
		{"one store fills up", bytes.NewReader(large), 0, 1e6, blockstore.ErrFull},
		{"cancelled", io.MultiReader(read(), cancellingReader{cancel}, read()), 0, 1e6, context.Canceled},
	} {
		_, err := rig.Add(ctx, "a", c.r, AddOptions{SizeBytes: c.sizeBytes, BitsPerSecond: c.bitsPerSecond, Copies: 2, Replace: true})
		sourceIsFine := errors.Is(err, blockstore.ErrFull) || errors.Is(err, context.Canceled)
		if !errors.Is(err, c.want) || errors.Is(err, ErrBadSource) == sourceIsFine {
			t.Errorf("%s: got %v, want %v", c.name, err, c.want)
		}
		if after := rig.Stores(); !slices.Equal(after, before) {
			t.Errorf("%s: the stores went from %+v to %+v", c.name, before, after)
		}
		rig.want("a", old)
	}
}

func TestAddWhenTheSecondCommitFails(t *testing.T) {
	old, data := opaqueBytes(1, 1000), opaqueBytes(2, 1000)
	t.Run("a new title is taken back", func(t *testing.T) {
		rig := newLibraryRig(t, 12, 8)
		rig.devices[1].broken.Store(true)
		if err := rig.try("a", data, AddOptions{Copies: 2}); !errors.Is(err, errSyncFault) {
			t.Errorf("got %v", err)
		}
		if rig.reopen(rig.paths...); len(rig.Titles()) != 0 {
			t.Error("a copy was left behind")
		}
	})
	t.Run("the only old copy is replaced last", func(t *testing.T) {
		rig := newLibraryRig(t, 12, 8)
		rig.add("a", old, AddOptions{})
		rig.devices[1].broken.Store(true)
		if err := rig.try("a", data, AddOptions{Copies: 2, Replace: true}); !errors.Is(err, errSyncFault) {
			t.Errorf("got %v", err)
		}
		rig.want("a", old)
	})
	t.Run("a replacement that has happened stays", func(t *testing.T) {
		rig := newLibraryRig(t, 12, 8)
		rig.add("a", old, AddOptions{Copies: 2})
		rig.devices[1].broken.Store(true)
		if err := rig.try("a", data, AddOptions{Copies: 2, Replace: true}); !errors.Is(err, errSyncFault) {
			t.Errorf("got %v", err)
		}
		rig.want("a", data)
		rig.reopen(rig.paths...)
		rig.want("a", data)
	})
}

func TestConcurrentAddsOfOneNameHaveOneWinner(t *testing.T) {
	const adders, names = 12, 3
	rig := newLibraryRig(t, 16, 16)
	var errs [adders]error
	var group sync.WaitGroup
	for i := range adders {
		group.Go(func() { errs[i] = rig.try(fmt.Sprint(i%names), opaqueBytes(byte(i), 200_000), AddOptions{}) })
	}
	group.Wait()
	winners := 0
	for i, err := range errs {
		if err == nil {
			winners++
			rig.want(fmt.Sprint(i%names), opaqueBytes(byte(i), 200_000))
		} else if !errors.Is(err, ErrNameTaken) {
			t.Error(err)
		}
	}
	if objects := len(rig.stores[0].List()) + len(rig.stores[1].List()); winners != names || objects != names {
		t.Errorf("%d winners and %d objects for %d names", winners, objects, names)
	}
}
