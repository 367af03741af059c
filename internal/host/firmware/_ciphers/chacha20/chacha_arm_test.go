package chacha20

import (
	"bytes"
	"math/rand/v2"
	"testing"
)

func TestAssemblyAgreesWithThePortableCode(t *testing.T) {
	noise := rand.NewChaCha8([32]byte{})
	random := rand.New(noise)
	text := func(n int) []byte {
		b := make([]byte, n+16)[random.IntN(16):][:n]
		noise.Read(b)
		return b
	}
	for i := range 400 {
		blocks := 1 + i%20
		ours, _ := NewUnauthenticatedCipher(text(KeySize), text(NonceSize))
		ours.counter = []uint32{0, 1, 0xfffe, -uint32(blocks), random.Uint32() >> 1}[random.IntN(5)]
		portable, src := *ours, text(blocks*blockSize)
		want, room := make([]byte, len(src)), text(len(src)+blockSize)
		after := bytes.Clone(room[len(src):])
		portable.xorKeyStreamBlocksGeneric(want, src)
		got := room[:len(src)]
		if i%3 == 0 {
			src = got[:copy(got, src)]
		}
		ours.xorKeyStreamBlocks(got, src)
		if !bytes.Equal(got, want) || ours.counter != portable.counter || !bytes.Equal(room[len(src):], after) {
			t.Fatalf("%d blocks, ending at number %d, are wrong", blocks, portable.counter)
		}
	}
}
