package blockstore

import (
	"bytes"
	"compress/gzip"
	"errors"
	"flag"
	"fmt"
	"io"
	"os"
	"strings"
	"testing"
)

var update = flag.Bool("update", false, "write the golden store of the current format version")

const goldenPath = "testdata/version1.store.gz"

func goldenContents() contents {
	return contents{
		"empty":           {},
		"in checkpoint":   bytes.Repeat([]byte("0123456789abc"), 21_000),
		"films/Amélie":    []byte("replaced in the journal"),
		"cache/evictable": bytes.Repeat([]byte("xyz"), 2000),
	}
}

// buildGolden uses every kind of entry, in the checkpoint and in the journal.
func buildGolden(t fataler) *memDevice {
	device, want := newMemDevice(t, 2<<20, false), goldenContents()
	s := mustLoad(t, device)
	must(t, errors.Join(
		add(s, "in checkpoint", want["in checkpoint"]),
		add(s, "films/Amélie", []byte("first")),
		add(s, "removed", []byte("gone")),
		s.SetSetting("profile", []byte("old")),
		forceCheckpoint(s),
		add(s, "films/Amélie", want["films/Amélie"]),
		s.Remove("removed"),
		s.SetSetting("profile", []byte("new")),
		add(s, "empty", nil),
		addWith(s, "cache/evictable", want["cache/evictable"], CreateOptions{Evictable: true}),
		s.Close(),
	))
	return device
}

func TestGoldenStoreOfVersion1(t *testing.T) {
	if *update {
		var packed bytes.Buffer
		w := gzip.NewWriter(&packed)
		_, err := w.Write(buildGolden(t).image)
		must(t, errors.Join(err, w.Close(), os.WriteFile(goldenPath, packed.Bytes(), 0o644)))
	}
	packed, err := os.ReadFile(goldenPath)
	must(t, err)
	r, err := gzip.NewReader(bytes.NewReader(packed))
	must(t, err)
	image, err := io.ReadAll(r)
	must(t, err)

	s := mustLoad(t, &memDevice{image: image})
	must(t, goldenContents().check(s))
	if info, _ := s.Stat("cache/evictable"); !info.Evictable || info.ID != 6 {
		t.Errorf("got %+v, want evictable object 6", info)
	}
	if got := string(s.Setting("profile")); got != "new" {
		t.Errorf("the setting is %q", got)
	}
}

func TestBitFlipsAreCaught(t *testing.T) {
	device, want := buildGolden(t), goldenContents()
	s := mustLoad(t, device)
	regions := map[string]span{"checkpoint": {s.log.spans[0].offset, s.log.root.checkpointBytes}}
	// The last record is the empty one of Close, whose loss loses nothing.
	for at := roundUp(s.log.root.checkpointBytes, pageBytes); at < s.log.tail-pageBytes; at += pageBytes {
		offset := s.log.spans[0].offset + at
		regions[fmt.Sprint("the record at ", at)] = span{offset, recordHeaderBytes + int64(le.Uint32(device.image[offset+12:]))}
	}
	for name, put := range s.catalogue.objects {
		if o := put.object; o.info.SizeBytes > 0 {
			regions["data of "+name] = span{o.data[0].offset, o.info.SizeBytes}
			regions["trailer of "+name] = span{o.trailer[0].offset, tableBytesFor(o.info.SizeBytes) + o.annexBytes}
		}
	}
	for name, region := range regions {
		for offset := region.end() - 1; offset >= region.offset; offset -= 1 + (offset-region.offset)/20 {
			device.image[offset] ^= 1 << (offset % 8)
			s, err := load("flipped", device, true)
			if err == nil {
				err = want.check(s)
			}
			if !errors.Is(err, ErrDamaged) {
				t.Fatalf("flip in byte %d of %s: got %v", offset-region.offset, name, err)
			}
			device.image[offset] ^= 1 << (offset % 8)
		}
	}
}

func TestEitherSuperblockIsEnoughAndRepairsTheOther(t *testing.T) {
	golden := buildGolden(t)
	for _, offset := range []int{0, 8, 100, pageBytes, pageBytes + 8} {
		device := golden.clone()
		device.image[offset] ^= 0x40
		must(t, goldenContents().check(mustLoad(t, device)))
		if !bytes.Equal(device.image, golden.image) {
			t.Errorf("damage at byte %d was not repaired", offset)
		}
	}
}

func resealSuperblock(page []byte) {
	le.PutUint32(page[superblockSumAt:], checksum(page[:superblockSumAt]))
}

func TestSuperblockErrorsDiffer(t *testing.T) {
	for want, spoil := range map[error]func(page []byte){
		ErrNotStore:    func(page []byte) { page[0]++ },
		ErrDamaged:     func(page []byte) { page[8]++ },
		ErrNewerFormat: func(page []byte) { page[8]++; resealSuperblock(page) },
	} {
		device := newMemDevice(t, minStoreBytes, false)
		spoil(device.image)
		spoil(device.image[pageBytes:])
		if _, err := load("spoiled", device, true); !errors.Is(err, want) {
			t.Errorf("got %v, want %v", err, want)
		}
	}
}

func TestTruncationIsReported(t *testing.T) {
	for _, sizeBytes := range []int64{pageBytes, minStoreBytes / 2, 2 << 20} {
		device := newMemDevice(t, minStoreBytes, true)
		must(t, add(mustLoad(t, device), "a", randomBytes(1, 3<<20)))
		device.image = device.image[:sizeBytes]
		if _, err := load("short", device, true); !errors.Is(err, ErrDamaged) || !strings.Contains(err.Error(), "truncated") {
			t.Errorf("cut to %d bytes: got %v", sizeBytes, err)
		}
	}
}

func TestEntriesCanBeExtended(t *testing.T) {
	device := newMemDevice(t, minStoreBytes, false)
	s := mustLoad(t, device)
	body := encodePut(Info{ID: 1, Name: "a"}, placement{})[entryHeaderBytes:]
	extended := encodeEntry(entryPut, append(body, "a later field"...))
	must(t, s.log.append(device, extended))
	must(t, forceCheckpoint(mustLoad(t, device)))
	s = mustLoad(t, device)
	if !bytes.Equal(s.catalogue.objects["a"].encoded, extended) {
		t.Error("a checkpoint dropped the unknown field")
	}
	must(t, s.log.append(device, encodeEntry(99, nil)))
	if _, err := load("newer", device, true); !errors.Is(err, ErrNewerFormat) {
		t.Errorf("an unknown kind of entry: got %v", err)
	}
}
