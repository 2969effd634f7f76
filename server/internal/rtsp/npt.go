package rtsp

import (
	"errors"
	"fmt"
	"math"
	"regexp"
	"strconv"
	"strings"
	"time"
)

const (
	// present is the start of a range that goes on from wherever the session is.
	present time.Duration = -1
	// forever is the end of an open range.
	forever time.Duration = math.MaxInt64
)

var errBadRange = errors.New("the range must be like npt=12.5- or npt=0:01:30-0:02:00")

// A playRange is a span of normal play time (RFC 2326, section 3.6).
type playRange struct{ start, end time.Duration }

// nptTime allows no more digits than fit in a Duration.
var nptTime = regexp.MustCompile(`^(?:(\d{1,6}):([0-5]?\d):([0-5]?\d)|(\d{1,9}))(?:[.,](\d*))?$`)

// parseRange reads a Range header. Some clients leave out "npt=", and some write
// their locale's decimal comma. An empty header means npt=now-.
func parseRange(header string) (r playRange, err error) {
	text, _, _ := strings.Cut(strings.ToLower(strings.ReplaceAll(header, " ", "")), ";")
	if r = (playRange{present, forever}); header == "" {
		return r, nil
	}
	start, end, ok := strings.Cut(strings.TrimPrefix(text, "npt="), "-")
	if !ok || start+end == "" {
		return r, errBadRange
	}
	if start != "" && start != "now" {
		if r.start, ok = parseTime(start); !ok {
			return r, errBadRange
		}
	}
	if end != "" {
		if r.end, ok = parseTime(end); !ok || r.end < r.start {
			return r, errBadRange
		}
	}
	return r, nil
}

func parseTime(text string) (t time.Duration, ok bool) {
	fields := nptTime.FindStringSubmatch(text)
	if fields == nil {
		return 0, false
	}
	fields[5] = (fields[5] + "000000000")[:9]
	for i, unit := range []time.Duration{time.Hour, time.Minute, time.Second, time.Second, time.Nanosecond} {
		count, _ := strconv.Atoi(fields[i+1]) // digits, or empty for zero
		t += time.Duration(count) * unit
	}
	return t, true
}

// nptPrecision is what replies are rounded to.
const nptPrecision = time.Millisecond

func (r playRange) String() string {
	return fmt.Sprintf("npt=%.3f-%.3f", r.start.Seconds(), r.end.Seconds())
}
