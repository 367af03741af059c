// Package keywire is how the header of an age file reaches the keyring: each of its stanzas is one line,
// of its type, its arguments, and its body in base64 after a colon. The answer is the file's key, in hex, or nothing.
// This file is all of it.
package keywire

import (
	"encoding/base64"
	"strings"

	"filippo.io/age"

	"github.com/kyu-os/kyu/ns"
)

// MaxLine is the most bytes in a line. No stanza that a key can open is nearly so long.
const MaxLine = 8 << 10

// Lines returns the lines for the stanzas of a header, less those that are too long.
func Lines(stanzas []*age.Stanza) (lines []string) {
	for _, s := range stanzas {
		words := append(append([]string{s.Type}, s.Args...), ":"+base64.RawStdEncoding.EncodeToString(s.Body))
		if line := strings.Join(words, " ") + "\n"; len(line) <= MaxLine {
			lines = append(lines, line)
		}
	}
	return lines
}

// Parse returns the stanza that a line stands for.
func Parse(line string) (*age.Stanza, error) {
	if words := strings.Fields(line); len(words) >= 2 {
		last := len(words) - 1
		encoded, marked := strings.CutPrefix(words[last], ":")
		if body, err := base64.RawStdEncoding.DecodeString(encoded); marked && err == nil {
			return &age.Stanza{Type: words[0], Args: words[1:last], Body: body}, nil
		}
	}
	return nil, ns.ErrInvalid.With("a stanza is written as TYPE ARGUMENT... :BODY")
}
