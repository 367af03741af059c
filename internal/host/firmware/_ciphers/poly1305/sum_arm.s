#include "go_asm.h"
#include "textflag.h"

// Each block makes h = (h + block + 2^128) * r, modulo 2^130 - 5, in limbs of 32 bits.
//
// A product that lands at 2^128 or above wraps round: 2^130 is 5, and r1 to r3 are multiples of 4,
// so ri * 2^128 is si = 5 * ri/4. Each limb of r is below 2^28, so a column's sum fits in 64 bits.
//
//	column 0: h0*r0 + h1*s3 + h2*s2 + h3*s1
//	column 1: h0*r1 + h1*r0 + h2*s3 + h3*s2 + h4*s1
//	column 2: h0*r2 + h1*r1 + h2*r0 + h3*s3 + h4*s2
//	column 3: h0*r3 + h1*r2 + h2*r1 + h3*r0 + h4*s3
//	column 4:                                 h4*r0

#define H0 R0
#define H1 R1
#define H2 R2
#define H3 R3
#define H4 R4

// The product. A column's high word is where the next one starts from.
#define P0 R5
#define P1 R6
#define P2 R7
#define P3 R8
#define P4 R9

// The factors that every column has stay in registers, and the others pass through FACTOR.
// R10 must stay the goroutine. The assembler takes R11 for large constants and offsets, so there must be none here.
#define KEY_R0 R11
#define KEY_S3 R12
#define FACTOR R14

// The rest waits in floating-point registers, which an emulator reaches much sooner than memory.
#define KEY_R1  F0
#define KEY_R2  F1
#define KEY_R3  F2
#define KEY_S1  F3
#define KEY_S2  F4
#define SRC     F5
#define SRC_END F6

// WRAP makes h of five limbs. What lies at 2^130 and above comes back five times over, as 4x + x.
#define WRAP(l0, l1, l2, l3, l4, spare) \
	BIC	$3, l4, spare; \
	ADD	l4>>2, spare; \
	AND	$3, l4, H4; \
	ADD.S	spare, l0, H0; \
	ADC.S	$0, l1, H1; \
	ADC.S	$0, l2, H2; \
	ADC.S	$0, l3, H3; \
	ADC	$0, H4

// func addBlocks(s *macState, src *byte, n int)
TEXT ·addBlocks(SB),NOSPLIT,$4-12
	MOVW	s+0(FP), R14
	MOVM.IA	(R14), [R0-R4]
	MOVW	(macState_r+0)(R14), KEY_R0
	MOVW	(macState_r+4)(R14), R5
	MOVW	(macState_r+8)(R14), R6
	MOVW	(macState_r+12)(R14), R7
	MOVW	R5, KEY_R1
	MOVW	R6, KEY_R2
	MOVW	R7, KEY_R3
	ADD	R5>>2, R5
	ADD	R6>>2, R6
	ADD	R7>>2, R7, KEY_S3
	MOVW	R5, KEY_S1
	MOVW	R6, KEY_S2
	MOVW	src+4(FP), R14
	MOVW	n+8(FP), R5
	ADD	R5<<4, R14, R5
	MOVW	R5, SRC_END

	// The library allows a sum of nearly 2^131, with which the product's last column could overflow.
	WRAP(H0, H1, H2, H3, H4, R5)

block:
	MOVW	4(R14), R6	// one at a time, since the text may not be aligned
	MOVW	8(R14), R7
	MOVW	12(R14), R8
	MOVW.P	16(R14), R5
	MOVW	R14, SRC
	ADD.S	R5, H0
	ADC.S	R6, H1
	ADC.S	R7, H2
	ADC.S	R8, H3
	ADC	$1, H4

	MULLU	H0, KEY_R0, (P1, P0)
	MULALU	H1, KEY_S3, (P1, P0)
	MOVW	KEY_S2, FACTOR
	MULALU	H2, FACTOR, (P1, P0)
	MOVW	KEY_S1, P4	// which is free until column 3
	MULALU	H3, P4, (P1, P0)

	MOVW	$0, P2
	MULALU	H4, P4, (P2, P1)
	MULALU	H3, FACTOR, (P2, P1)
	MULALU	H2, KEY_S3, (P2, P1)
	MULALU	H1, KEY_R0, (P2, P1)
	MOVW	KEY_R1, P4
	MULALU	H0, P4, (P2, P1)

	MOVW	$0, P3
	MULALU	H4, FACTOR, (P3, P2)
	MULALU	H3, KEY_S3, (P3, P2)
	MULALU	H2, KEY_R0, (P3, P2)
	MULALU	H1, P4, (P3, P2)
	MOVW	KEY_R2, FACTOR
	MULALU	H0, FACTOR, (P3, P2)

	MUL	H4, KEY_R0, P4	// column 4 is column 3's high word
	MULALU	H1, FACTOR, (P4, P3)
	MULALU	H4, KEY_S3, (P4, P3)
	MULALU	H3, KEY_R0, (P4, P3)
	MOVW	KEY_R1, FACTOR
	MULALU	H2, FACTOR, (P4, P3)
	MOVW	KEY_R3, FACTOR
	MULALU	H0, FACTOR, (P4, P3)

	WRAP(P0, P1, P2, P3, P4, FACTOR)

	MOVW	SRC, R14
	MOVW	SRC_END, R5
	CMP	R5, R14
	BNE	block

	MOVW	s+0(FP), R14
	MOVM.IA	[R0-R4], (R14)
	RET
