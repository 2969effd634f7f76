package server

import (
	"fmt"
	"strings"
	"unicode"
	"unicode/utf8"

	"golang.org/x/text/unicode/norm"
)

const maxNameBytes = 1024

// CleanName returns name as a Library keeps it, in Unicode form NFC, or an ErrBadName.
//
// A name is up to 1,024 bytes of UTF-8 without control characters. Slashes divide it into
// parts, none of them empty, "." or "..", so that it means the same as a URL's path.
func CleanName(name string) (string, error) {
	if !utf8.ValidString(name) {
		return "", fmt.Errorf("%w: it is not UTF-8", ErrBadName)
	}
	name = norm.NFC.String(name)
	if len(name) > maxNameBytes {
		return "", fmt.Errorf("%w: it has %d bytes, and the limit is %d", ErrBadName, len(name), maxNameBytes)
	}
	if strings.ContainsFunc(name, unicode.IsControl) {
		return "", fmt.Errorf("%w: it has a control character", ErrBadName)
	}
	for part := range strings.SplitSeq(name, "/") {
		if part == "" || part == "." || part == ".." {
			return "", fmt.Errorf(`%w: no part between slashes may be empty, "." or ".."`, ErrBadName)
		}
	}
	return name, nil
}
