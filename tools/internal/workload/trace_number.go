package workload

import (
	"cmp"
	"errors"
	"regexp"
	"strconv"
	"strings"
	"time"

	"github.com/spindle-vod/spindle/tools/internal/units"
)

// A DecimalMark is what stands before a fraction.
type DecimalMark string

// The decimal marks.
const (
	DecimalPoint DecimalMark = "point"
	DecimalComma DecimalMark = "comma"
)

var (
	pointNumber   = regexp.MustCompile(`^\+?(\d*|[1-9]\d{0,2}([, '’]\d{3})+)(\.\d*)?([eE][-+]?\d+)?$`)
	commaNumber   = regexp.MustCompile(`^\+?(\d*|[1-9]\d{0,2}([. '’]\d{3})+)(,\d*)?([eE][-+]?\d+)?$`)
	fromPoint     = strings.NewReplacer(",", "", " ", "", "'", "", "’", "")
	fromComma     = strings.NewReplacer(".", "", " ", "", "'", "", "’", "", ",", ".")
	clockPattern  = regexp.MustCompile(`^(\d{1,5}):([0-5]?\d):([0-5]?\d(?:[.,]\d+)?)$`)
	twoPartsClock = regexp.MustCompile(`^\d+:\d\d$`)
	minutesClock  = regexp.MustCompile(`^\d+:\d\d[.,]\d+$`)

	errNotNumber = errors.New("is not a number")
)

// spelling is how one file writes numbers and dates. A field is empty where nothing settles it.
type spelling struct {
	decimal DecimalMark
	dates   DateOrder
	// pointIsUsual lets 1.234 be a fraction, though it does not let 1,234 be a thousand.
	pointIsUsual bool
}

// detectSpelling lets values that have one reading settle those that have two, unless the
// file has evidence for both.
func detectSpelling(rows []row, options TraceOptions, pointIsUsual bool) spelling {
	marks, orders := map[DecimalMark]bool{}, map[DateOrder]bool{}
	for _, row := range rows {
		when := row.when()
		orders[evidentDateOrder(when.text)] = true
		for _, cell := range []cell{when, row.cells[watchedRole]} {
			if cell.isTyped || !strings.ContainsAny(cell.text, ".,") {
				continue
			}
			text := spaces.Replace(cell.text)
			point, comma := pointNumber.MatchString(text), commaNumber.MatchString(text)
			marks[DecimalPoint] = marks[DecimalPoint] || point && !comma
			marks[DecimalComma] = marks[DecimalComma] || comma && !point
		}
	}
	return spelling{
		decimal:      cmp.Or(options.Decimal, onlyOne(marks, DecimalPoint, DecimalComma)),
		dates:        cmp.Or(options.DateOrder, onlyOne(orders, DayFirst, MonthFirst)),
		pointIsUsual: pointIsUsual && !marks[DecimalComma],
	}
}

func onlyOne[T ~string](seen map[T]bool, a, b T) T {
	switch {
	case seen[a] == seen[b]:
		return ""
	case seen[a]:
		return a
	}
	return b
}

func (s spelling) number(c cell) (float64, error) {
	text := spaces.Replace(c.text)
	point, comma := pointNumber.MatchString(text), !c.isTyped && commaNumber.MatchString(text)
	if point && comma && strings.ContainsAny(text, ".,") {
		if s.decimal == "" && (!s.pointIsUsual || strings.Contains(text, ",")) {
			return 0, errors.New("may have a fraction or thousands; give --trace-decimal point or comma")
		}
		point = s.decimal != DecimalComma
	}
	switch {
	case point:
		text = fromPoint.Replace(text)
	case comma:
		text = fromComma.Replace(text)
	default:
		return 0, errNotNumber
	}
	value, err := strconv.ParseFloat(text, 64)
	if err != nil {
		return 0, errNotNumber
	}
	return value, nil
}

// duration reads a number, h:mm:ss, or a time with units such as "1m30s".
func (s spelling) duration(c cell) (time.Duration, error) {
	value, err := s.number(c)
	if err == nil {
		return scale(value, cmp.Or(c.unit, time.Second))
	}
	if !errors.Is(err, errNotNumber) {
		return 0, err
	}
	text := spaces.Replace(c.text)
	if minutesClock.MatchString(text) {
		text = "0:" + text
	}
	if parts := clockPattern.FindStringSubmatch(text); parts != nil {
		return time.ParseDuration(parts[1] + "h" + parts[2] + "m" + strings.Replace(parts[3], ",", ".", 1) + "s")
	}
	var written units.Duration
	switch {
	case text == "":
		return 0, errors.New("is empty")
	case strings.HasPrefix(text, "-"):
		return 0, errors.New("is negative")
	case twoPartsClock.MatchString(text):
		return 0, errors.New("may be hours and minutes, or minutes and seconds; write h:mm:ss")
	case written.Set(text) == nil:
		return time.Duration(written), nil
	case strings.HasPrefix(text, "0") && unitsByWord[strings.TrimLeft(text, "0. ")] != 0:
		return 0, nil // which a flag may not be
	}
	return 0, errors.New("is not understood; write a time as 90, 1:30:00 or 2025-01-31 20:15:00")
}

func scale(value float64, unit time.Duration) (time.Duration, error) {
	if value *= float64(unit); value <= 2*float64(horizon) {
		return time.Duration(value).Round(time.Microsecond), nil
	}
	return 0, errors.New("is too large")
}
