//go:build !arm.7

package seal

import "math/bits"

// absorb adds the compression of x and y (RFC 9106, section 3.5) to c, by exclusive or.
// The race detector would only make it ten times slower: no other goroutine sees these cells.
//
//go:norace
func (c *cell) absorb(x, y *cell) {
	var z cell
	for i := range z {
		z[i] = x[i] ^ y[i]
		c[i] ^= z[i]
	}
	for row := range 8 {
		z.permute(16*row, 2)
	}
	for column := range 8 {
		z.permute(2*column, 16)
	}
	for i := range z {
		c[i] ^= z[i]
	}
}

// permute mixes eight pairs of words that lie step apart (section 3.6).
//
//go:norace
func (c *cell) permute(at, step int) {
	var pair [8]*[2]uint64
	for i := range pair {
		pair[i] = (*[2]uint64)(c[at+i*step:])
	}
	mix(&pair[0][0], &pair[2][0], &pair[4][0], &pair[6][0])
	mix(&pair[0][1], &pair[2][1], &pair[4][1], &pair[6][1])
	mix(&pair[1][0], &pair[3][0], &pair[5][0], &pair[7][0])
	mix(&pair[1][1], &pair[3][1], &pair[5][1], &pair[7][1])

	mix(&pair[0][0], &pair[2][1], &pair[5][0], &pair[7][1])
	mix(&pair[0][1], &pair[3][0], &pair[5][1], &pair[6][0])
	mix(&pair[1][0], &pair[3][1], &pair[4][0], &pair[6][1])
	mix(&pair[1][1], &pair[2][0], &pair[4][1], &pair[7][0])
}

//go:norace
func mix(pa, pb, pc, pd *uint64) {
	a, b, c, d := *pa, *pb, *pc, *pd
	a = addProduct(a, b)
	d = bits.RotateLeft64(d^a, -32)
	c = addProduct(c, d)
	b = bits.RotateLeft64(b^c, -24)
	a = addProduct(a, b)
	d = bits.RotateLeft64(d^a, -16)
	c = addProduct(c, d)
	b = bits.RotateLeft64(b^c, -63)
	*pa, *pb, *pc, *pd = a, b, c, d
}

func addProduct(x, y uint64) uint64 { return x + y + 2*(uint64(uint32(x))*uint64(uint32(y))) }
