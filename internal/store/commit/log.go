package commit

import (
	"errors"
	"fmt"

	"github.com/kyu-os/kyu/internal/disk"
	"github.com/kyu-os/kyu/internal/store/block"
	"github.com/kyu-os/kyu/internal/store/feature"
	"github.com/kyu-os/kyu/internal/store/seal"
	"github.com/kyu-os/kyu/ns"
)

// maxBadSlots is how many slots may hold something else before the disk is taken to have been
// given to another file system, and is no longer written.
const maxBadSlots = 4

// ErrNoStore says that a disk has neither a header nor a record.
var ErrNoStore = errors.New("the disk holds no Kyu store")

// ErrHalfFormatted says that formatting began and did not end.
var ErrHalfFormatted = errors.New("formatting of the disk was cut short")

// A Log is the commit records of a disk. It is for one goroutine at a time.
type Log struct {
	disk disk.Disk

	Newest   Record
	Warnings []string // damage that Open got past
	Unsafe   error    // why the store must not be written, or nil

	slotStates  [len(rings)][ringSlots]slotState
	badHeader   bool
	badFrontier bool
	frontier    *frontierDisk // nil unless Disk has found one
}

// A slotState is what one slot of a ring holds.
type slotState struct {
	good       bool
	readErr    error
	generation uint64
	key        seal.Slot
	mask       seal.Secret
}

// Open finds the newest commit on disk. It writes nothing.
func Open(card disk.Disk) (*Log, error) {
	if card.Size() < FirstBlock.Offset() {
		return nil, ErrNoStore
	}
	header := new(sector)
	_, headerErr := card.ReadAt(header[:], 0)
	if headerErr != nil {
		*header, headerErr = sector{}, fmt.Errorf("cannot read the start of the disk: %w", headerErr)
	}
	if header.intact(headerMagic) {
		if header.version() != Version {
			return nil, errNewerFormat(header.version())
		}
		if header[bodyAt] == formatting {
			return nil, ErrHalfFormatted
		}
	}
	l := &Log{disk: card, badHeader: !header.intact(headerMagic)}
	found, err := l.readRings(header)
	switch {
	case err != nil:
		return nil, err
	case found.count > 0:
		return l, l.checkNewest(header, headerErr, found.count)
	case headerErr != nil:
		return nil, headerErr
	case found.readErr != nil:
		return nil, fmt.Errorf("cannot read the commit records: %w", found.readErr)
	case !header.has(headerMagic):
		return nil, ErrNoStore
	case header.version() != Version:
		return nil, errNewerFormat(header.version())
	}
	return nil, errors.New("the disk holds a Kyu store, but every commit record is damaged")
}

func errNewerFormat(version uint32) error {
	return fmt.Errorf("the disk holds a Kyu store of format %d, and this release reads only format %d", version, Version)
}

type ringScan struct {
	count   int // of good records
	readErr error
}

func slotOffset(ring, slot int) int64 { return (rings[ring] + block.Addr(slot)).Offset() }

func stateOf(r *Record) slotState {
	return slotState{good: true, generation: r.Generation, key: r.Slot, mask: r.GrantMask}
}

func (l *Log) readRings(header *sector) (found ringScan, err error) {
	buf := make([]byte, ringSlots*block.Size)
	for ring := range rings {
		_, ringErr := l.disk.ReadAt(buf, slotOffset(ring, 0))
		for slot := range ringSlots {
			s := (*sector)(buf[slot*block.Size:])
			if ringErr != nil {
				if _, err := l.disk.ReadAt(s[:], slotOffset(ring, slot)); err != nil {
					found.readErr, l.slotStates[ring][slot].readErr = err, err
					continue
				}
			}
			if !s.intact(recordMagic) || !l.badHeader && s.id() != header.id() {
				continue
			}
			if s.version() != Version {
				return found, errNewerFormat(s.version())
			}
			r, err := decodeRecord(s)
			if err != nil {
				continue
			}
			l.slotStates[ring][slot] = stateOf(&r)
			found.count++
			if found.count == 1 || r.Generation > l.Newest.Generation {
				l.Newest = r
			}
		}
	}
	return found, nil
}

// checkNewest decides whether the newest record can be used, and whether the store can be written.
func (l *Log) checkNewest(header *sector, headerErr error, goodRecords int) error {
	r := &l.Newest
	unknown := r.Features &^ feature.Known()
	if unknown&feature.NeededToRead != 0 {
		return fmt.Errorf("the store uses features (%v) that only a newer release can read", unknown)
	}
	if r.Space.Blocks.Offset() > l.disk.Size() {
		return fmt.Errorf("the store has %d bytes, but the disk only %d", r.Space.Blocks.Offset(), l.disk.Size())
	}
	next := (r.slot() + 1) % ringSlots
	for slot := range ringSlots {
		switch a, b := !l.slotStates[0][slot].good, !l.slotStates[1][slot].good; {
		case a && b && slot == next:
			l.warn("both copies of what may be the newest commit record are damaged; falling back to commit %d", r.Generation)
		case a && b:
			l.warn("both copies of an old commit record are damaged")
		case a || b:
			l.warn("a commit record in slot %d is damaged; its twin is good", slot)
		}
	}
	if l.badHeader {
		l.warn("the store's header is damaged")
	}
	switch {
	case unknown&feature.NeededToWrite != 0:
		l.Unsafe = fmt.Errorf("it uses features (%v) that this release can only read", unknown)
	case headerErr != nil: // it may be another system's
		l.Unsafe = headerErr
	case !header.has(headerMagic) && header.id() != r.ID, goodRecords < len(rings)*ringSlots-maxBadSlots:
		l.Unsafe = errors.New("its start has been overwritten, perhaps by another file system")
	case l.slotStates[0][next].readErr != nil && l.slotStates[1][next].readErr != nil:
		l.Unsafe = fmt.Errorf("what may be its newest commit record cannot be read: %w", l.slotStates[0][next].readErr)
	}
	return nil
}

func (l *Log) warn(format string, args ...any) {
	l.Warnings = append(l.Warnings, fmt.Sprintf(format, args...))
}

// Append makes r the newest commit. The disk must have been given every block that r refers to.
func (l *Log) Append(r *Record) error {
	// The barrier: no record may reach the disk before the blocks that it points to.
	if err := l.Flush(); err != nil {
		return err
	}
	if err := l.write(r, r.slot(), 0, 1); err != nil {
		return err
	}
	if err := l.Flush(); err != nil {
		return err
	}
	l.Newest = *r
	return l.Mend()
}

// Mend replaces a damaged header, erases a damaged frontier, and writes the newest record over every slot that is damaged,
// holds a key slot or a mask that has been replaced, or should have that record and lost it to a power cut.
func (l *Log) Mend() error {
	r, wrote := &l.Newest, l.badHeader || l.badFrontier
	if l.badFrontier {
		if err := l.dropFrontier(); err != nil {
			return err
		}
	}
	if l.badHeader {
		if _, err := l.disk.WriteAt(newHeader(r.ID, formatted)[:], 0); err != nil {
			return ns.ErrIO.With("cannot write the store's header: %v", err)
		}
		l.badHeader = false
	}
	for ring := range rings {
		for slot := range ringSlots {
			p := &l.slotStates[ring][slot]
			if p.good && p.key == r.Slot && p.mask == r.GrantMask && (p.generation == r.Generation || slot != r.slot()) {
				continue
			}
			if err := l.write(r, slot, ring); err != nil {
				return err
			}
			wrote = true
		}
	}
	if !wrote {
		return nil
	}
	return l.Flush()
}

// write puts r in one slot of each of the rings given.
func (l *Log) write(r *Record, slot int, inRings ...int) error {
	sector := r.encode()[:]
	var writes []disk.Write
	for _, ring := range inRings {
		writes = append(writes, disk.Write{Data: sector, Offset: slotOffset(ring, slot)})
	}
	if err := disk.WriteAll(l.disk, writes); err != nil {
		return ns.ErrIO.With("cannot write a commit record: %v", err)
	}
	for _, ring := range inRings {
		l.slotStates[ring][slot] = stateOf(r)
	}
	return nil
}

// Flush makes all that has been written durable. That includes the newest record, which a program that died
// before its flush may have left in a cache. No block that the record frees may be reused before this.
func (l *Log) Flush() error {
	if err := l.disk.Flush(); err != nil {
		return ns.ErrIO.With("cannot flush the disk: %v", err)
	}
	return nil
}
