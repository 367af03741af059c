package block

import (
	"encoding/binary"
	"math/bits"
	"unsafe"

	"github.com/cespare/xxhash/v2"
)

// The multipliers of XXH32.
const (
	prime1 = 2654435761
	prime2 = 2246822519
)

type words [Size / 4]uint32

var littleEndian = binary.NativeEndian.Uint16([]byte{1, 0}) == 1

// Sum returns the checksum of a block. The bulk of the work is XXH32's four lanes, which
// cost a 32-bit ARM four instructions a word; XXH64 then folds their 128 bits into 64.
func Sum(b []byte) uint64 {
	w := wordsOf(b)
	var state [16]byte
	for i, lane := range lanes(w, prime1, prime2) {
		binary.LittleEndian.PutUint32(state[4*i:], lane)
	}
	return xxhash.Sum64(state[:])
}

// lanes takes its multipliers as arguments so that they stay in registers.
//
//go:noinline
func lanes(w *words, p1, p2 uint32) [4]uint32 {
	a, b, c, d := p1+p2, p2, uint32(0), -p1
	for rest := w[:]; len(rest) >= 16; rest = rest[16:] {
		a = bits.RotateLeft32(a+rest[0]*p2, 13) * p1
		b = bits.RotateLeft32(b+rest[1]*p2, 13) * p1
		c = bits.RotateLeft32(c+rest[2]*p2, 13) * p1
		d = bits.RotateLeft32(d+rest[3]*p2, 13) * p1
		a = bits.RotateLeft32(a+rest[4]*p2, 13) * p1
		b = bits.RotateLeft32(b+rest[5]*p2, 13) * p1
		c = bits.RotateLeft32(c+rest[6]*p2, 13) * p1
		d = bits.RotateLeft32(d+rest[7]*p2, 13) * p1
		a = bits.RotateLeft32(a+rest[8]*p2, 13) * p1
		b = bits.RotateLeft32(b+rest[9]*p2, 13) * p1
		c = bits.RotateLeft32(c+rest[10]*p2, 13) * p1
		d = bits.RotateLeft32(d+rest[11]*p2, 13) * p1
		a = bits.RotateLeft32(a+rest[12]*p2, 13) * p1
		b = bits.RotateLeft32(b+rest[13]*p2, 13) * p1
		c = bits.RotateLeft32(c+rest[14]*p2, 13) * p1
		d = bits.RotateLeft32(d+rest[15]*p2, 13) * p1
	}
	return [4]uint32{a, b, c, d}
}

// IsZero reports whether a block holds only zeros.
func IsZero(b []byte) bool {
	w := wordsOf(b)
	var seen uint32
	for r := w[:]; len(r) >= 16; r = r[16:] {
		seen |= r[0] | r[1] | r[2] | r[3] | r[4] | r[5] | r[6] | r[7] |
			r[8] | r[9] | r[10] | r[11] | r[12] | r[13] | r[14] | r[15]
	}
	return seen == 0
}

// wordsOf returns a block as little-endian words, without copying it if this machine can.
// On ARM, encoding/binary loads each word a byte at a time.
func wordsOf(b []byte) *words {
	if start := unsafe.Pointer((*[Size]byte)(b)); littleEndian && uintptr(start)%4 == 0 {
		return (*words)(start)
	}
	w := new(words)
	for i := range w {
		w[i] = binary.LittleEndian.Uint32(b[4*i:])
	}
	return w
}
