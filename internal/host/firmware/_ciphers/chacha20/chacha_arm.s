#include "../mnemonics_arm.s"
#include "textflag.h"

// The rounds are made in the core registers. A Cortex-A7 takes two cycles over each operation on a Q register,
// and NEON has no rotation, so four blocks at once would be no faster there; in QEMU they take twice as long.
// NEON does the rest: it holds the state, adds it and encrypts.
//
// ChaCha20's state is four rows, A to D, of four words. R10 must stay the goroutine, for signal handlers,
// which leaves thirteen registers: rows A, B and D, and the one word of row C that is in use.
// The assembler takes R11 for large constants and offsets, so there must be none here.
#define A0 R0
#define A1 R1
#define A2 R2
#define A3 R3
#define B0 R4
#define B1 R5
#define B2 R6
#define B3 R7
#define D0 R8
#define D1 R9
#define D2 R11
#define D3 R12
#define C  R14

// Q registers. Row C's is the S registers 0 to 3.
#define ROW_C    0
#define ROW_A    2
#define ROW_B    4
#define ROW_D    6
#define TEXT_ROW(i) (8+2*(i))
#define STATE(i) (16+2*(i))
#define ONE      24 // advances the block's number

// An operand can be rotated for nothing as it is used, so no rotation is made when it is due.
// Between quarter rounds, a word of row B has yet to be rotated right by 25, and one of row D by 24.
#define QUARTER_ROUND(a, b, d) \
	ADD	b@>25, a, a; \
	EOR	d@>24, a, d; \
	ADD	d@>16, C, C; \
	EOR	b@>25, C, b; \
	ADD	b@>20, a, a; \
	EOR	d@>16, a, d; \
	ADD	d@>24, C, C; \
	EOR	b@>20, C, b

#define SWAP_C(out, in) \
	VMOV_S_FROM_CORE(out, 14); \
	VMOV_S_TO_CORE(14, in)

// The diagonals go through row C backwards, so that each round starts with the word that the last one ended with.
#define DOUBLE_ROUND \
	QUARTER_ROUND(A0, B0, D0); \
	SWAP_C(0, 1); \
	QUARTER_ROUND(A1, B1, D1); \
	SWAP_C(1, 2); \
	QUARTER_ROUND(A2, B2, D2); \
	SWAP_C(2, 3); \
	QUARTER_ROUND(A3, B3, D3); \
	QUARTER_ROUND(A1, B2, D0); \
	SWAP_C(3, 2); \
	QUARTER_ROUND(A0, B1, D3); \
	SWAP_C(2, 1); \
	QUARTER_ROUND(A3, B0, D2); \
	SWAP_C(1, 0); \
	QUARTER_ROUND(A2, B3, D1)

#define ROTATE_ROW(w0, w1, w2, w3, by) \
	MOVW	w0@>by, w0; \
	MOVW	w1@>by, w1; \
	MOVW	w2@>by, w2; \
	MOVW	w3@>by, w3

// ENCRYPT adds a row to the state's, and encrypts the next 16 bytes at R1 with the sum, to R0.
#define ENCRYPT(row, i) \
	VLD1(TEXT_ROW(i), 1); \
	VADD_32(Q, row, row, STATE(i)); \
	VEOR(Q, row, row, TEXT_ROW(i)); \
	VST1(row, 0)

// func xorBlocks(state *[16]uint32, dst, src *byte, n int)
TEXT ·xorBlocks(SB),NOSPLIT,$4-16
	MOVW	state+0(FP), R0
	VLD1(STATE(0), 0)
	VLD1(STATE(1), 0)
	VLD1(STATE(2), 0)
	VLD1(STATE(3), 0)
	MOVW	$1, R0
	MOVW	$0, R1
	VMOV_FROM_CORE(ONE, 0)

block:
	VMOV_TO_CORE(0, STATE(0))
	VMOV_TO_CORE(2, STATE(0)+1)
	VMOV_TO_CORE(4, STATE(1))
	VMOV_TO_CORE(6, STATE(1)+1)
	VORR(Q, ROW_C, STATE(2), STATE(2))
	VMOV_TO_CORE(8, STATE(3))
	VMOV_TO_CORE(11, STATE(3)+1)
	VMOV_S_TO_CORE(14, 0)

	// Rotate rows B and D the other way, so that the rounds find them as they expect.
	ROTATE_ROW(B0, B1, B2, B3, 7)
	ROTATE_ROW(D0, D1, D2, D3, 8)

	// There is no register to count in.
	DOUBLE_ROUND
	DOUBLE_ROUND
	DOUBLE_ROUND
	DOUBLE_ROUND
	DOUBLE_ROUND
	DOUBLE_ROUND
	DOUBLE_ROUND
	DOUBLE_ROUND
	DOUBLE_ROUND
	DOUBLE_ROUND

	ROTATE_ROW(B0, B1, B2, B3, 25)
	ROTATE_ROW(D0, D1, D2, D3, 24)
	VMOV_FROM_CORE(ROW_A, 0)
	VMOV_FROM_CORE(ROW_A+1, 2)
	VMOV_FROM_CORE(ROW_B, 4)
	VMOV_FROM_CORE(ROW_B+1, 6)
	VMOV_S_FROM_CORE(0, 14)
	VMOV_FROM_CORE(ROW_D, 8)
	VMOV_FROM_CORE(ROW_D+1, 11)

	MOVW	dst+4(FP), R0
	MOVW	src+8(FP), R1
	MOVW	n+12(FP), R2
	ENCRYPT(ROW_A, 0)
	ENCRYPT(ROW_B, 1)
	ENCRYPT(ROW_C, 2)
	ENCRYPT(ROW_D, 3)
	VADD_32(D, STATE(3), STATE(3), ONE)
	SUB.S	$1, R2
	MOVW	R0, dst+4(FP)
	MOVW	R1, src+8(FP)
	MOVW	R2, n+12(FP)
	BNE	block
	RET
