package block

import (
	"encoding/binary"

	"github.com/kyu-os/kyu/internal/store/seal"
)

// Size is the number of bytes in a block.
const Size = 4096

// The encoded lengths of a Pointer.
const (
	PlainPointer  = 12 + sumSize
	SealedPointer = 12 + seal.ProofSize

	sumSize = 8
)

// An Addr is the number of a block, counted from the start of the store.
type Addr uint32

// Offset returns the position of the block's first byte.
func (a Addr) Offset() int64 { return int64(a) * Size }

// An Epoch is the time between two snapshots. A snapshot has the number of the epoch that it ends.
type Epoch uint32

// A Kind says what a block holds. Sealing binds a block to its kind.
type Kind byte

// The kinds of block.
const (
	Data Kind = 'd'
	Page Kind = 'p' // of a B-tree
)

// A Pointer locates a block and vouches for its contents. The zero Pointer leads nowhere.
type Pointer struct {
	Addr  Addr
	Twin  Addr // a second copy, or 0
	Birth Epoch
	Proof seal.Proof // of a plain block, its Sum and then zeros
}

// IsZero reports whether p leads nowhere.
func (p *Pointer) IsZero() bool { return p.Addr == 0 && p.Twin == 0 }

// PointerSize returns the encoded length of a pointer to a sealed block or to a plain one.
func PointerSize(sealed bool) int {
	if sealed {
		return SealedPointer
	}
	return PlainPointer
}

// Encode fills b, which is PlainPointer or SealedPointer bytes long.
func (p *Pointer) Encode(b []byte) {
	binary.LittleEndian.PutUint32(b, uint32(p.Addr))
	binary.LittleEndian.PutUint32(b[4:], uint32(p.Twin))
	binary.LittleEndian.PutUint32(b[8:], uint32(p.Birth))
	copy(b[12:], p.Proof[:])
}

// DecodePointer is the inverse of Encode.
func DecodePointer(b []byte) Pointer {
	p := Pointer{
		Addr:  Addr(binary.LittleEndian.Uint32(b)),
		Twin:  Addr(binary.LittleEndian.Uint32(b[4:])),
		Birth: Epoch(binary.LittleEndian.Uint32(b[8:])),
	}
	copy(p.Proof[:], b[12:])
	return p
}

// Sum returns that of the block, which must not be sealed.
func (p *Pointer) Sum() uint64 { return binary.LittleEndian.Uint64(p.Proof[:]) }
