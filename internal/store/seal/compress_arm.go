//go:build arm.7

package seal

// absorb is that of compress.go, in NEON: Go's code for 64-bit words takes five times the instructions.
func (c *cell) absorb(x, y *cell) {
	var z cell
	xorCells(&z, x, y)
	xorCells(c, c, &z)
	for row := range 8 {
		permute(&z[16*row], 16)
	}
	for column := range 8 {
		permute(&z[2*column], 128)
	}
	xorCells(c, c, &z)
}

//go:noescape
func xorCells(dst, x, y *cell)

// permute mixes eight pairs of words that lie step bytes apart.
//
//go:noescape
func permute(first *uint64, step int)
