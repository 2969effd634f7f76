package units

import (
	"errors"
	"flag"
	"testing"
	"time"
)

type value[T ~int64] interface {
	*T
	flag.Value
}

func checkReads[T ~int64, P value[T]](t *testing.T, accepted map[string]T, refused map[string]error) {
	t.Helper()
	for text, want := range accepted {
		var got T
		if err := P(&got).Set(text); err != nil || got != want {
			t.Errorf("%q: got %d, %v; want %d", text, got, err, want)
		}
	}
	for text, want := range refused {
		var got T
		if err := P(&got).Set(text); !errors.Is(err, want) || got != 0 {
			t.Errorf("%q: got %d, %v; want %v", text, got, err, want)
		}
	}
}

func TestSize(t *testing.T) {
	checkReads(t, map[string]Size{
		"256MiB": 256 << 20, "4G": 4e9, "1.5 gib": 3 << 29, "4096": 4096, "1,000,000": 1e6, "4.1MB": 4_100_000,
	}, map[string]error{
		"": errNotSize, "lots": errNotSize, "-1G": errNotSize, "1,5G": errNotSize, "4GG": errNotSize,
		"0": errNotPositive, "9EiB": errTooLarge, "99999999999999999999999": errTooLarge,
	})
}

func TestRate(t *testing.T) {
	checkReads(t, map[string]Rate{
		"1.5Mbps": 1.5e6, "1.5 Mb/s": 1.5e6, "1500k": 1.5e6, "1Gbit": 1e9, "1gbit/s": 1e9, "9600": 9600,
		"10MB/s": 80e6, "1MiB/s": 8 << 20, "2 kbytes/sec": 16e3,
	}, map[string]error{
		"fast": errNotRate, "1,5Mbps": errNotRate, "1Mbph": errNotRate, "0bps": errNotPositive, "2EB/s": errTooLarge,
	})
}

func TestDuration(t *testing.T) {
	const s = Duration(time.Second)
	checkReads(t, map[string]Duration{
		"90s": 90 * s, "90": 90 * s, "1.5": 3 * s / 2, "1h 30m": 5400 * s, "5 min": 300 * s, "2 Hours": 7200 * s,
		"1:30": 90 * s, "90:00": 5400 * s, "1:30:00": 5400 * s, "250ms": s / 4,
	}, map[string]error{
		"": errNotDuration, "soon": errNotDuration, "1:75": errNotDuration, "1 2s": errNotDuration,
		"0": errNotPositive, "-5s": errNotPositive,
	})
}

func TestWriting(t *testing.T) {
	for _, c := range []struct{ got, want string }{
		{Size(256 << 20).String(), "256MiB"},
		{Size(1_600_000).Rounded(), "1.5 MiB"},
		{Rate(1_500_000).String(), "1.5Mbps"},
		{Duration(5399600 * time.Millisecond).Clock(), "1:30:00"},
	} {
		if c.got != c.want {
			t.Errorf("got %q, want %q", c.got, c.want)
		}
	}
}

func checkRoundTrip[T ~int64, P value[T]](t *testing.T, text string) {
	t.Helper()
	var first, second T
	if P(&first).Set(text) != nil {
		return
	}
	written := P(&first).String()
	if err := P(&second).Set(written); err != nil || first <= 0 || second != first {
		t.Errorf("%q read as %d, written as %q, read again as %d, %v", text, first, written, second, err)
	}
}

func FuzzRoundTrip(f *testing.F) {
	for _, seed := range []string{"256MiB", "1.5Mbps", "10MB/s", "1:30:00", "1h 5 min", "9223372036854775807", "1,000.5k"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, text string) {
		checkRoundTrip[Size](t, text)
		checkRoundTrip[Rate](t, text)
		checkRoundTrip[Duration](t, text)
	})
}
