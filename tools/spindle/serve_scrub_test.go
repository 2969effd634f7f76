package main

import (
	"testing"
	"time"
)

func TestScrubIntervals(t *testing.T) {
	for text, want := range map[string]time.Duration{
		"off": -1, "7d": 7 * scrubDay, "1.5 days": 36 * time.Hour, "30 seconds": 30 * time.Second, "12h": 12 * time.Hour,
		"0": 0, "0d": 0, "-1d": 0, "nand": 0, "1e9d": 0, "7dx": 0, "": 0,
	} {
		var got scrubInterval
		if err := got.Set(text); time.Duration(got) != want || (err != nil) != (want == 0) {
			t.Errorf("%q: got %v, %v; want %v", text, time.Duration(got), err, want)
		}
	}
}
