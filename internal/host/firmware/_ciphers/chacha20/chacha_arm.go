package chacha20

const bufSize = blockSize

// xorBlocks encrypts n blocks, and n is at least 1. No branch or address depends on a secret.
// The state is the constants, the key, the number of the first block and the nonce.
//
//go:noescape
func xorBlocks(state *[16]uint32, dst, src *byte, n int)

func (c *Cipher) xorKeyStreamBlocks(dst, src []byte) {
	k, n := &c.key, len(src)/blockSize
	state := [16]uint32{j0, j1, j2, j3, k[0], k[1], k[2], k[3], k[4], k[5], k[6], k[7], c.counter, c.nonce[0], c.nonce[1], c.nonce[2]}
	xorBlocks(&state, &dst[0], &src[0], n)
	c.counter += uint32(n)
}
