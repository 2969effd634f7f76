package workload

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"strings"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/htmlindex"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"
)

var (
	lineEnds = strings.NewReplacer("\r\r\n", "\n", "\r\n", "\n", "\r", "\n", "\uFEFF", "")
	// spaces are those that spreadsheets put between thousands and before "PM".
	spaces = strings.NewReplacer("\u00A0", " ", "\u202F", " ", "\u2009", " ")

	errTooManyRequests = fmt.Errorf("a trace may have at most %d requests", MaxTraceRequests)
)

// readText returns the file with Unix line ends, in UTF-8 if its encoding is known. Other bytes
// are left as they are, since they do no harm in a column that is ignored.
func readText(r io.Reader, encodingName string) (string, error) {
	data, err := io.ReadAll(io.LimitReader(r, MaxTraceBytes+1))
	switch {
	case err != nil:
		return "", err
	case len(data) > MaxTraceBytes:
		return "", fmt.Errorf("a trace may have at most %d MiB", MaxTraceBytes>>20)
	case bytes.HasPrefix(data, []byte("PK\x03\x04")), bytes.HasPrefix(data, []byte("\xD0\xCF\x11\xE0")):
		return "", errors.New("this is a workbook or an archive; save the sheet as CSV")
	case bytes.HasPrefix(data, []byte("\x1F\x8B")):
		return "", errors.New("this is compressed; unpack it with gunzip")
	}
	found := markedEncoding(data)
	if found == nil && encodingName != "" {
		if found, err = htmlindex.Get(encodingName); err != nil {
			return "", fmt.Errorf("unknown encoding %q; try windows-1252, shift_jis, euc-kr or gbk", encodingName)
		}
	}
	if found != nil {
		if data, err = found.NewDecoder().Bytes(data); err != nil {
			return "", err
		}
	}
	// DOS programs end a file with Ctrl-Z.
	return lineEnds.Replace(strings.TrimRight(string(data), "\x1A\x00")), nil
}

// markedEncoding goes by the byte-order mark, or by the zero bytes of a first letter in ASCII.
func markedEncoding(data []byte) encoding.Encoding {
	starts := func(mark string) bool { return bytes.HasPrefix(data, []byte(mark)) }
	switch {
	case starts("\xEF\xBB\xBF"):
		return encoding.Nop
	case starts("\xFF\xFE\x00\x00"), starts("\x00\x00\xFE\xFF"):
		return utf32.UTF32(utf32.LittleEndian, utf32.UseBOM)
	case starts("\xFF\xFE"), len(data) > 1 && data[0] != 0 && data[1] == 0:
		return unicode.UTF16(unicode.LittleEndian, unicode.UseBOM)
	case starts("\xFE\xFF"), len(data) > 1 && data[0] == 0 && data[1] != 0:
		return unicode.UTF16(unicode.BigEndian, unicode.UseBOM)
	}
	return nil
}
