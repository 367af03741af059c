package block

import (
	"encoding/binary"
	"math/bits"
	"math/rand/v2"
	"testing"

	"github.com/cespare/xxhash/v2"
)

// plainSum is the checksum as docs/internals/store-format.md gives it.
func plainSum(b []byte) uint64 {
	v := [4]uint32{0x24234428, 0x85ebca77, 0, 0x61c8864f}
	for i := range Size / 4 {
		v[i%4] = bits.RotateLeft32(v[i%4]+binary.LittleEndian.Uint32(b[4*i:])*0x85ebca77, 13) * 0x9e3779b1
	}
	state, _ := binary.Append(nil, binary.LittleEndian, v)
	return xxhash.Sum64(state)
}

func TestSumFollowsItsDefinitionAtAnyAlignment(t *testing.T) {
	buf := make([]byte, Size+4)
	rand.NewChaCha8([32]byte{}).Read(buf)
	for skip := range 4 {
		if got, want := Sum(buf[skip:]), plainSum(buf[skip:]); got != want {
			t.Errorf("at alignment %d: got %#x, want %#x", skip, got, want)
		}
	}
}

func TestEveryBitCounts(t *testing.T) {
	b := make([]byte, Size)
	if !IsZero(b) {
		t.Error("zeros are not zero")
	}
	seen := map[uint64]bool{Sum(b): true}
	for bit := range Size * 8 {
		b[bit/8] = 1 << (bit % 8)
		sum := Sum(b)
		if seen[sum] || IsZero(b) {
			t.Fatalf("bit %d goes unnoticed", bit)
		}
		seen[sum], b[bit/8] = true, 0
	}
}

func BenchmarkSum(b *testing.B) {
	data := make([]byte, Size)
	b.SetBytes(Size)
	for b.Loop() {
		Sum(data)
	}
}
