package rtsp

import (
	"testing"
	"time"
)

const ms = time.Millisecond

var goodRanges = map[string]playRange{
	"":                                  {present, forever},
	"npt=now-":                          {present, forever},
	"npt=0-":                            {0, forever},
	"npt=0.000-":                        {0, forever},
	"0.000-":                            {0, forever},
	"NPT = 12. -":                       {12 * time.Second, forever},
	"npt=1,5-":                          {1500 * ms, forever},
	"npt=1:02:03.25-":                   {time.Hour + 123250*ms, forever},
	"npt=0.1234567891-2":                {123456789, 2000 * ms},
	"npt=-20":                           {present, 20 * time.Second},
	"npt=10-15;time=19970123T153600Z":   {10 * time.Second, 15 * time.Second},
	"npt=999999999-999999:59:59.999999": {999999999 * time.Second, 1000000*time.Hour - time.Microsecond},
}

func TestParseRange(t *testing.T) {
	for header, want := range goodRanges {
		if got, err := parseRange(header); got != want || err != nil {
			t.Errorf("%q: got %v, %v; want %v", header, got, err, want)
		}
	}
	for _, header := range []string{
		"npt=", "npt=-", "npt=5", "npt=5-4", "npt=-1-", "npt=1e3-", "npt=nan-", "npt=0:60:00-", "npt=1:30-",
		"npt=9999999999-", "npt=0-now", "smpte=0:10:00-", "clock=19961108T142300Z-",
	} {
		if got, err := parseRange(header); err == nil {
			t.Errorf("%q was taken for %v", header, got)
		}
	}
}

func FuzzParseRange(f *testing.F) {
	for header := range goodRanges {
		f.Add(header)
	}
	f.Fuzz(func(t *testing.T, header string) {
		r, err := parseRange(header)
		if err != nil {
			return
		}
		if r.start < present || r.end < max(r.start, 0) {
			t.Fatalf("%q gave %d to %d", header, r.start, r.end)
		}
		if r.start != present && r.end < 1000*time.Hour {
			if again, err := parseRange(r.String()); err != nil || (again.start-r.start).Abs() > ms || (again.end-r.end).Abs() > ms {
				t.Fatalf("%v came back as %v, %v", r, again, err)
			}
		}
	})
}
