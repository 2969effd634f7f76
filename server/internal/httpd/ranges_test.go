package httpd

import (
	"net/http"
	"testing"

	"github.com/spindle-vod/spindle/server/internal/engine"
)

var rangeCases = []struct {
	header   string
	from, to int64
	status   int
}{
	{"", 0, 1000, 200},
	{"bytes=0-", 0, 1000, 206},
	{"bytes=0-1", 0, 2, 206},
	{"Bytes= 10-19", 10, 20, 206},
	{"bytes=999-", 999, 1000, 206},
	{"bytes=990-5000", 990, 1000, 206},
	{"bytes=0-99999999999999999999999", 0, 1000, 206},
	{"bytes=-10", 990, 1000, 206},
	{"bytes=-5000", 0, 1000, 206},
	{"bytes=-0", 0, 0, 416},
	{"bytes=1000-", 0, 0, 416},
	{"bytes=99999999999999999999999-", 0, 0, 416},
	{"bytes=5-4", 0, 1000, 200},
	{"bytes=0-1,5-6", 0, 1000, 200},
	{"bytes=+1-2", 0, 1000, 200},
	{"bytes=--1", 0, 1000, 200},
	{"bytes=-", 0, 1000, 200},
	{"seconds=0-1", 0, 1000, 200},
}

func TestParseRange(t *testing.T) {
	for _, c := range rangeCases {
		want := engine.Range{OffsetBytes: c.from, EndBytes: c.to}
		if got, status := parseRange(c.header, 1000); got != want || status != c.status {
			t.Errorf("%q: %+v, %d; want %+v, %d", c.header, got, status, want, c.status)
		}
	}
}

func FuzzParseRange(f *testing.F) {
	for _, c := range rangeCases {
		f.Add(c.header, uint32(999))
	}
	f.Fuzz(func(t *testing.T, header string, size uint32) {
		sizeBytes := int64(size) + 1
		part, status := parseRange(header, sizeBytes)
		if status != http.StatusRequestedRangeNotSatisfiable &&
			(part.OffsetBytes < 0 || part.OffsetBytes >= part.EndBytes || part.EndBytes > sizeBytes) {
			t.Errorf("%+v of %d bytes", part, sizeBytes)
		}
	})
}
