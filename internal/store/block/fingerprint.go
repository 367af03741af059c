package block

import (
	"encoding/binary"
	"math/rand/v2"

	"github.com/cespare/xxhash/v2"
)

// A Fingerprinter tells whether two blocks that are far apart, as on a card and in its backup, are the same.
//
// Sum will not do, since anyone can make a block that has another's sum. This is NH, the keyed hash of UMAC, taken twice
// with the key shifted. It is as cheap as Sum, and blocks that were chosen without the key collide once in 2^63 times at most.
type Fingerprinter struct{ key [Size/4 + 2]uint32 }

// NewFingerprinter returns the Fingerprinter for a random seed.
func NewFingerprinter(seed [32]byte) *Fingerprinter {
	f, random := new(Fingerprinter), rand.NewChaCha8(seed)
	for i := range f.key {
		f.key[i] = uint32(random.Uint64())
	}
	return f
}

// Of returns the fingerprint of a block, which is 0 only if the block is all zeros.
func (f *Fingerprinter) Of(b []byte) uint64 {
	w := wordsOf(b)
	if w[0] == 0 && IsZero(b) {
		return 0
	}
	var first, second uint64
	for i := 0; i < len(w)-1; i += 2 {
		x, y := w[i], w[i+1]
		first += uint64(x+f.key[i]) * uint64(y+f.key[i+1])
		second += uint64(x+f.key[i+2]) * uint64(y+f.key[i+3])
	}
	var both [16]byte
	binary.LittleEndian.PutUint64(both[:], first)
	binary.LittleEndian.PutUint64(both[8:], second)
	return max(xxhash.Sum64(both[:]), 1)
}
