package settings

import (
	"slices"
	"strings"

	"github.com/kyu-os/kyu/internal/text"
	"github.com/kyu-os/kyu/ns"
)

// A NinepMode is what NinepFile says.
type NinepMode string

// What port 564 may do.
const (
	NinepOn       NinepMode = "on"
	NinepReadOnly NinepMode = "readonly"
	NinepOff      NinepMode = "off"
)

// NinepModes has them all.
var NinepModes = []NinepMode{NinepOn, NinepReadOnly, NinepOff}

// ParseNinep reads NinepFile, however it was saved. With an error it returns NinepOff: whoever made the file meant to restrict something.
func ParseNinep(data []byte) (NinepMode, error) {
	word, err := text.Decode(data)
	if err != nil {
		return NinepOff, err
	}
	mode := NinepMode(strings.ToLower(strings.TrimSpace(word)))
	if mode == "read-only" {
		return NinepReadOnly, nil
	} else if !slices.Contains(NinepModes, mode) {
		return NinepOff, ns.ErrInvalid.With("it says %.20q, not on, readonly or off", word)
	}
	return mode, nil
}
