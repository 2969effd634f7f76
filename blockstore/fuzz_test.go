package blockstore

import (
	"bytes"
	"errors"
	"io"
	"reflect"
	"testing"
)

// The fuzzers repair checksums, or no input would get past them.

// checkOpensOrRefuses wants a clear refusal, or a store that can be read and changed.
func checkOpensOrRefuses(t *testing.T, device *memDevice) {
	s, err := load("fuzzed", device, false)
	if errors.Is(err, ErrDamaged) || errors.Is(err, ErrNewerFormat) || errors.Is(err, ErrNotStore) {
		return
	}
	must(t, err)
	for _, info := range s.List() {
		o, err := s.Acquire(info.Name)
		if err == nil {
			_, annexError := o.Annex()
			_, readError := io.Copy(io.Discard, o.NewReader())
			err = errors.Join(annexError, readError)
			o.Close()
		}
		if !errors.Is(err, ErrDamaged) {
			must(t, err)
		}
		if err := s.Remove(info.Name); !errors.Is(err, ErrFull) {
			must(t, err)
		}
	}
}

func FuzzSuperblock(f *testing.F) {
	golden := buildGolden(f)
	f.Add(golden.image[:100])
	f.Fuzz(func(t *testing.T, head []byte) {
		_, _ = decodeSuperblock(head) // any length
		device := golden.clone()
		copy(device.image[:pageBytes], head)
		resealSuperblock(device.image)
		copy(device.image[pageBytes:], device.image[:pageBytes])
		checkOpensOrRefuses(t, device)
	})
}

func FuzzCheckpoint(f *testing.F) {
	golden := buildGolden(f)
	root := mustLoad(f, golden).log.root
	f.Add(golden.image[root.logFirst.offset:][:root.checkpointBytes], uint8(1))
	f.Fuzz(func(t *testing.T, checkpoint []byte, spanCount uint8) {
		device, root := golden.clone(), root
		n := copy(device.image[root.logFirst.offset:root.logFirst.end()], checkpoint)
		root.logSpanCount, root.checkpointBytes, root.checkpointSum = int64(spanCount), int64(n), checksum(checkpoint[:n])
		must(t, root.writeAt(device, 0, pageBytes))
		checkOpensOrRefuses(t, device)
	})
}

func FuzzJournal(f *testing.F) {
	golden := buildGolden(f)
	s := mustLoad(f, golden)
	f.Add(s.catalogue.appendEntries(encodeRemove("empty")), []byte{})
	f.Add(encodeSetting("key", nil), bytes.Repeat([]byte{0xff}, 12))
	f.Fuzz(func(t *testing.T, entries, tornRecord []byte) {
		device, log := golden.clone(), *s.log
		must(t, log.append(device, entries[:min(len(entries), minJournalBytes/2)]))
		torn := newPages(pageBytes)
		le.PutUint64(torn, log.root.logSalt)
		copy(torn[8:], tornRecord)
		must(t, log.spans.write(device, torn, log.tail))
		checkOpensOrRefuses(t, device)
	})
}

// FuzzEntries needs no device, and so tries far more inputs than the others.
func FuzzEntries(f *testing.F) {
	f.Add(mustLoad(f, buildGolden(f)).catalogue.appendEntries(encodeRemove("empty")))
	f.Fuzz(func(t *testing.T, entries []byte) {
		first, second := newCatalogue(1), newCatalogue(1)
		if first.replay(entries) != nil {
			return
		}
		checkpoint := first.appendEntries(nil)
		must(t, second.replay(checkpoint))
		if int64(len(checkpoint)) != first.encodedBytes || !reflect.DeepEqual(first.objects, second.objects) {
			t.Error("a checkpoint does not give back its catalogue")
		}
	})
}
