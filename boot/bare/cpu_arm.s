//go:build linux && arm

#include "go_asm.h"
#include "textflag.h"

// Instructions that Go's assembler lacks.
#define ISB_SY              WORD $0xf57ff06f
#define DSB_SY              WORD $0xf57ff04f
#define WAIT_FOR_INTERRUPT  WORD $0xe320f003 // wfi
#define HYPERVISOR_CALL     WORD $0xe1400070 // hvc #0
#define GET_CNTVCT_R0_R1    WORD $0xec510f1e // mrrc p15, 1, r0, r1, c14
#define SET_CNTV_CVAL_R0_R1 WORD $0xec410f3e // mcrr p15, 3, r0, r1, c14

#define SCTLR_MMU_AND_CACHES ((1<<0)|(1<<2)|(1<<11)|(1<<12))
#define DACR_CHECK_DOMAIN_0  1
#define CNTV_CTL_ENABLE      1

// func setVectors(address uintptr)
TEXT ·setVectors(SB),NOSPLIT,$0-4
	MOVW	address+0(FP), R0
	MCR	15, 0, R0, C12, C0, 0	// VBAR
	ISB_SY
	RET

// func enableMMU(table uintptr)
TEXT ·enableMMU(SB),NOSPLIT,$0-4
	MOVW	table+0(FP), R0
	MCR	15, 0, R0, C2, C0, 0	// TTBR0
	MOVW	$DACR_CHECK_DOMAIN_0, R0
	MCR	15, 0, R0, C3, C0, 0	// DACR
	MCR	15, 0, R0, C8, C7, 0	// TLBIALL
	MCR	15, 0, R0, C7, C5, 0	// ICIALLU
	DSB_SY
	ISB_SY
	MRC	15, 0, R0, C1, C0, 0	// SCTLR
	ORR	$SCTLR_MMU_AND_CACHES, R0
	MCR	15, 0, R0, C1, C0, 0
	ISB_SY
	RET

// func dataFault() (address, status uintptr)
TEXT ·dataFault(SB),NOSPLIT,$0-8
	MRC	15, 0, R0, C6, C0, 0	// DFAR
	MOVW	R0, address+0(FP)
	MRC	15, 0, R0, C5, C0, 0	// DFSR
	MOVW	R0, status+4(FP)
	RET

// func waitForInterrupt()
TEXT ·waitForInterrupt(SB),NOSPLIT,$0
	DSB_SY
	WAIT_FOR_INTERRUPT
	RET

// func callFirmware(function uint32)
TEXT ·callFirmware(SB),NOSPLIT,$0-4
	MOVW	function+0(FP), R0
	HYPERVISOR_CALL
	RET

// func counterFrequency() uint32
TEXT ·counterFrequency(SB),NOSPLIT,$0-4
	MRC	15, 0, R0, C14, C0, 0	// CNTFRQ
	MOVW	R0, ret+0(FP)
	RET

// func now() ticks
TEXT ·now(SB),NOSPLIT,$0-8
	GET_CNTVCT_R0_R1
	MOVW	R0, ret_lo+0(FP)
	MOVW	R1, ret_hi+4(FP)
	RET

// func setTimer(when ticks)
TEXT ·setTimer(SB),NOSPLIT,$0-8
	MOVW	when_lo+0(FP), R0
	MOVW	when_hi+4(FP), R1
	SET_CNTV_CVAL_R0_R1
	MOVW	$CNTV_CTL_ENABLE, R0
	MCR	15, 0, R0, C14, C3, 1	// CNTV_CTL
	RET

// func stopTimer()
TEXT ·stopTimer(SB),NOSPLIT,$0
	MOVW	$0, R0
	MCR	15, 0, R0, C14, C3, 1	// CNTV_CTL
	RET

// clockGettime is the vDSO's clock_gettime, called as C: R0 is the clock and R1 points to a timespec.
// It multiplies the counter by the length of a tick, which gives seconds in 32.32 fixed point with no division.
TEXT ·clockGettime(SB),NOSPLIT|NOFRAME,$0
	MOVM.DB.W [R4-R7], (R13)
	MOVW	R1, R12
	CMP	$const_clockRealtime, R0
	MOVW	$·clock(SB), R0
	MOVM.IA	(R0), [R2-R5]	// R3:R2 is the tick, R5:R4 the epoch; one instruction, so never half set
	MOVW.NE	$0, R4
	MOVW.NE	$0, R5
	GET_CNTVCT_R0_R1
	MULLU	R0, R2, (R7, R6)
	ADD.S	R7, R4
	ADC	$0, R5
	MULALU	R0, R3, (R5, R4)
	MULALU	R1, R2, (R5, R4)
	MULA	R1, R3, R5, R5
	MOVW	$1000000000, R0
	MULLU	R4, R0, (R7, R6)
	MOVW	R5, timespec_seconds(R12)
	MOVW	R7, timespec_nanoseconds(R12)
	MOVM.IA.W (R13), [R4-R7]
	MOVW	$0, R0
	RET

// func readClock(id uintptr, to *timespec)
TEXT ·readClock(SB),NOSPLIT|NOFRAME,$0-8
	MOVW	id+0(FP), R0
	MOVW	to+4(FP), R1
	B	·clockGettime(SB)

// func touchAndFlush(address, count uintptr)
TEXT ·touchAndFlush(SB),NOSPLIT,$0-8
	MOVW	address+0(FP), R0
	MOVW	count+4(FP), R1
touch:
	MOVW	(R0), R2
	ADD	$const_pageSize, R0
	SUB.S	$1, R1
	BNE	touch
	MCR	15, 0, R0, C8, C7, 0	// TLBIALL
	DSB_SY
	ISB_SY
	RET
