package commit

import (
	"encoding/binary"
	"errors"
	"math"
	"slices"

	"github.com/cespare/xxhash/v2"

	"github.com/kyu-os/kyu/internal/disk"
	"github.com/kyu-os/kyu/internal/store/block"
	"github.com/kyu-os/kyu/internal/store/feature"
	"github.com/kyu-os/kyu/internal/store/seal"
)

// Version is the format that this package reads and writes.
const Version = 1

const (
	// MinSize is the least number of bytes in a store.
	MinSize = 4 << 20
	// MaxSize is the most bytes that a store uses of a disk.
	MaxSize = maxBlocks * block.Size
	// FirstBlock is the first block after the fixed part, which fills the first MiB.
	FirstBlock block.Addr = 256
	// FirstRecord is the block of the first slot of the first ring.
	FirstRecord block.Addr = 8

	maxBlocks = 1<<32 - 1<<16 // of a larger disk, only so many are used
	ringSlots = 8             // commit n goes to slot n%ringSlots of each ring
)

// rings has the first block of each ring of records. A slot is the first sector of a block.
var rings = [2]block.Addr{FirstRecord, 128}

// The header and the records are each one sector, which a power cut cannot tear.
// All begin with a magic string, the version and the store's ID, and end with a checksum
// and eight zeros, so that none is taken for a partition table.
const (
	headerMagic   = "kyu store\n\x00\x00"
	recordMagic   = "kyu commit\n\x00"
	frontierMagic = "kyu blank\n\x00\x00"
	versionAt     = 12
	idAt          = 16
	bodyAt        = 32
	sumAt         = disk.SectorSize - 16
)

// An ID tells one formatting of a disk from another.
type ID [16]byte

type sector [disk.SectorSize]byte

var le = binary.LittleEndian

func newSector(magic string, id ID, body []byte) *sector {
	s := new(sector)
	copy(s[:], magic)
	le.PutUint32(s[versionAt:], Version)
	copy(s[idAt:], id[:])
	copy(s[bodyAt:], body)
	le.PutUint64(s[sumAt:], xxhash.Sum64(s[:sumAt]))
	return s
}

func (s *sector) has(magic string) bool { return string(s[:versionAt]) == magic }
func (s *sector) version() uint32       { return le.Uint32(s[versionAt:]) }
func (s *sector) id() ID                { return ID(s[idAt:]) }

func (s *sector) intact(magic string) bool {
	return s.has(magic) && le.Uint64(s[sumAt:]) == xxhash.Sum64(s[:sumAt])
}

// The first byte of the header's body.
const (
	formatting = 0
	formatted  = 1
)

func newHeader(id ID, state byte) *sector { return newSector(headerMagic, id, []byte{state}) }

// A Record is the state of the store at one commit.
type Record struct {
	ID         ID
	Features   feature.Set // those that have been used
	Generation uint64      // counts commits
	Time       int64       // of this commit, in nanoseconds since 1970
	Created    int64
	NextNode   uint64
	NextSerial uint64 // for the qids of the next snapshot
	QidKey     [16]byte
	Table      block.Pointer // the tree of labels
	Space      Space
	Slot       seal.Slot
	// With the feature Passphrases, these are the salt of the users' passphrases and the key that masks their grants.
	GrantSalt seal.Salt
	GrantMask seal.Secret
}

// Space is the allocator's part of a Record.
type Space struct {
	Root       block.Pointer
	Blocks     block.Addr
	Used       uint32 // from FirstBlock up
	Cursor     block.Addr
	TwinCursor block.Addr
	Epoch      block.Epoch
	Newest     block.Epoch // snapshot, or 0
	NextDead   uint64
	Ledger     Ledger
}

// A Ledger is the state of the store's list of its blocks' fingerprints. The zero Ledger is that of a store with none.
type Ledger struct {
	Began  uint64     // the generation from which it has had each block that was written
	Filled block.Addr // it has the older blocks too, up to here
}

// IsWhole reports whether the ledger has every block in use.
func (l Ledger) IsWhole() bool { return l.Filled == math.MaxUint32 }

// Size returns the bytes in the store, with its fixed part.
func (r *Record) Size() int64 { return r.Space.Blocks.Offset() }

// slot returns where r goes in each ring.
func (r *Record) slot() int { return int(r.Generation % ringSlots) }

func (r *Record) encode() *sector {
	b := make([]byte, 0, sumAt-bodyAt)
	b = le.AppendUint64(b, uint64(r.Features))
	s := &r.Space
	for _, v := range [...]uint64{r.Generation, uint64(r.Time), uint64(r.Created), r.NextNode, r.NextSerial, s.NextDead} {
		b = le.AppendUint64(b, v)
	}
	for _, v := range [...]uint32{uint32(s.Blocks), s.Used, uint32(s.Cursor), uint32(s.TwinCursor), uint32(s.Epoch), uint32(s.Newest)} {
		b = le.AppendUint32(b, v)
	}
	for _, p := range [...]*block.Pointer{&r.Table, &s.Root} {
		b = b[:len(b)+block.PlainPointer]
		p.Encode(b[len(b)-block.PlainPointer:])
	}
	b = slices.Concat(b, r.QidKey[:], r.Slot[:], r.GrantSalt[:], r.GrantMask[:])
	return newSector(recordMagic, r.ID, le.AppendUint32(le.AppendUint64(b, s.Ledger.Began), uint32(s.Ledger.Filled)))
}

// Bytes returns r as the disk has it: one sector.
func (r *Record) Bytes() []byte { return r.encode()[:] }

// ParseRecord is the inverse of Bytes.
func ParseRecord(b []byte) (Record, error) {
	if s := (*sector)(b); !s.intact(recordMagic) {
		return Record{}, errors.New("its commit record does not match its checksum")
	} else if s.version() != Version {
		return Record{}, errNewerFormat(s.version())
	}
	return decodeRecord((*sector)(b))
}

func decodeRecord(from *sector) (Record, error) {
	rest := from[bodyAt:]
	take := func(n int) (b []byte) { b, rest = rest[:n], rest[n:]; return b }
	u32 := func() uint32 { return le.Uint32(take(4)) }
	u64 := func() uint64 { return le.Uint64(take(8)) }

	r := Record{ID: from.id(), Features: feature.Set(u64()), Generation: u64(),
		Time: int64(u64()), Created: int64(u64()), NextNode: u64(), NextSerial: u64()}
	r.Space = Space{NextDead: u64(), Blocks: block.Addr(u32()), Used: u32(), Cursor: block.Addr(u32()),
		TwinCursor: block.Addr(u32()), Epoch: block.Epoch(u32()), Newest: block.Epoch(u32())}
	r.Table = block.DecodePointer(take(block.PlainPointer))
	r.Space.Root = block.DecodePointer(take(block.PlainPointer))
	r.QidKey, r.Slot = [16]byte(take(16)), seal.Slot(take(seal.SlotSize))
	r.GrantSalt, r.GrantMask = seal.Salt(take(len(r.GrantSalt))), seal.Secret(take(len(r.GrantMask)))
	r.Space.Ledger = Ledger{Began: u64(), Filled: block.Addr(u32())}

	s := &r.Space
	if s.Blocks < MinSize/block.Size || s.Blocks > maxBlocks || s.Used > uint32(s.Blocks-FirstBlock) || s.Newest >= s.Epoch {
		return r, errors.New("its numbers are impossible")
	}
	return r, nil
}
