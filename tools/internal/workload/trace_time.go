package workload

import (
	"errors"
	"fmt"
	"regexp"
	"strconv"
	"strings"
	"time"
)

// A DateOrder says how to read 01/02/2025.
type DateOrder string

// The orders of a date whose year comes last.
const (
	DayFirst   DateOrder = "dmy"
	MonthFirst DateOrder = "mdy"
)

// A moment can be compared only with those of its own kind.
type moment struct {
	time.Time
	kind momentKind
}

type momentKind string

const (
	elapsedKind momentKind = "a time without a date"
	localKind   momentKind = "a date without a time zone"
	zonedKind   momentKind = "a date with a time zone"
)

const timeOfDay = `(\d{1,2}):(\d\d)(?::(\d\d)(?:[.,](\d{1,9}))?)? ?([AP]M)? ?(Z|UTC|GMT|[-+]\d\d(?::?\d\d)?)?`

var (
	timeOfDayPattern = regexp.MustCompile(`(?i)^` + timeOfDay + `$`)
	dateTimePattern  = regexp.MustCompile(`(?i)^(.*?\d\.?)(?:,? +|T|:)` + timeOfDay + `$`)
	yearLastPattern  = regexp.MustCompile(`^(\d{1,2})[-/.](\d{1,2})[-/.](\d{4}|\d\d)\b`)

	dateLayouts = []string{
		"2006-1-2", "2006/1/2", "2006.1.2", "2006. 1. 2.", "20060102",
		"2/Jan/2006", "2-Jan-2006", "2-Jan-06", "2 Jan 2006", "2 January 2006", "Jan 2, 2006", "January 2, 2006", "Mon, 2 Jan 2006",
	}
	errNoSuchDate = errors.New("is no date and time that exists, or none that is understood; write it as 2025-01-31 20:15:00")
)

// leastUnixMillis is 1973 in milliseconds, and beyond the year 5000 in seconds.
const leastUnixMillis = 1e11

func (s spelling) moment(c cell) (moment, error) {
	text := spaces.Replace(c.text)
	if parts := dateTimePattern.FindStringSubmatch(text); parts != nil && !timeOfDayPattern.MatchString(text) && !clockPattern.MatchString(text) {
		day, err := s.date(parts[1])
		if err != nil {
			return moment{}, err
		}
		return onDay(day, parts[2:])
	}
	if parts := timeOfDayPattern.FindStringSubmatch(text); parts != nil && parts[5] != "" && parts[6] == "" {
		at, err := onDay(time.Unix(0, 0).UTC(), parts[1:])
		return moment{at.Time, elapsedKind}, err
	}
	if value, err := s.number(c); err == nil && c.unit == 0 && value >= leastUnixMillis {
		for c.unit = time.Millisecond; value >= 1000*leastUnixMillis && c.unit > time.Nanosecond; value /= 1000 {
			c.unit /= 1000
		}
	}
	elapsed, err := s.duration(c)
	if err == nil {
		return moment{time.Unix(0, int64(elapsed)), elapsedKind}, nil
	}
	// Spreadsheets leave out a time of midnight.
	if day, dateErr := s.date(text); !errors.Is(dateErr, errNoSuchDate) {
		return moment{day, localKind}, dateErr
	}
	return moment{}, err
}

func evidentDateOrder(text string) DateOrder {
	parts := yearLastPattern.FindStringSubmatch(text)
	switch {
	case parts == nil:
	case digits(parts[1]) > 12:
		return DayFirst
	case digits(parts[2]) > 12:
		return MonthFirst
	}
	return ""
}

func (s spelling) date(text string) (time.Time, error) {
	layouts := dateLayouts
	if parts := yearLastPattern.FindStringSubmatch(text); parts != nil && parts[0] == text {
		day, month := parts[1], parts[2]
		if s.dates == MonthFirst {
			day, month = month, day
		} else if s.dates == "" && digits(day) != digits(month) {
			return time.Time{}, errors.New("may have the day or the month first; give --trace-dates dmy or mdy")
		}
		text, layouts = day+"/"+month+"/"+parts[3], []string{"2/1/2006", "2/1/06"}
	}
	for _, layout := range layouts {
		if day, err := time.Parse(layout, text); err == nil {
			return day, nil
		}
	}
	return time.Time{}, errNoSuchDate
}

// onDay adds the parts of a timeOfDay to a midnight.
func onDay(day time.Time, parts []string) (moment, error) {
	hour, minute, second := digits(parts[0]), digits(parts[1]), digits(parts[2])
	nanos, half, zone := digits((parts[3] + "000000000")[:9]), strings.ToUpper(parts[4]), parts[5]
	if hour > 23 || minute > 59 || second > 60 || half != "" && hour > 12 {
		return moment{}, errNoSuchDate
	}
	switch half {
	case "AM":
		hour %= 12
	case "PM":
		hour = hour%12 + 12
	}
	at := time.Date(day.Year(), day.Month(), day.Day(), hour, minute, second, nanos, time.UTC)
	if zone == "" {
		return moment{at, localKind}, nil
	}
	if zone[0] == '+' || zone[0] == '-' {
		offset, err := time.ParseDuration(fmt.Sprintf("%sh%dm", zone[:3], digits(strings.TrimPrefix(zone[3:], ":"))))
		if err != nil {
			return moment{}, errNoSuchDate
		}
		at = at.Add(-offset)
	}
	return moment{at, zonedKind}, nil
}

// digits reads what a pattern has matched as a few digits, or as nothing.
func digits(text string) int {
	value, _ := strconv.Atoi(text)
	return value
}

// looksLikeDayNumbers spots dates that have lost their format: spreadsheets count days from
// 1900, so the years 2000 to 2099 are five-digit numbers, with the time of day as a fraction.
func looksLikeDayNumbers(rows []row, moments []moment) bool {
	const year2000, year2100 = 36526, 73051
	hasFraction := false
	for i, moment := range moments {
		if moment.kind != elapsedKind || moment.Unix() < year2000 || moment.Unix() >= year2100 {
			return false
		}
		if when := rows[i].when(); when.unit != 0 || strings.Contains(when.text, ":") {
			return false
		}
		hasFraction = hasFraction || moment.Nanosecond() != 0
	}
	return hasFraction
}
