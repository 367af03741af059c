//go:build linux || tamago

#include "go_asm.h"
#include "textflag.h"

// Instructions that Go's assembler lacks.
#define ISB_SY             WORD $0xf57ff06f
#define DSB_SY             WORD $0xf57ff04f
#define CLEAR_EXCLUSIVE    WORD $0xf57ff01f // clrex
#define TO_SUPERVISOR_MODE WORD $0xf1020013 // cps #supervisor
#define MASK_AND_SUPERVISE WORD $0xf10e0093 // cpsid i, #supervisor
#define SET_STATUS_R4      WORD $0xe123f004 // msr cpsr_xc, r4
#define GET_FPSCR_R2       WORD $0xeef12a10 // vmrs r2, fpscr
#define GET_FPSCR_R8       WORD $0xeef18a10 // vmrs r8, fpscr
#define SET_FPSCR_R2       WORD $0xeee12a10 // vmsr fpscr, r2
#define SET_FPSCR_R8       WORD $0xeee18a10 // vmsr fpscr, r8
#define LOAD_FLOATS_R1     WORD $0xecb10b20; WORD $0xecf10b20 // vldmia r1!, {d0-d15}; vldmia r1!, {d16-d31}
#define STORE_FLOATS_R1    WORD $0xeca10b20; WORD $0xece10b20 // vstmia r1!, {d0-d15}; vstmia r1!, {d16-d31}
#define LOAD_USER_REGS     WORD $0xe8dd7fff // ldm sp, {r0-r14}^
#define STORE_USER_REGS    WORD $0xe8cd7fff // stm sp, {r0-r14}^
#define PUSH_RETURN_STATE  WORD $0xf96d0513 // srsdb sp!, #supervisor
#define POP_RETURN_STATE   WORD $0xf8bd0a00 // rfeia sp!

#define FORGET_ALL_PAGES \
	MCR	15, 0, R0, C8, C7, 0;	/* TLBIALL */ \
	MCR	15, 0, R0, C7, C5, 6;	/* BPIALL */ \
	DSB_SY; \
	ISB_SY

// The kernel's state is kept in this order: SP, LR, CPSR, Supervisor mode's SP, TTBR0, VBAR, FPSCR, g.
#define KEPT      (crossing_fetchStatus+4)
#define KEPT_REGS [R2-R8, g]

// While a thread runs, Supervisor mode's SP points past its PC and status, so an exception saves straight into its registers.
// The kernel's own value comes back afterwards, since boot/bare keeps its current thread there.
//
// func enter(r *exec.Registers)
TEXT ·enter(SB),NOSPLIT|NOFRAME,$0-4
	MOVW	r+0(FP), R0
	MOVW	R13, R2
	MOVW	R14, R3
	MOVW	CPSR, R4
	MASK_AND_SUPERVISE
	MOVW	R13, R5
	MRC	15, 0, R6, C2, C0, 0	// TTBR0
	MRC	15, 0, R7, C12, C0, 0	// VBAR
	GET_FPSCR_R8
	MOVW	$·gate(SB), R9
	ADD	$KEPT, R9, R1
	MOVM.IA	KEPT_REGS, (R1)

	MOVW	registers_Thread(R0), R2
	MCR	15, 0, R2, C13, C0, 2	// TPIDRURW
	MOVW	registers_FPSCR(R0), R2
	SET_FPSCR_R2
	ADD	$registers_Floats, R0, R1
	LOAD_FLOATS_R1

	MOVW	crossing_vectors(R9), R1
	MCR	15, 0, R1, C12, C0, 0
	MOVW	crossing_table(R9), R1
	MCR	15, 0, R1, C2, C0, 0
	MOVW	crossing_flush(R9), R1
	CMP	$0, R1
	BEQ	resume
	ISB_SY
	FORGET_ALL_PAGES
resume:
	MOVW	R0, R13
	LOAD_USER_REGS
	ADD	$registers_PC, R13
	CLEAR_EXCLUSIVE
	POP_RETURN_STATE	// which also brings the new tables and vectors into effect

#define HANDLER(exception) \
	PUSH_RETURN_STATE; \
	TO_SUPERVISOR_MODE; \
	MOVW	$exception, R14; \
	B	leave<>(SB)

TEXT undefined<>(SB),NOSPLIT|NOFRAME,$0
	HANDLER(const_undefinedInstruction)

TEXT call<>(SB),NOSPLIT|NOFRAME,$0
	PUSH_RETURN_STATE
	MOVW	$const_supervisorCall, R14
	B	leave<>(SB)

TEXT prefetch<>(SB),NOSPLIT|NOFRAME,$0
	HANDLER(const_prefetchAbort)

TEXT data<>(SB),NOSPLIT|NOFRAME,$0
	HANDLER(const_dataAbort)

TEXT interrupt<>(SB),NOSPLIT|NOFRAME,$0
	HANDLER(const_interrupt)

// leave saves the rest of the thread, and returns from enter. R14 says which exception it was.
TEXT leave<>(SB),NOSPLIT|NOFRAME,$0
	SUB	$registers_PC, R13
	STORE_USER_REGS
	MRC	15, 0, R2, C13, C0, 2
	MOVW	R2, registers_Thread(R13)
	GET_FPSCR_R2
	MOVW	R2, registers_FPSCR(R13)
	ADD	$registers_Floats, R13, R1
	STORE_FLOATS_R1

	MOVW	$·gate(SB), R9
	MOVW	R14, R2
	MRC	15, 0, R3, C6, C0, 0	// DFAR
	MRC	15, 0, R4, C5, C0, 0	// DFSR
	MRC	15, 0, R5, C6, C0, 2	// IFAR
	MRC	15, 0, R6, C5, C0, 1	// IFSR
	ADD	$crossing_exception, R9, R1
	MOVM.IA.W [R2-R6], (R1)

	MOVM.IA	(R1), KEPT_REGS
	MOVW	R5, R13
	SET_FPSCR_R8
	MCR	15, 0, R7, C12, C0, 0
	MCR	15, 0, R6, C2, C0, 0
	ISB_SY
	MOVW	crossing_flush(R9), R1
	CMP	$0, R1
	BEQ	flushed
	FORGET_ALL_PAGES
flushed:
	// System mode has the program's SP and LR, and must not be interrupted until it has the kernel's.
	WORD	$0xf102001f	// cps #system
	MOVW	R2, R13
	MOVW	R3, R14
	SET_STATUS_R4
	RET

// The assembler cannot align code, so there are eight tables of nine words, of which one lies where VBAR can point.
// Reset, hypervisor traps and fast interrupts do not come here.
#define VECTORS \
	B	undefined<>(SB); \
	B	undefined<>(SB); \
	B	call<>(SB); \
	B	prefetch<>(SB); \
	B	data<>(SB); \
	B	undefined<>(SB); \
	B	interrupt<>(SB); \
	B	undefined<>(SB); \
	WORD	$0

TEXT vectors<>(SB),NOSPLIT|NOFRAME,$0
	VECTORS; VECTORS; VECTORS; VECTORS; VECTORS; VECTORS; VECTORS; VECTORS

// func vectorsAddress() uint32
TEXT ·vectorsAddress(SB),NOSPLIT,$0-4
	MOVW	$vectors<>(SB), R0
	MOVW	R0, ret+0(FP)
	RET

// func status() uint32
TEXT ·status(SB),NOSPLIT,$0-4
	MOVW	CPSR, R0
	MOVW	R0, ret+0(FP)
	RET

// func kernelTable() uint32
TEXT ·kernelTable(SB),NOSPLIT,$0-4
	MRC	15, 0, R0, C2, C0, 0	// TTBR0
	MOVW	R0, ret+0(FP)
	RET

// closeSideDoors keeps User mode from the registers that are not saved with a thread.
//
// func closeSideDoors()
TEXT ·closeSideDoors(SB),NOSPLIT,$0
	MOVW	$0, R0
	MCR	15, 0, R0, C13, C0, 3	// TPIDRURO, which neither runtime uses
	MCR	15, 0, R0, C9, C14, 0	// PMUSERENR: the performance counters
	MCR	15, 0, R0, C14, C1, 0	// CNTKCTL: the timers
	MRC	15, 0, R0, C0, C1, 0	// ID_PFR0
	TST	$0xf000, R0
	BEQ	closed
	MOVW	$1, R0
	MCR	14, 6, R0, C0, C0, 0	// TEECR: ThumbEE's handler base
closed:
	ISB_SY
	RET

// cleanData writes what the data cache has of a range through to memory.
//
// func cleanData(address, size uint32)
TEXT ·cleanData(SB),NOSPLIT,$0-8
	MOVW	address+0(FP), R0
	MOVW	size+4(FP), R1
	ADD	R0, R1
	MRC	15, 0, R2, C0, C0, 1	// CTR: the shortest line, as a power of two words
	MOVW	R2>>16, R2
	AND	$15, R2
	MOVW	$4, R3
	MOVW	R3<<R2, R3
	SUB	$1, R3, R2
	BIC	R2, R0
line:
	MCR	15, 0, R0, C7, C10, 1	// DCCMVAC
	ADD	R3, R0
	CMP	R1, R0
	BLO	line
	DSB_SY
	RET

// func forgetInstructions()
TEXT ·forgetInstructions(SB),NOSPLIT,$0
	MCR	15, 0, R0, C7, C5, 0	// ICIALLU, which empties the branch predictor too
	DSB_SY
	ISB_SY
	RET

// func forgetPages(address, count uint32)
TEXT ·forgetPages(SB),NOSPLIT,$0-8
	MOVW	address+0(FP), R0
	MOVW	count+4(FP), R1
page:
	MCR	15, 0, R0, C8, C7, 1	// TLBIMVA
	ADD	$4096, R0
	SUB.S	$1, R1
	BGT	page
	MCR	15, 0, R0, C7, C5, 6	// BPIALL
	DSB_SY
	ISB_SY
	RET

// func forgetAllPages()
TEXT ·forgetAllPages(SB),NOSPLIT,$0
	FORGET_ALL_PAGES
	RET
