package admin

import (
	"encoding/base64"
	"net/url"
	"slices"
	"strconv"
)

const (
	defaultPageLength = 100
	maxPageLength     = 1000
)

// checkQuery refuses unknown parameters. They are often the rest of a name whose "?" was
// not escaped, and the request would then act on another title.
func checkQuery(rawQuery string, known []string) error {
	query, err := url.ParseQuery(rawQuery)
	if err != nil {
		return errorf(BadRequest, "the query is malformed: %v", err)
	}
	for name := range query {
		if !slices.Contains(known, name) {
			return errorf(BadRequest, "unknown parameter %q; in a title's name, write ? as %%3F", name)
		}
	}
	return nil
}

// number reads a parameter that is a whole number from least to most.
func number[T int | int64 | uint64](query url.Values, name string, least, most, fallback T) (T, error) {
	if !query.Has(name) {
		return fallback, nil
	}
	n, err := strconv.ParseUint(query.Get(name), 10, 64)
	if err != nil || n < uint64(least) || n > uint64(most) {
		return 0, errorf(BadRequest, "%s=%q: must be a whole number from %d to %d", name, query.Get(name), least, most)
	}
	return T(n), nil
}

// A cursor holds the key of a page's last item, so a list that changes between pages
// neither repeats nor skips the items that stay.
func cursorAfter(key string) string { return base64.RawURLEncoding.EncodeToString([]byte(key)) }

var errBadCursor = errorf(BadRequest, `cursor: must be the "next" of an earlier page`)

func parsePage(query url.Values) (afterKey string, limit int, err error) {
	key, err := base64.RawURLEncoding.DecodeString(query.Get("cursor"))
	if err != nil {
		return "", 0, errBadCursor
	}
	limit, err = number(query, "limit", 1, maxPageLength, defaultPageLength)
	return string(key), limit, err
}
