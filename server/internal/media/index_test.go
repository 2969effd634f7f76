package media

import (
	"errors"
	"math"
	"reflect"
	"slices"
	"testing"
	"time"
)

func TestConstantRate(t *testing.T) {
	const bytesPerSecond = 1 << 30
	index := ConstantRate(bytesPerSecond*86400, 8*bytesPerSecond)
	wantDuration(t, index, 24*time.Hour, 0)
	for at, want := range map[time.Duration]int64{-second: 0, 0: 0, 1: 2, time.Hour: 3600 * bytesPerSecond, math.MaxInt64: index.SizeBytes} {
		if got := index.BytesBy(at); got != want {
			t.Errorf("BytesBy(%v) = %d, want %d", at, got, want)
		}
	}
	if got, want := index.KeyFrameAt(second), (KeyFrame{second, bytesPerSecond}); got != want {
		t.Errorf("KeyFrameAt(1s) = %+v, want %+v", got, want)
	}
	for _, extreme := range []*Index{index, ConstantRate(0, 1), ConstantRate(1, 0), ConstantRate(1, math.MaxInt64), ConstantRate(math.MaxInt64, 1)} {
		checkInvariants(t, extreme)
	}
}

// Stores hold these bytes, so they must parse for ever.
const goldenIndex = "SPIX\x01" +
	"\x01\x14" + "\xe8\x07" + "\x80\xc6\x86\x8f\x01" + "\x0cmpeg1-system" +
	"\x02\x08" + "\x02" + "\x00\x0c" + "\xc0\x9a\x0c\xd8\x04" +
	"\x03\x09" + "\x80\xc2\xd7\x2f" + "\x03" + "\x64\x00\xbc\x05" +
	"\x00\x00"

func TestGoldenEncoding(t *testing.T) {
	want := &Index{
		Container: MPEG1System, SizeBytes: 1000, Duration: 300 * time.Millisecond,
		needBytes: []int64{100, 100, 800}, step: 100 * time.Millisecond,
		keyFrames: []KeyFrame{{0, 12}, {200 * time.Millisecond, 612}},
	}
	if got, err := ParseIndex([]byte(goldenIndex)); err != nil || !reflect.DeepEqual(got, want) {
		t.Errorf("parsed %+v, %v", got, err)
	}
	if got, err := want.MarshalBinary(); err != nil || string(got) != goldenIndex {
		t.Errorf("encoded %q, %v", got, err)
	}
}

func TestParseIndexAndTheFuture(t *testing.T) {
	open := []byte(goldenIndex[:len(goldenIndex)-2])
	for name, test := range map[string]struct {
		data []byte
		want error
	}{
		"optional section": {slices.Concat(open, []byte("\x40\x02hi\x00\x00")), nil},
		"required section": {slices.Concat(open, []byte("\x05\x02hi\x00\x00")), ErrNewerIndex},
		"newer version":    {[]byte("SPIX\x02"), ErrNewerIndex},
		"repeated section": {slices.Concat(open, []byte("\x02\x01\x00\x00\x00")), ErrBadIndex},
		"trailing bytes":   {[]byte(goldenIndex + "x"), ErrBadIndex},
	} {
		if _, err := ParseIndex(test.data); !errors.Is(err, test.want) {
			t.Errorf("%s: got %v, want %v", name, err, test.want)
		}
	}
}

func TestTruncatedIndexIsRefused(t *testing.T) {
	for size := range len(goldenIndex) {
		if _, err := ParseIndex([]byte(goldenIndex[:size])); !errors.Is(err, ErrBadIndex) {
			t.Errorf("%d bytes: got %v", size, err)
		}
	}
}

func FuzzParseIndex(f *testing.F) {
	f.Add([]byte(goldenIndex))
	f.Add([]byte(goldenIndex[:len(goldenIndex)-2] + "\x04\x01\x09" + "\x06\x05\x01\x03vp9" + "\x08\x06\x05\x0c\x01T\x01P" + "\x00\x00"))
	f.Fuzz(func(t *testing.T, data []byte) {
		if index, err := ParseIndex(data); err == nil {
			checkInvariants(t, index)
			if _, err := preambleAt(index.layout, index.SizeBytes); err != nil && !errors.Is(err, ErrBadIndex) {
				t.Fatal(err)
			}
		}
	})
}
