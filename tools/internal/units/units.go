package units

import (
	"errors"
	"fmt"
	"math"
	"regexp"
	"strconv"
	"strings"
	"time"

	"github.com/dustin/go-humanize"
)

var (
	errNotPositive = errors.New("must be more than zero")
	errTooLarge    = errors.New("too large")
	errNotSize     = errors.New("not a size; write it like 256MiB, 4G or 1.5TB")
	errNotRate     = errors.New("not a rate; write it like 1.5Mbps, 800k or 10MB/s")
	errNotDuration = errors.New("not a time; write it like 90s, 1h30m or 1:30:00")
)

// quantity splits a number from its unit. Commas may only group thousands, because
// go-humanize drops them and would read a decimal comma as ten times the value.
var quantity = regexp.MustCompile(`^((?:\d+|[1-9]\d{0,2}(?:,\d{3})+)(?:\.\d*)?|\.\d+)\s*([A-Za-z/]*)$`)

// Size is a number of bytes. Prefixes are decimal (4G) unless they have an i (4GiB).
type Size int64

// Set reads a size such as "256MiB", "4G" or "1048576".
func (s *Size) Set(text string) error {
	parts := quantity.FindStringSubmatch(strings.TrimSpace(text))
	if parts == nil {
		return errNotSize
	}
	bytes, err := scale(parts[1], parts[2], errNotSize)
	if err == nil {
		*s = Size(bytes)
	}
	return err
}

// String is exact; Rounded is for reports.
func (s Size) String() string {
	unit := 0
	names := []string{"B", "KiB", "MiB", "GiB", "TiB"}
	for ; s != 0 && s%1024 == 0 && unit < len(names)-1; unit++ {
		s /= 1024
	}
	return strconv.FormatInt(int64(s), 10) + names[unit]
}

// Rounded gives two or three digits, as in "1.5 GiB".
func (s Size) Rounded() string { return humanize.IBytes(uint64(max(s, 0))) }

// Rate is a number of bits a second.
type Rate int64

var rateUnit = regexp.MustCompile(`^((?i:[kmgtpe]i?)?)((?i:b|bits?|bytes?)?)(?i:ps|/s|/sec)?$`)

// Set reads a rate such as "1.5Mbps", "800k" or "1Gbit/s". A capital B means bytes: "10MB/s".
func (r *Rate) Set(text string) error {
	parts := quantity.FindStringSubmatch(strings.TrimSpace(text))
	if parts == nil {
		return errNotRate
	}
	unit := rateUnit.FindStringSubmatch(parts[2])
	if unit == nil {
		return errNotRate
	}
	bits, err := scale(parts[1], unit[1], errNotRate)
	if err != nil {
		return err
	}
	if unit[2] == "B" || strings.HasPrefix(strings.ToLower(unit[2]), "byte") {
		if bits > math.MaxInt64/8 {
			return errTooLarge
		}
		bits *= 8
	}
	*r = Rate(bits)
	return nil
}

// String is exact, as in "1.5Mbps".
func (r Rate) String() string {
	prefixes := []string{"", "k", "M", "G"}
	for power := len(prefixes) - 1; power > 0; power-- {
		value := float64(r) / math.Pow10(3*power)
		text := strconv.FormatFloat(value, 'f', -1, 64) + prefixes[power] + "bps"
		var back Rate
		if value >= 1 && back.Set(text) == nil && back == r {
			return text
		}
	}
	return strconv.FormatInt(int64(r), 10) + "bps"
}

// scale multiplies number by the prefix in unit, and gives malformed if there is no such unit.
func scale(number, unit string, malformed error) (int64, error) {
	multiple, err := humanize.ParseBytes("1" + unit)
	if err != nil {
		return 0, malformed
	}
	value, err := humanize.ParseBytes(number + unit)
	if err != nil || value > math.MaxInt64 {
		return 0, errTooLarge
	}
	// go-humanize truncates, which leaves 4.1M one short of 4,100,000.
	if exact, err := strconv.ParseFloat(strings.ReplaceAll(number, ",", ""), 64); err == nil && value < 1<<52 {
		value = uint64(math.Round(exact * float64(multiple)))
	}
	if value == 0 {
		return 0, errNotPositive
	}
	return int64(value), nil
}

// Duration is a length of time.
type Duration time.Duration

var (
	clockTime   = regexp.MustCompile(`^(?:(\d+):([0-5]?\d)|(\d+)):([0-5]\d(?:\.\d+)?)$`)
	bareSeconds = regexp.MustCompile(`^[\d.]+$`)
	spacedUnit  = regexp.MustCompile(`\s*(\pL+)\s*`)
	longUnits   = map[string]string{
		"hr": "h", "hrs": "h", "hour": "h", "hours": "h",
		"min": "m", "mins": "m", "minute": "m", "minutes": "m",
		"sec": "s", "secs": "s", "second": "s", "seconds": "s",
	}
)

// Set reads a time such as "90s", "1h30m", "5 min" or "1:30:00". A bare number is seconds.
func (d *Duration) Set(text string) error {
	text = strings.ToLower(strings.TrimSpace(text))
	if parts := clockTime.FindStringSubmatch(text); parts != nil {
		text = fmt.Sprintf("0%sh%s%sm%ss", parts[1], parts[2], parts[3], parts[4])
	} else if bareSeconds.MatchString(text) {
		text += "s"
	}
	value, err := time.ParseDuration(spacedUnit.ReplaceAllStringFunc(text, func(unit string) string {
		unit = strings.TrimSpace(unit)
		if short, ok := longUnits[unit]; ok {
			return short
		}
		return unit
	}))
	if err != nil {
		return errNotDuration
	}
	if value <= 0 {
		return errNotPositive
	}
	*d = Duration(value)
	return nil
}

// String is exact; Clock is for reports.
func (d Duration) String() string { return time.Duration(d).String() }

// Clock gives the time to the nearest second, as in "1:30:00".
func (d Duration) Clock() string {
	seconds := int64(time.Duration(d).Round(time.Second) / time.Second)
	return fmt.Sprintf("%d:%02d:%02d", seconds/3600, seconds/60%60, seconds%60)
}
