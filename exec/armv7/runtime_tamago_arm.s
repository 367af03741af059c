//go:build tamago

#include "go_asm.h"
#include "textflag.h"

#define ISB_SY       WORD $0xf57ff06f
#define TIMER_ENABLE 1
#define TIMER_STATE  3 // enabled, and masked

// func startSlice()
TEXT ·startSlice(SB),NOSPLIT,$0
	MRC	15, 0, R0, C14, C0, 0	// CNTFRQ
	MOVW	R0>>const_sliceShift, R0
	MRC	15, 0, R1, C14, C2, 1	// CNTP_CTL
	AND	$TIMER_STATE, R1
	CMP	$TIMER_ENABLE, R1
	BNE	set
	MRC	15, 0, R1, C14, C2, 0	// CNTP_TVAL: the ticks that are left
	CMP	R0, R1
	BGT	set
	RET
set:
	MCR	15, 0, R0, C14, C2, 0
	MOVW	$TIMER_ENABLE, R0
	MCR	15, 0, R0, C14, C2, 1
	ISB_SY
	RET

// func endSlice()
TEXT ·endSlice(SB),NOSPLIT,$0
	MOVW	$0, R0
	MCR	15, 0, R0, C14, C2, 1
	ISB_SY
	RET
