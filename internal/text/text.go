// Package text reads text files as people's editors save them, and makes text safe to show.
// Read text.go first. In lookalike.go are the characters that only look like ASCII, and in mode.go a file's mode as ls shows it.
package text

import (
	"errors"
	"strings"

	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"
)

// Decode returns data as UTF-8, without its byte-order mark. What has no mark is left as it is, and so are line ends.
func Decode(data []byte) (string, error) {
	decoded, _, err := transform.Bytes(unicode.BOMOverride(transform.Nop), data)
	return string(decoded), err
}

// Normalize is Decode, with every CRLF or lone CR turned into LF. It refuses what is no text.
func Normalize(data []byte) (string, error) {
	s, err := Decode(data)
	if strings.Contains(s, "\x00") {
		return "", errors.New("the file holds NUL bytes: save it as UTF-8 text")
	}
	return lineEnds.Replace(s), err
}

var lineEnds = strings.NewReplacer("\r\n", "\n", "\r", "\n")

// IsUTF16 reports whether the first line of a file has the mark of UTF-16, and so cannot be decoded by itself.
func IsUTF16(line string) bool {
	return strings.HasPrefix(line, "\xff\xfe") || strings.HasPrefix(line, "\xfe\xff")
}

// Line returns a message written to a control file, less one line end.
func Line(data []byte) string {
	return strings.TrimSuffix(strings.TrimSuffix(string(data), "\n"), "\r")
}

// Printable returns s with its control characters and bad bytes replaced,
// so that it can neither forge a line in a log nor drive a terminal.
func Printable(s string) string {
	return strings.Map(func(r rune) rune {
		if r < ' ' && r != '\t' || 0x7f <= r && r < 0xa0 {
			return '\ufffd'
		}
		return r
	}, s)
}
