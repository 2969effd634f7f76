package main

import (
	"errors"
	"strconv"
	"strings"
	"time"

	"github.com/urfave/cli/v2"

	"github.com/spindle-vod/spindle/server"
	"github.com/spindle-vod/spindle/tools/internal/units"
)

const (
	scrubDay         = 24 * time.Hour
	maxScrubInterval = 3650 * scrubDay
)

// scrubInterval is server.Options.ScrubInterval as a flag's value.
type scrubInterval time.Duration

func scrubFlag() cli.Flag {
	return &cli.GenericFlag{
		Name: "scrub-interval", Value: new(scrubInterval(server.DefaultScrubInterval)),
		Usage: "check and repair every title once in `TIME`, from the disks' spare time, or off",
	}
}

func scrubIntervalOf(c *cli.Context) time.Duration {
	return time.Duration(*c.Generic("scrub-interval").(*scrubInterval))
}

// Set takes "off", days as in "7d", and any other time.
func (i *scrubInterval) Set(text string) error {
	text = strings.ToLower(strings.TrimSpace(text))
	if text == "off" {
		*i = -1
		return nil
	}
	var value units.Duration
	number, unit, inDays := strings.Cut(text, "d")
	if days, err := strconv.ParseFloat(strings.TrimSpace(number), 64); err == nil && inDays && (unit == "" || unit == "ay" || unit == "ays") {
		if days > 0 && days <= float64(maxScrubInterval/scrubDay) {
			value = units.Duration(days * float64(scrubDay))
		}
	} else if value.Set(text) != nil {
		value = 0
	}
	if value <= 0 || time.Duration(value) > maxScrubInterval {
		return errors.New("must be off, or a time such as 7d or 12h, up to 3650d")
	}
	*i = scrubInterval(value)
	return nil
}

func (i *scrubInterval) String() string {
	switch value := time.Duration(*i); {
	case value < 0:
		return "off"
	case value%scrubDay == 0:
		return strconv.FormatInt(int64(value/scrubDay), 10) + "d"
	default:
		return value.String()
	}
}
