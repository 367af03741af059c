package chain

import (
	"fmt"
	"slices"

	"github.com/cespare/xxhash/v2"

	"github.com/kyu-os/kyu/dev/hw"
	"github.com/kyu-os/kyu/internal/update/handover"
	"github.com/kyu-os/kyu/internal/yield"
)

// What a Loader's LastEnding can be.
const (
	Panicked = "it panicked"
	NoStore  = "it could not use the store"
	Hung     = "it hung, or had not confirmed itself in time, and the watchdog reset the machine"
	PowerCut = "the power was cut before it had confirmed itself"
)

// Loader returns the loader of the board that stamp names. It calls quiet last of all before it starts a kernel:
// that must stop each device that reads or writes memory.
func Loader(stamp string, quiet func()) *hw.Loader {
	l := &hw.Loader{
		Stamp: stamp, Load: handover.Load(), Identity: identity, LastEnding: lastEnding(),
		Confirm:     handover.Confirm,
		NoteNoStore: func() { handover.SetEnding(handover.NoStore) },
	}
	switch handover.CurrentRole() {
	case handover.OnTrial:
		l.Role = hw.OnTrial
	case handover.Confirmed:
		l.Role = hw.Confirmed
	}
	l.Start = func(image []byte, entry uint32, role hw.Role) {
		word := handover.Confirmed
		if role == hw.OnTrial {
			word = handover.OnTrial
		}
		jump := handover.Prepare(image, entry, word)
		handover.SetEnding(handover.Unfinished)
		quiet()
		jump()
	}
	return l
}

func lastEnding() string {
	switch handover.LastEnding() {
	case handover.Panicked:
		return Panicked
	case handover.NoStore:
		return NoStore
	case handover.Unfinished:
		return Hung
	}
	return PowerCut
}

// identity is a checksum of the running kernel's code and constants.
func identity() string {
	const piece = 64 << 10
	sum := xxhash.New()
	for _, part := range handover.ReadOnlyParts() {
		for p := range slices.Chunk(part, piece) {
			sum.Write(p)
			yield.IfDue()
		}
	}
	return fmt.Sprintf("%016x", sum.Sum64())
}
