package commit

import (
	"errors"
	"fmt"

	"github.com/kyu-os/kyu/dev/hw"
	"github.com/kyu-os/kyu/internal/store/block"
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
	disk hw.Disk

	Newest   Record
	Warnings []string // damage that Open got past
	Unsafe   error    // why the store must not be written, or nil

	stale [len(rings)][ringSlots]bool // slots that are damaged or hold an old key slot
	keys  [len(rings)][ringSlots]seal.Slot
}

// Open finds the newest commit on disk. It writes nothing.
func Open(disk hw.Disk) (*Log, error) {
	if disk.Size() < FirstBlock.Offset() {
		return nil, ErrNoStore
	}
	header := new(sector)
	if _, err := disk.ReadAt(header[:], 0); err != nil {
		return nil, fmt.Errorf("cannot read the start of the disk: %w", err)
	}
	if header.intact(headerMagic) {
		if header.version() != Version {
			return nil, newer(header.version())
		}
		if header[bodyAt] == formatting {
			return nil, ErrHalfFormatted
		}
	}
	l := &Log{disk: disk}
	found, err := l.readRings(header)
	switch {
	case err != nil:
		return nil, err
	case found.count > 0:
		return l, l.judge(header, found)
	case found.readErr != nil:
		return nil, fmt.Errorf("cannot read the commit records: %w", found.readErr)
	case !header.has(headerMagic):
		return nil, ErrNoStore
	case header.version() != Version:
		return nil, newer(header.version())
	}
	return nil, errors.New("the disk holds a Kyu store, but every commit record is damaged")
}

func newer(version uint32) error {
	return fmt.Errorf("the disk holds a Kyu store of format %d, and this release reads only format %d", version, Version)
}

type findings struct {
	count      int // of good records
	readErr    error
	unreadable [len(rings)][ringSlots]bool
}

func slotOffset(ring, slot int) int64 { return (rings[ring] + block.Addr(slot)).Offset() }

func (l *Log) readRings(header *sector) (found findings, err error) {
	buf := make([]byte, ringSlots*block.Size)
	for ring := range rings {
		_, ringErr := l.disk.ReadAt(buf, slotOffset(ring, 0))
		for slot := range ringSlots {
			l.stale[ring][slot] = true
			s := (*sector)(buf[slot*block.Size:])
			if ringErr != nil {
				if _, err := l.disk.ReadAt(s[:], slotOffset(ring, slot)); err != nil {
					found.readErr, found.unreadable[ring][slot] = err, true
					continue
				}
			}
			if !s.intact(recordMagic) || header.intact(headerMagic) && s.id() != header.id() {
				continue
			}
			if s.version() != Version {
				return found, newer(s.version())
			}
			r, err := decodeRecord(s)
			if err != nil {
				continue
			}
			l.stale[ring][slot], l.keys[ring][slot] = false, r.Slot
			if found.count++; found.count == 1 || r.Generation > l.Newest.Generation {
				l.Newest = r
			}
		}
	}
	return found, nil
}

// judge decides whether the newest record can be used, and whether the store can be written.
func (l *Log) judge(header *sector, found findings) error {
	r := &l.Newest
	if r.Required != 0 {
		return fmt.Errorf("the store uses features (%#x) of a format newer than this release's format %d", r.Required, Version)
	}
	if r.Space.Blocks.Offset() > l.disk.Size() {
		return fmt.Errorf("the store has %d bytes, but the disk only %d", r.Space.Blocks.Offset(), l.disk.Size())
	}
	next := int((r.Generation + 1) % ringSlots)
	for slot := range ringSlots {
		switch a, b := l.stale[0][slot], l.stale[1][slot]; {
		case a && b && slot == next:
			l.warn("both copies of what may be the newest commit record are damaged; falling back to commit %d", r.Generation)
		case a && b:
			l.warn("both copies of an old commit record are damaged")
		case a || b:
			l.warn("a commit record in slot %d is damaged; its twin is good", slot)
		}
	}
	if !header.intact(headerMagic) {
		l.warn("the store's header is damaged")
	}
	switch {
	case r.ForWriting != 0:
		l.Unsafe = fmt.Errorf("it uses features (%#x) that this release can only read", r.ForWriting)
	case !header.has(headerMagic) && header.id() != r.ID, found.count < len(rings)*ringSlots-maxBadSlots:
		l.Unsafe = errors.New("its start has been overwritten, perhaps by another file system")
	case found.unreadable[0][next] && found.unreadable[1][next]:
		l.Unsafe = fmt.Errorf("what may be its newest commit record cannot be read: %w", found.readErr)
	}
	return nil
}

func (l *Log) warn(format string, args ...any) {
	l.Warnings = append(l.Warnings, fmt.Sprintf(format, args...))
}

// Append makes r the newest commit. The disk must have been given every block that r refers to.
func (l *Log) Append(r *Record) error {
	// The barrier: no record may reach the disk before the blocks that it points to.
	if err := l.flush(); err != nil {
		return err
	}
	s := r.encode()
	for ring := range rings {
		if err := l.write(s, r, ring, int(r.Generation%ringSlots)); err != nil {
			return err
		}
	}
	if err := l.flush(); err != nil {
		return err
	}
	l.Newest = *r
	return l.Mend()
}

// Settle makes the newest record durable: a program that died before its flush may have left it in a cache.
// No block that the record frees may be reused before this.
func (l *Log) Settle() error { return l.flush() }

// Mend writes the newest record over every slot that is damaged or holds a key slot that has been replaced.
func (l *Log) Mend() error {
	wrote := false
	for ring := range rings {
		for slot := range ringSlots {
			if !l.stale[ring][slot] && l.keys[ring][slot] == l.Newest.Slot {
				continue
			}
			if err := l.write(l.Newest.encode(), &l.Newest, ring, slot); err != nil {
				return err
			}
			wrote = true
		}
	}
	if !wrote {
		return nil
	}
	return l.flush()
}

func (l *Log) write(s *sector, r *Record, ring, slot int) error {
	if _, err := l.disk.WriteAt(s[:], slotOffset(ring, slot)); err != nil {
		return ns.ErrIO.With("cannot write a commit record: %v", err)
	}
	l.stale[ring][slot], l.keys[ring][slot] = false, r.Slot
	return nil
}

func (l *Log) flush() error {
	if err := l.disk.Flush(); err != nil {
		return ns.ErrIO.With("cannot flush the disk: %v", err)
	}
	return nil
}
