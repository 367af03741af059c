package poly1305

import (
	"bytes"
	"encoding/binary"
	"math/rand/v2"
	"testing"
)

func init() { useLanes = true } // short texts still go the other way

// Keys and texts are made of noise, or of the words at which a carry begins or ends. With a small r
// the sum comes to lie on both sides of the prime.
func TestAssemblyAgreesWithThePortableCode(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	edges := []uint32{0xffffffff, 0, 0xffffffff, 0xfffffffb, 0xfffffffc, 1, 1 << 31, 0x03ffffff}
	text := func(n int) []byte {
		b, kinds := make([]byte, random.IntN(8)), random.IntN(len(edges)+2)
		for start := len(b); ; {
			if len(b) >= start+n {
				return b[start:][:n]
			}
			word := random.Uint32()
			if kinds < len(edges) {
				word = edges[random.IntN(kinds+1)]
			}
			b = binary.LittleEndian.AppendUint32(b, word)
		}
	}
	for i := range 6000 {
		key, message := [32]byte(text(32)), text(random.IntN([]int{70, 70, 3 * worthLanes}[i%3]))
		if i%4 == 0 {
			copy(key[:], append([]byte{byte(random.IntN(3))}, make([]byte, 15)...))
		}
		var want [TagSize]byte
		sumGeneric(&want, message, &key)
		m, cut := New(&key), random.IntN(len(message)+1)
		m.Write(message[:cut/8])
		m.Write(message[cut/8 : cut])
		m.Write(message[cut:])
		if got := m.Sum(nil); !bytes.Equal(got, want[:]) {
			t.Fatalf("the MAC of %x under %x, cut at %d, is %x and not %x", message, key, cut, got, want)
		}
	}
}
