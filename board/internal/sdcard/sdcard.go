// Package sdcard makes a hw.Disk of an SD card or an eMMC, whose driver checks no bounds, makes one try at
// a transfer of limited length, and has no flush. Read sdcard.go first; retry.go has what is done when
// a transfer fails, and choose.go picks among a board's cards.
package sdcard

import (
	"bytes"
	"errors"
	"fmt"
	"sync"

	"github.com/kyu-os/kyu/board/internal/sdhost"
	"github.com/kyu-os/kyu/dev/hw"
	"github.com/kyu-os/kyu/internal/disk"
	"github.com/kyu-os/kyu/internal/disk/partition"
	"github.com/kyu-os/kyu/internal/yield"
)

const (
	// A card's size lies strictly between these. The driver counts blocks in an int32. It takes a card of
	// standard capacity for twice its size, which is still at most minSize, and may address it as a larger one.
	minSize = 2 << 30
	MaxSize = disk.MaxCardSize
)

// ErrDropped says that a card did not keep what it accepted. It is given no more writes.
var ErrDropped = errors.New("the card does not keep what is written to it")

// These say that a slot cannot be holding a store.
var (
	errAbsent = errors.New("no card")
	errSmall  = errors.New("cards of 2 GB or less are not supported")
)

// A Driver is one controller. Each transfer first waits, briefly, for the card to finish the last.
type Driver interface {
	// Detect resets the card and starts it, however often it is called.
	Detect() (Info, error)
	// ReadBlocks and WriteBlocks fail if the controller or the card reports a fault.
	ReadBlocks(block int, p []byte) error
	WriteBlocks(block int, p []byte) error
	// Recover clears up after a failed transfer, and returns nil if the card is ready for another.
	Recover() error
}

// Info is what a Driver says of its card.
type Info struct {
	BlockSize, Blocks int
	Present           bool     // a card answered, even if Detect then failed
	ID                [16]byte // the card's own serial number
}

// A Card is a hw.Disk.
type Card struct {
	driver    Driver
	detecting chan detection // delivers when a Detect that has been given up ends; nil if there is none
	info      Info
	size      int64

	mu      sync.Mutex
	stopped bool // a restart has failed, so the card needs another before any transfer
	// The last sector written, which Flush reads back: nil if there is nothing to flush, empty if unknown.
	lastSector   []byte
	lastSectorAt int64
	dropped      bool
}

// Open finds the driver's card, and checks that it can be read.
func Open(driver Driver) (*Card, error) {
	c := &Card{driver: driver}
	info, err := c.detect()
	switch {
	case err != nil:
		return nil, err
	case info.BlockSize == 0 || info.Blocks <= 0:
		return nil, errors.New("the card gives no usable size")
	case info.BlockSize != hw.SectorSize || info.Blocks <= minSize/hw.SectorSize:
		return nil, errSmall
	}
	c.info, c.size = info, int64(info.Blocks)*hw.SectorSize
	// A read that does nothing leaves these different.
	zeros, ones := make([]byte, hw.SectorSize), bytes.Repeat([]byte{0xff}, hw.SectorSize)
	for _, p := range [][]byte{zeros, ones} {
		if _, err := c.ReadAt(p, c.size-hw.SectorSize); err != nil {
			return nil, err
		}
	}
	if !bytes.Equal(zeros, ones) {
		return nil, errors.New("the card answers reads with no data")
	}
	return c, nil
}

// Size implements hw.Disk.
func (c *Card) Size() int64 { return c.size }

// ReadAt implements hw.Disk.
func (c *Card) ReadAt(p []byte, off int64) (int, error) { return c.split(c.read, p, off) }

// WriteAt implements hw.Disk.
func (c *Card) WriteAt(p []byte, off int64) (int, error) { return c.split(c.write, p, off) }

// Flush implements hw.Disk. The driver never turns a card's cache on, and a card serves no read until it has
// programmed all that it was given: so a read is a barrier. Reading the last write also shows that it was kept.
func (c *Card) Flush() error {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.lastSector != nil && !c.dropped {
		got := make([]byte, hw.SectorSize)
		for i, b := range c.lastSector {
			got[i] = ^b
		}
		if err := c.read(got, c.lastSectorAt); err != nil {
			return err
		}
		c.lastSector, c.dropped = nil, !bytes.HasPrefix(got, c.lastSector)
	}
	if c.dropped {
		return ErrDropped
	}
	return nil
}

func (c *Card) split(transfer func([]byte, int64) error, p []byte, off int64) (int, error) {
	if err := partition.CheckRange(len(p), off, c.size); err != nil {
		return 0, err
	}
	for done := 0; done < len(p); done += sdhost.MaxTransfer {
		c.mu.Lock()
		err := transfer(p[done:min(done+sdhost.MaxTransfer, len(p))], off+int64(done))
		c.mu.Unlock()
		if err != nil {
			return done, err
		}
		yield.IfDue()
	}
	return len(p), nil
}

func (c *Card) read(p []byte, off int64) error {
	if err := c.transfer(c.driver.ReadBlocks, p, off); err != nil {
		return fmt.Errorf("cannot read the card at byte %d: %w", off, err)
	}
	return nil
}

func (c *Card) write(p []byte, off int64) error {
	if c.dropped {
		return ErrDropped
	}
	if err := c.transfer(c.driver.WriteBlocks, p, off); err != nil {
		if off <= c.lastSectorAt && c.lastSectorAt < off+int64(len(p)) && c.lastSector != nil {
			// That sector may be overwritten. Whatever is there now will serve for the barrier.
			c.lastSector = c.lastSector[:0]
		}
		return fmt.Errorf("cannot write the card at byte %d: %w", off, err)
	}
	last := len(p) - hw.SectorSize
	c.lastSector, c.lastSectorAt = append(c.lastSector[:0], p[last:]...), off+int64(last)
	return nil
}
