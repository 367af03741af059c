#include "go_asm.h"
#include "../mnemonics_arm.s"
#include "textflag.h"

// Each D register holds a limb of 26 bits in each of two lanes. A lane takes every other block, two at a time:
// sum = (sum + first) * r^4 + second * r^2. A limb of a sum is below 2^28 and one of 5r below 2^29,
// so the ten products in a column fit in 64 bits.
#define POWER(i)   (i)
#define WRAPPED(i) (5+(i)) // for a product that lands at 2^130 or above
#define MASK       10
#define SUM        12
#define TOP        17
#define BLOCK      18 // four of its limbs
#define BLOCK4     WRAPPED(0) // and the fifth, in place of a factor that no product needs
#define COLUMN(i)  (22+2*(i))
#define FOURTH     0 // the lanes of POWER and WRAPPED
#define SQUARE     1

#define LANES 0
#define SRC   1

// LOAD_PAIR cuts the next two blocks into limbs.
#define LOAD_PAIR \
	VLD4_32(BLOCK, SRC); \
	VSHR_U32(D, BLOCK4, BLOCK+3, 8); \
	VSHL_32(D, BLOCK+3, BLOCK+3, 18); \
	VSRI_32(D, BLOCK+3, BLOCK+2, 14); \
	VSHL_32(D, BLOCK+2, BLOCK+2, 12); \
	VSRI_32(D, BLOCK+2, BLOCK+1, 20); \
	VSHL_32(D, BLOCK+1, BLOCK+1, 6); \
	VSRI_32(D, BLOCK+1, BLOCK, 26); \
	VORR(D, BLOCK4, BLOCK4, TOP); \
	VAND(Q, BLOCK+2, BLOCK+2, MASK); \
	VAND(Q, BLOCK, BLOCK, MASK)

// ROW multiplies one limb by five factors, one for each column.
#define ROW(multiply, limb, lane, f0, f1, f2, f3, f4) \
	multiply(COLUMN(0), limb, f0, lane); \
	multiply(COLUMN(1), limb, f1, lane); \
	multiply(COLUMN(2), limb, f2, lane); \
	multiply(COLUMN(3), limb, f3, lane); \
	multiply(COLUMN(4), limb, f4, lane)

#define PRODUCT(first, limb0, limb4, lane) \
	ROW(first, limb0, lane, POWER(0), POWER(1), POWER(2), POWER(3), POWER(4)); \
	ROW(VMLAL_U32, limb0+1, lane, WRAPPED(4), POWER(0), POWER(1), POWER(2), POWER(3)); \
	ROW(VMLAL_U32, limb0+2, lane, WRAPPED(3), WRAPPED(4), POWER(0), POWER(1), POWER(2)); \
	ROW(VMLAL_U32, limb0+3, lane, WRAPPED(2), WRAPPED(3), WRAPPED(4), POWER(0), POWER(1)); \
	ROW(VMLAL_U32, limb4, lane, WRAPPED(1), WRAPPED(2), WRAPPED(3), WRAPPED(4), POWER(0))

#define EACH_Q(move) \
	move(0, LANES); move(2, LANES); move(4, LANES); \
	move(6, LANES); move(8, LANES); move(10, LANES); \
	move(12, LANES); move(14, LANES); move(16, LANES)

// func addFours(l *lanes, src *byte, n int)
TEXT ·addFours(SB),NOSPLIT,$0-12
	MOVW	l+0(FP), R0
	MOVW	src+4(FP), R1
	MOVW	n+8(FP), R2
	EACH_Q(VLD1)

four:
	LOAD_PAIR
	VADD_32(Q, SUM, SUM, BLOCK)
	VADD_32(Q, SUM+2, SUM+2, BLOCK+2)
	VADD_32(D, SUM+4, SUM+4, BLOCK4)
	LOAD_PAIR
	PRODUCT(VMULL_U32, SUM, SUM+4, FOURTH)
	PRODUCT(VMLAL_U32, BLOCK, BLOCK4, SQUARE)

	// Carry from each column to the next. What the last one carries comes back five times over, as 4x + x.
	VSRA_U64(Q, COLUMN(1), COLUMN(0), 26)
	VSHL_64(Q, COLUMN(0), COLUMN(0), 38)
	VSRA_U64(Q, COLUMN(2), COLUMN(1), 26)
	VMOVN_64(SUM+1, COLUMN(1))
	VSRA_U64(Q, COLUMN(3), COLUMN(2), 26)
	VMOVN_64(SUM+2, COLUMN(2))
	VSRA_U64(Q, COLUMN(4), COLUMN(3), 26)
	VMOVN_64(SUM+3, COLUMN(3))
	VSHR_U64(Q, BLOCK, COLUMN(4), 26)
	VMOVN_64(SUM+4, COLUMN(4))
	VSHL_64(Q, BLOCK+2, BLOCK, 2)
	VSRA_U64(Q, BLOCK, COLUMN(0), 38)
	VAND(Q, SUM+2, SUM+2, MASK)
	VADD_64(Q, BLOCK, BLOCK, BLOCK+2)
	VAND(D, SUM+4, SUM+4, MASK)
	VMOVN_64(SUM, BLOCK)
	VSHRN_64(BLOCK4, BLOCK, 26)
	VAND(Q, SUM, SUM, MASK)
	VADD_32(D, SUM+1, SUM+1, BLOCK4)
	SUB.S	$1, R2
	BNE	four

	MOVW	l+0(FP), R0
	EACH_Q(VST1)
	RET
