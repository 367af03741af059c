package files

import (
	"time"

	"github.com/kyu-os/kyu/internal/store/block"
	"github.com/kyu-os/kyu/internal/store/commit"
	"github.com/kyu-os/kyu/internal/store/feature"
	"github.com/kyu-os/kyu/internal/store/seal"
	"github.com/kyu-os/kyu/ns"
)

// A Status describes a store.
type Status struct {
	Generation uint64
	Features   feature.Set // those that are on
	Withheld   feature.Set // those that are known and off, and that only Enable turns on
	Created    time.Time
	LastCommit time.Time
	Size       int64    // with the fixed part
	Unused     int64    // bytes of its disk that it has not grown into
	Space      ns.Space // without the room of dumps; Avail is for public files
	Reserve    int64    // bytes that only labels with a write= part may use
	Key        seal.State
	KeyNumber  int // 0 without a passphrase, and otherwise a number that no earlier passphrase had
	WeakKey    bool
	ExposedKey bool // it, or an earlier one, is or has been on the disk in the clear
	Locked     bool
	ReadOnly   error // why, or nil
	BadReads   int
	Warnings   []string // about the commit records, at mount
}

// Status returns the state of the store. It reads nothing.
func (fs *FS) Status() Status {
	fs.mu.Lock()
	defer fs.mu.Unlock()
	keyNumber := 0
	if fs.record.Slot.State() >= seal.Wrapped {
		keyNumber = int(fs.record.Slot.Number()) + 1
	}
	return Status{
		Features:   fs.record.Features,
		Withheld:   fs.withheld & feature.Known() &^ fs.record.Features,
		KeyNumber:  keyNumber,
		Generation: fs.durable.Generation,
		Created:    time.Unix(0, fs.durable.Created),
		LastCommit: time.Unix(0, fs.durable.Time),
		Size:       fs.durable.Size(),
		Unused:     commit.Capacity(fs.card) - fs.durable.Size(),
		Space:      fs.room(claim{payer: Strangers}),
		Reserve:    fs.reserve() * block.Size,
		Key:        fs.record.Slot.State(),
		WeakKey:    fs.record.Slot.Flaws()&seal.Weak != 0,
		ExposedKey: fs.record.Slot.Flaws()&seal.Exposed != 0,
		Locked:     fs.locked(),
		ReadOnly:   fs.readOnly,
		BadReads:   fs.blocks.Damaged(),
		Warnings:   fs.log.Warnings,
	}
}
