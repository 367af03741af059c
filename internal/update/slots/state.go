// Package slots keeps the updates that a store holds: their bundles, and the record of which is to run.
// The kernel and "image flash" both use it. Read this file first; folder.go has the files.
package slots

import (
	"fmt"
	"strconv"
	"strings"

	"github.com/kyu-os/kyu/internal/text"
)

// A Slot is an update in the store. The zero Slot is none.
type Slot struct {
	Number  int // names its file
	Version string
}

// Used reports whether s holds an update.
func (s Slot) Used() bool { return s.Number != 0 }

// A Flashed describes the kernel that the machine starts by itself, which then starts the updates.
type Flashed struct {
	Identity string // differs between builds
	Version  string
	Features string // the names of those of the store's format that it knows
}

// A State is the record. Each change to it is atomic, so a power cut leaves the old one or the new.
type State struct {
	Flashed  Flashed
	Good     Slot   // the update that runs; with none, the flashed kernel does
	Previous Slot   // the one that was Good before it
	Next     Slot   // one that the next boot will try
	Trial    Slot   // one that has been started, and has not confirmed itself
	Failure  string // the version of the last that was given up, and why
}

// Slots returns every slot of s.
func (s State) Slots() []Slot { return []Slot{s.Good, s.Previous, s.Next, s.Trial} }

// The record is lines of a key and a value. An old flashed kernel reads what later ones write,
// so a key never changes its meaning, and unknown ones are passed over.

func (s State) encode() []byte {
	var out []byte
	line := func(key, value string) { out = fmt.Appendf(out, "%s %s\n", key, text.Printable(value)) }
	slot := func(key string, slot Slot) {
		if slot.Used() {
			line(key, fmt.Sprintf("%d %s", slot.Number, slot.Version))
		}
	}
	line("identity", s.Flashed.Identity)
	line("flashed", s.Flashed.Version)
	line("features", s.Flashed.Features)
	slot("good", s.Good)
	slot("previous", s.Previous)
	slot("next", s.Next)
	slot("trial", s.Trial)
	line("failure", s.Failure)
	return out
}

func parseState(data []byte) (s State, _ error) {
	texts := map[string]*string{
		"identity": &s.Flashed.Identity, "flashed": &s.Flashed.Version, "features": &s.Flashed.Features, "failure": &s.Failure,
	}
	slots := map[string]*Slot{"good": &s.Good, "previous": &s.Previous, "next": &s.Next, "trial": &s.Trial}
	for line := range strings.SplitSeq(string(data), "\n") {
		key, value, _ := strings.Cut(line, " ")
		if field := texts[key]; field != nil {
			*field = value
		}
		if slot := slots[key]; slot != nil {
			digits, version, _ := strings.Cut(value, " ")
			number, err := strconv.ParseUint(digits, 10, 30)
			if err != nil {
				return State{}, fmt.Errorf("its line %.40q is malformed", line)
			}
			*slot = Slot{int(number), version}
		}
	}
	return s, nil
}
