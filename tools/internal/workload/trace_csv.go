package workload

import (
	"encoding/csv"
	"errors"
	"fmt"
	"io"
	"regexp"
	"slices"
	"strings"
)

const (
	separators = ",;\t|"
	// The header must lie within so many lines and bytes of the start.
	maxHeaderLine  = 50
	maxHeaderBytes = 1 << 20
)

// textFormula is how exports stop a spreadsheet from reading text as a number: ="007".
var textFormula = regexp.MustCompile(`^="(.*)"$`)

// A csvHeader is the line that names the columns.
type csvHeader struct {
	names              []string
	layout             layout
	separator          rune
	line, nextLineByte int
}

// csvRows also reports whether the separator is one that goes with a decimal point.
func csvRows(text string) (rows []row, pointIsUsual bool, err error) {
	header, err := findHeader(text)
	if err != nil {
		return nil, false, err
	}
	reader := newCSVReader(text[header.nextLineByte:], header.separator)
	for {
		values, err := reader.Read()
		if errors.Is(err, io.EOF) {
			return rows, header.separator == ',', nil
		}
		if err != nil {
			return nil, false, err
		}
		line, _ := reader.FieldPos(0)
		line += header.line
		for i, value := range values {
			if strings.HasPrefix(value, "=") {
				values[i] = textFormula.ReplaceAllString(value, "$1")
			}
		}
		switch {
		case allBlank(values), slices.Equal(values, header.names), isComment(values):
		case len(values) > len(header.names) && !allBlank(values[len(header.names):]):
			return nil, false, fmt.Errorf("line %d: %d cells under %d headings; put quotes around a value that has %q in it",
				line, len(values), len(header.names), header.separator)
		case swallowsRows(values, header):
			return nil, false, fmt.Errorf("line %d: a quote is not closed", line)
		case len(rows) == MaxTraceRequests:
			return nil, false, fmt.Errorf("line %d: %w", line, errTooManyRequests)
		default:
			rows = append(rows, header.layout.row(line, values))
		}
	}
}

func newCSVReader(text string, separator rune) *csv.Reader {
	reader := csv.NewReader(strings.NewReader(text))
	reader.Comma, reader.FieldsPerRecord = separator, -1
	reader.LazyQuotes, reader.ReuseRecord = true, true
	reader.TrimLeadingSpace = separator != '\t' // it would take an empty cell for space
	return reader
}

// findHeader passes over whatever stands above the header, such as a caption or "sep=;".
func findHeader(text string) (csvHeader, error) {
	var header csvHeader
	for line := range strings.Lines(text) {
		header.line++
		header.nextLineByte += len(line)
		if header.line > maxHeaderLine || header.nextLineByte > maxHeaderBytes {
			break
		}
		for _, header.separator = range separators {
			var err error
			if header.names, err = newCSVReader(line, header.separator).Read(); err != nil {
				continue
			}
			if header.layout, err = findLayout(header.names); !header.layout.isComplete() {
				continue
			}
			if err != nil {
				return header, fmt.Errorf("line %d: the columns %w", header.line, err)
			}
			return header, nil
		}
	}
	if strings.TrimSpace(text) == "" {
		return header, errors.New("the file is empty")
	}
	return header, errors.New(`line 1: no header names a time and a title column; begin with a line such as "time,title,watched"`)
}

func allBlank(values []string) bool {
	return !slices.ContainsFunc(values, func(value string) bool { return strings.TrimSpace(value) != "" })
}

func isComment(values []string) bool {
	return strings.HasPrefix(values[0], "#") && allBlank(values[1:])
}

// swallowsRows tells a note of several lines from a stray quote that has taken in the rows
// below it, which would otherwise be lost without a word.
func swallowsRows(values []string, header csvHeader) bool {
	return slices.ContainsFunc(values, func(value string) bool {
		_, rest, _ := strings.Cut(value, "\n")
		next, _, _ := strings.Cut(rest, "\n")
		return strings.Count(next, string(header.separator)) >= len(header.names)-1
	})
}
