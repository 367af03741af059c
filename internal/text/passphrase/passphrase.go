// Package passphrase is the one place where the store's passphrase is read from a file or a pipe,
// checked, and given the form in which it is stretched. The shell, kyu and image all go by it.
package passphrase

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"
	"unicode"
	"unicode/utf8"

	"golang.org/x/text/unicode/norm"

	"github.com/kyu-os/kyu/internal/text"
)

const (
	// MaxSize is the most bytes in a new passphrase.
	MaxSize = 1024
	// maxInput is the most bytes that are read in search of one. It leaves room for its longer forms and for UTF-16.
	maxInput = 16 << 10
)

// ErrNone is the error for an input with nothing on any line.
var ErrNone = errors.New("no passphrase was given: the input is empty")

// Read returns the passphrase with which to unlock: the first line that is not blank, with any spaces around it.
// It reads no further than that line, unless the input is UTF-16, so a script can go on to read the rest.
func Read(r io.Reader) (string, error) {
	lines, err := readLines(r, false)
	if err != nil {
		return "", err
	}
	return lines[0], nil
}

// ReadNew is Read for a passphrase that is to be set. A mistake there could lock the user out, or leave them with
// less of a passphrase than they think. So it reads all of the input, and refuses whatever is in doubt.
func ReadNew(r io.Reader) (string, error) {
	lines, err := readLines(r, true)
	if err != nil {
		return "", err
	}
	return newIn(lines)
}

// ReadOldAndNew is ReadNew for an input whose first line is a passphrase that is in use.
func ReadOldAndNew(r io.Reader) (old, next string, err error) {
	lines, err := readLines(r, true)
	if err != nil {
		return "", "", err
	} else if len(lines) < 2 {
		return "", "", errors.New("there is one line, and the new passphrase belongs on a second")
	}
	next, err = newIn(lines[1:])
	return lines[0], next, err
}

// AskNew gets a new passphrase from a terminal, by asking twice.
func AskNew(ask func(question string) (string, error)) (string, error) {
	typed, err := ask("new passphrase: ")
	if err == nil && typed == "" {
		err = errors.New("no passphrase was given")
	}
	if err := cmp.Or(err, CheckNew(typed)); err != nil {
		return "", err
	}
	again, err := ask("the same again: ")
	if err == nil && Normalize(again) != Normalize(typed) {
		err = errors.New("the two differ; nothing was changed")
	}
	return typed, err
}

func newIn(lines []string) (string, error) {
	switch {
	case len(slices.Compact(lines)) > 1: // it may be given twice, as at a terminal
		return "", errors.New("there is more than one line, and a passphrase is one")
	case strings.TrimRightFunc(lines[0], unicode.IsSpace) != lines[0]:
		return "", errors.New("the line ends with a space, which would count and is easily missed; remove it")
	}
	return lines[0], CheckNew(lines[0])
}

// CheckNew refuses a passphrase that its owner could not type again.
func CheckNew(passphrase string) error {
	switch {
	case len(passphrase) > MaxSize:
		return fmt.Errorf("the passphrase is longer than %d bytes", MaxSize)
	case !utf8.ValidString(passphrase) || text.Printable(passphrase) != passphrase:
		return errors.New("that passphrase could not be typed: it has control characters, or is neither UTF-8 nor UTF-16")
	}
	return nil
}

// readLines returns the lines that are not blank, of which there is at least one, and unless all is set may stop after the first.
// A terminal can set a passphrase that is all spaces, so such lines count if there is no other.
func readLines(r io.Reader, all bool) ([]string, error) {
	data, err := readInput(r, all)
	if err != nil {
		return nil, err
	}
	content, err := text.Normalize(data)
	if err != nil {
		return nil, err
	}
	lines := strings.FieldsFunc(content, func(r rune) bool { return r == '\n' })
	if filled := slices.DeleteFunc(slices.Clone(lines), isBlank); len(filled) > 0 {
		return filled, nil
	}
	if len(lines) == 0 {
		return nil, ErrNone
	}
	return lines, nil
}

func isBlank(line string) bool { return strings.TrimSpace(strings.TrimLeft(line, "\ufeff")) == "" }

// readInput reads to the end, or unless all is set to the end of the first line that is not blank.
func readInput(r io.Reader, all bool) (data []byte, _ error) {
	var next [1]byte
	for lineStart := 0; len(data) <= maxInput; {
		if _, err := io.ReadFull(r, next[:]); err == io.EOF {
			return data, nil
		} else if err != nil {
			return nil, err
		}
		data = append(data, next[0])
		if next[0] == '\n' {
			line := string(data[lineStart:])
			lineStart = len(data)
			all = all || text.IsUTF16(line)
			if !all && !isBlank(line) {
				return data, nil
			}
		}
	}
	return nil, fmt.Errorf("the passphrase is longer than %d bytes", MaxSize)
}

// Hint returns what may be amiss with a passphrase that was wrong, to put at the end of the error; or "".
func Hint(passphrase string) string {
	switch {
	case !utf8.ValidString(passphrase):
		return "; it is neither UTF-8 nor UTF-16, so save it as one of those"
	case passphrase != strings.TrimSpace(passphrase):
		return "; the space counts: it begins or ends with a space"
	}
	return ""
}

// Normalize returns the form in which a new passphrase is stretched, Unicode's NFKC. It is the same however
// a keyboard spells é, and whether or not it types letters at full width.
func Normalize(passphrase string) string { return norm.NFKC.String(passphrase) }

// Forms returns what to try for a passphrase as it was typed, the likeliest first. A store may have been given
// its passphrase by a release that stretched the bytes as they came, most often composed or wholly decomposed.
// For ASCII there is only one form.
func Forms(typed string) (forms []string) {
	for _, form := range []string{Normalize(typed), typed, norm.NFC.String(typed), norm.NFD.String(typed)} {
		if !slices.Contains(forms, form) {
			forms = append(forms, form)
		}
	}
	return forms
}
