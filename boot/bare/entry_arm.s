//go:build linux && arm

#include "go_asm.h"
#include "textflag.h"

// Instructions that Go's assembler lacks.
#define ISB_SY             WORD $0xf57ff06f
#define CLEAR_EXCLUSIVE    WORD $0xf57ff01f // clrex
#define SET_FPEXC_R0       WORD $0xeee80a10 // vmsr fpexc, r0
#define GET_FPSCR_R0       WORD $0xeef10a10 // vmrs r0, fpscr
#define SET_FPSCR_R0       WORD $0xeee10a10 // vmsr fpscr, r0
#define PUSH_FLOATS        WORD $0xed6d0b20; WORD $0xed2d0b20 // vpush {d16-d31}; vpush {d0-d15}
#define POP_FLOATS         WORD $0xecbd0b20; WORD $0xecfd0b20 // vpop {d0-d15}; vpop {d16-d31}
#define STORE_THREAD_REGS  WORD $0xe8cd7fff // stm sp, {r0-r14}^
#define LOAD_THREAD_REGS   WORD $0xe8dd7fff // ldm sp, {r0-r14}^
#define PUSH_RETURN_STATE  WORD $0xf96d0513 // srsdb sp!, #supervisor
#define POP_RETURN_STATE   WORD $0xf8bd0a00 // rfeia sp!
#define TO_SUPERVISOR_MODE WORD $0xf1020013 // cps #supervisor

#define THREAD_REGS_SIZE (15*4)
#define CPACR_ALLOW_VFP  (0xf<<20)
#define FPEXC_ENABLE     (1<<30)

// reset is the image's entry. It runs in Supervisor mode with interrupts and the MMU off.
// QEMU leaves 0 in R0, and has zeroed the variables. Another kernel leaves a handover.Role there, and has not.
TEXT ·reset(SB),NOSPLIT|NOFRAME,$0
	MOVW	$runtime·text(SB), R1
	SUB	$const_roleBelow, R1
	MOVW	R0, (R1)
	CMP	$0, R0
	BEQ	zeroed
	MOVW	$runtime·bss(SB), R0
	MOVW	$runtime·end(SB), R1
	MOVW	$0, R2
	MOVW	$0, R3
	MOVW	$0, R4
	MOVW	$0, R5
clear:
	MOVM.IA.W [R2-R5], (R0)
	CMP	R1, R0
	BLO	clear
zeroed:
	MOVW	$CPACR_ALLOW_VFP, R0
	MCR	15, 0, R0, C1, C0, 2
	ISB_SY
	MOVW	$FPEXC_ENABLE, R0
	SET_FPEXC_R0
	MOVW	$·trapStack+(const_trapStackSize-16)(SB), R13
	MOVW	$·trapG(SB), g
	BL	·start(SB)
	MOVW	4(R13), R13
	B	resume<>(SB)

// While a thread runs, Supervisor mode's stack pointer is the end of that thread's frame,
// so a trap saves the registers straight into it. R14 holds the return address less adjust.
#define VECTOR(adjust, cause) \
	SUB	$adjust, R14; \
	PUSH_RETURN_STATE; \
	TO_SUPERVISOR_MODE; \
	MOVW	$cause, R14; \
	B	enter<>(SB)

TEXT undefined<>(SB),NOSPLIT|NOFRAME,$0
	VECTOR(4, const_causeUndefined)

TEXT systemCall<>(SB),NOSPLIT|NOFRAME,$0
	VECTOR(0, const_causeSystemCall)

TEXT prefetchAbort<>(SB),NOSPLIT|NOFRAME,$0
	VECTOR(4, const_causePrefetchAbort)

TEXT dataAbort<>(SB),NOSPLIT|NOFRAME,$0
	VECTOR(8, const_causeDataAbort)

TEXT interrupt<>(SB),NOSPLIT|NOFRAME,$0
	VECTOR(4, const_causeInterrupt)

// enter finishes the frame and calls trap, with the cause in R14.
TEXT enter<>(SB),NOSPLIT|NOFRAME,$0
	SUB	$THREAD_REGS_SIZE, R13
	STORE_THREAD_REGS
	PUSH_FLOATS
	GET_FPSCR_R0
	MOVW.W	R0, -4(R13)
	MOVW	R13, R0
	MOVW	frame_status(R0), R1
	AND	$const_modeMask, R1
	CMP	$const_modeSupervisor, R1	// a fault in a trap is on the trap stack already
	MOVW	$·trapStack+const_trapStackSize(SB), R1
	MOVW.NE	R1, R13
	SUB	$16, R13
	MOVW	R0, 4(R13)
	MOVW	R14, 8(R13)
	MOVW	$·trapG(SB), g
	BL	·trap(SB)
	MOVW	12(R13), R13
	B	resume<>(SB)

// resume runs the thread whose frame is at R13.
TEXT resume<>(SB),NOSPLIT|NOFRAME,$0
	MOVW.P	4(R13), R0
	SET_FPSCR_R0
	POP_FLOATS
	LOAD_THREAD_REGS
	ADD	$THREAD_REGS_SIZE, R13
	CLEAR_EXCLUSIVE
	POP_RETURN_STATE

// signalReturn is where a signal handler returns to.
TEXT signalReturn<>(SB),NOSPLIT|NOFRAME,$0
	MOVW	$const_sysSignalReturn, R7
	SWI	$0

#define ADDRESS(field, symbol) \
	MOVW	$symbol(SB), R1; \
	MOVW	R1, field(R0)

// func findSymbols(s *symbols)
TEXT ·findSymbols(SB),NOSPLIT,$0-4
	MOVW	s+0(FP), R0
	ADDRESS(symbols_text, runtime·text)
	ADDRESS(symbols_textEnd, runtime·etext)
	ADDRESS(symbols_constantsEnd, runtime·epclntab)
	ADDRESS(symbols_end, runtime·end)
	ADDRESS(symbols_runtimeEntry, _rt0_arm_linux)
	ADDRESS(symbols_signalReturn, signalReturn<>)
	ADDRESS(symbols_clockGettime, ·clockGettime)
	ADDRESS(symbols_undefined, undefined<>)
	ADDRESS(symbols_systemCall, systemCall<>)
	ADDRESS(symbols_prefetchAbort, prefetchAbort<>)
	ADDRESS(symbols_dataAbort, dataAbort<>)
	ADDRESS(symbols_interrupt, interrupt<>)
	RET
