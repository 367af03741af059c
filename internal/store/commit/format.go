package commit

import (
	"bytes"
	"crypto/rand"
	"errors"
	"fmt"
	"time"

	"github.com/kyu-os/kyu/dev/hw"
	"github.com/kyu-os/kyu/internal/store/block"
)

// How much of a disk is read to call it blank. To read all of a large card would take an hour.
const (
	wholeDisk   = 64 << 20 // a disk up to this size is read in full
	blankHead   = 4 << 20  // of a larger one: this much of its start,
	blankTail   = 1 << 20  // this much of its end,
	blankProbes = 32       // and a block at so many even steps, and at each power of two
)

// Format makes an empty store of disk, whatever it holds. If it is cut short, Open says ErrHalfFormatted.
func Format(disk hw.Disk, now time.Time) error {
	if disk.Size() < MinSize {
		return fmt.Errorf("the disk has %d bytes, and a store needs at least %d", disk.Size(), MinSize)
	}
	blocks := block.Addr(min(disk.Size()/block.Size, maxBlocks))
	r := Record{Time: now.UnixNano(), Created: now.UnixNano(), Space: Space{Blocks: blocks, Epoch: 1}}
	rand.Read(r.ID[:])
	rand.Read(r.QidKey[:])

	header := func(state byte) write { return write{newHeader(r.ID, state)[:], 0} }
	ring := make([]byte, ringSlots*block.Size)
	for slot := range ringSlots {
		copy(ring[slot*block.Size:], r.encode()[:])
	}
	// The last block shows up a card that is smaller than it says.
	probe := write{bytes.Repeat(r.ID[:], hw.SectorSize/len(r.ID)), (blocks - 1).Offset()}
	for _, step := range [][]write{
		{header(formatting)},
		{probe, {ring, slotOffset(0, 0)}, {ring, slotOffset(1, 0)}},
		{header(formatted)},
	} {
		if err := writeAndVerify(disk, step); err != nil {
			return fmt.Errorf("cannot format the disk: %w", err)
		}
	}
	return nil
}

type write struct {
	data []byte
	off  int64
}

func writeAndVerify(disk hw.Disk, writes []write) error {
	for _, w := range writes {
		if _, err := disk.WriteAt(w.data, w.off); err != nil {
			return err
		}
	}
	if err := disk.Flush(); err != nil {
		return err
	}
	for _, w := range writes {
		back := make([]byte, len(w.data))
		if _, err := disk.ReadAt(back, w.off); err != nil {
			return err
		}
		if !bytes.Equal(back, w.data) {
			return fmt.Errorf("it did not keep what was written at byte %d", w.off)
		}
	}
	return nil
}

// Holds reports whether disk has a store on it, even a damaged or newer one.
func Holds(disk hw.Disk) bool {
	_, err := Open(disk)
	return !errors.Is(err, ErrNoStore) && !errors.Is(err, ErrHalfFormatted)
}

// CheckBlank returns nil if disk seems to hold only zeros, and otherwise says why not.
func CheckBlank(disk hw.Disk) error {
	size := disk.Size()
	type span struct{ from, to int64 }
	spans := []span{{0, size}}
	if size > wholeDisk {
		spans = []span{{0, blankHead}, {size - blankTail, size}}
		for i := int64(1); i < blankProbes; i++ {
			at := size / blankProbes * i &^ (block.Size - 1)
			spans = append(spans, span{at, at + block.Size})
		}
		for at := int64(blankHead); at+block.Size <= size; at *= 2 {
			spans = append(spans, span{at, at + block.Size})
		}
	}
	buf := make([]byte, 256<<10)
	for _, s := range spans {
		for at := s.from; at < s.to; at += int64(len(buf)) {
			// What a short read leaves of buf is known to be zero.
			n := int(min(int64(len(buf)), s.to-at))
			if _, err := disk.ReadAt(buf[:n], at); err != nil {
				return fmt.Errorf("cannot read the disk at byte %d: %w", at, err)
			}
			for i := 0; i < n; i += block.Size {
				if !block.IsZero(buf[i:]) {
					return fmt.Errorf("the disk is neither blank nor a Kyu store: it has data near byte %d", at+int64(i))
				}
			}
		}
	}
	return nil
}
