//go:build arm.7

#include "textflag.h"

// NEON's instructions, written as in internal/host/firmware/_ciphers/mnemonics_arm.s. A Q register has the number of its lower half.
#define NEON(bits, d, n, m) WORD $((bits) | ((d)&15)<<12 | ((d)>>4)<<22 | ((n)&15)<<16 | ((n)>>4)<<7 | ((m)&15) | ((m)>>4)<<5)
#define VLD1(d, at, step) NEON(0xf4200ac0, d, at, step) // a Q register; a step of 13 is its own size
#define VST1(d, at, step) NEON(0xf4000ac0, d, at, step)
#define VEOR_Q(d, n, m)   NEON(0xf3000150, d, n, m)

// These make x += y + 2 * low(x) * low(y), and then z = (z ^ x) rotated right.
#define MULTIPLY(x, y, z, spare, by) NEON(0xf3a00c00, spare, x, y)            // vmull.u32
#define ADD_Y(x, y, z, spare, by)    NEON(0xf2300800, x, x, y)                // vadd.i64
#define ADD_LOW(x, y, z, spare, by)  NEON(0xf2300800, x, x, spare)            // vadd.i64
#define XOR(x, y, z, spare, by)      NEON(0xf3000110, spare, z, x)            // veor
#define LEFT(x, y, z, spare, by)     NEON(0xf2800590|(64-by)<<16, z, 0, spare) // vshl.i64
#define RIGHT(x, y, z, spare, by)    NEON(0xf3800490|(64-by)<<16, z, 0, spare) // vsri.64

// D0 to D15 are four rows of four words. A skew of 0 takes them by columns, and one of 1 by diagonals.
#define AT(row, i, skew) (4*row + ((i+row*skew)&3))
#define FOUR(do, x, y, z, by, skew) \
	do(AT(x, 0, skew), AT(y, 0, skew), AT(z, 0, skew), 16, by); \
	do(AT(x, 1, skew), AT(y, 1, skew), AT(z, 1, skew), 18, by); \
	do(AT(x, 2, skew), AT(y, 2, skew), AT(z, 2, skew), 20, by); \
	do(AT(x, 3, skew), AT(y, 3, skew), AT(z, 3, skew), 22, by)

#define STEP(x, y, z, by, skew) \
	FOUR(MULTIPLY, x, y, z, by, skew); \
	FOUR(ADD_Y, x, y, z, by, skew); \
	FOUR(ADD_LOW, x, y, z, by, skew); \
	FOUR(ADD_LOW, x, y, z, by, skew); \
	FOUR(XOR, x, y, z, by, skew); \
	FOUR(LEFT, x, y, z, by, skew); \
	FOUR(RIGHT, x, y, z, by, skew)

#define MIX(skew) STEP(0, 1, 3, 32, skew); STEP(2, 3, 1, 24, skew); STEP(0, 1, 3, 16, skew); STEP(2, 3, 1, 63, skew)

#define EACH_PAIR(move) move(0, 0, 1); move(2, 0, 1); move(4, 0, 1); move(6, 0, 1); move(8, 0, 1); move(10, 0, 1); move(12, 0, 1); move(14, 0, 1)

// func permute(first *uint64, step int)
TEXT ·permute(SB),NOSPLIT,$0-8
	MOVW	first+0(FP), R0
	MOVW	step+4(FP), R1
	EACH_PAIR(VLD1)
	MIX(0)
	MIX(1)
	MOVW	first+0(FP), R0
	EACH_PAIR(VST1)
	RET

// func xorCells(dst, x, y *cell)
TEXT ·xorCells(SB),NOSPLIT,$0-12
	MOVW	dst+0(FP), R0
	MOVW	x+4(FP), R1
	MOVW	y+8(FP), R2
	ADD	$1024, R0, R3

next:
	VLD1(0, 1, 13)
	VLD1(2, 2, 13)
	VEOR_Q(0, 0, 2)
	VST1(0, 0, 13)
	CMP	R3, R0
	BNE	next
	RET
