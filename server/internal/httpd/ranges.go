package httpd

import (
	"errors"
	"math"
	"net/http"
	"strconv"
	"strings"

	"github.com/spindle-vod/spindle/server/internal/engine"
)

// parseRange reads a Range header (RFC 9110, section 14). A header that is
// malformed or asks for several ranges is ignored, as the RFC allows.
func parseRange(header string, sizeBytes int64) (part engine.Range, status int) {
	whole := engine.Range{EndBytes: sizeBytes}
	unit, spec, _ := strings.Cut(header, "=")
	from, to, ok := strings.Cut(strings.TrimSpace(spec), "-")
	if !ok || !strings.EqualFold(unit, "bytes") {
		return whole, http.StatusOK
	}
	first, hasFirst := parsePosition(from)
	last, hasLast := parsePosition(to)
	switch {
	case from == "" && hasLast:
		part = engine.Range{OffsetBytes: max(0, sizeBytes-last), EndBytes: sizeBytes}
	case hasFirst && to == "":
		part = engine.Range{OffsetBytes: first, EndBytes: sizeBytes}
	case hasFirst && hasLast && first <= last:
		part = engine.Range{OffsetBytes: first, EndBytes: min(last, sizeBytes-1) + 1}
	default:
		return whole, http.StatusOK
	}
	if part.OffsetBytes >= sizeBytes {
		return engine.Range{}, http.StatusRequestedRangeNotSatisfiable
	}
	return part, http.StatusPartialContent
}

// parsePosition takes a number too large for an int64 as the largest there is.
func parsePosition(digits string) (position int64, ok bool) {
	if strings.Trim(digits, "0123456789") != "" {
		return 0, false
	}
	position, err := strconv.ParseInt(digits, 10, 64)
	if errors.Is(err, strconv.ErrRange) {
		return math.MaxInt64, true
	}
	return position, err == nil
}
