#include "go_asm.h"
#include "textflag.h"

// Instructions that Go's assembler lacks.
#define ISB_SY             WORD $0xf57ff06f
#define DSB_SY             WORD $0xf57ff04f
#define TO_SUPERVISOR_MODE WORD $0xf10e00d3 // cpsid if, #supervisor

#define SCTLR_MMU               (1<<0)
#define SCTLR_DATA_CACHE        (1<<2)
#define SCTLR_PREDICTION        (1<<11)
#define SCTLR_INSTRUCTION_CACHE (1<<12)

// func findSymbols() (code, codeEnd, constantsEnd uintptr)
TEXT ·findSymbols(SB), NOSPLIT, $0-12
	MOVW	$runtime·text(SB), R0
	MOVW	R0, code+0(FP)
	MOVW	$runtime·etext(SB), R0
	MOVW	R0, codeEnd+4(FP)
	MOVW	$runtime·epclntab(SB), R0
	MOVW	R0, constantsEnd+8(FP)
	RET

// func storeThrough(address *uint32, value uint32)
TEXT ·storeThrough(SB), NOSPLIT, $0-8
	MOVW	address+0(FP), R0
	MOVW	value+4(FP), R1
	MOVW	R1, (R0)
	DSB_SY
	MCR	15, 0, R0, C7, C10, 1 // DCCMVAC: a reset does not write the cache back
	DSB_SY
	RET

// func replaceKernel(p *plan)
TEXT ·replaceKernel(SB), NOSPLIT|NOFRAME, $0-4
	MOVW	p+0(FP), R9
	TO_SUPERVISOR_MODE

	// The data cache is turned off before it is emptied, so that nothing new comes into it.
	MRC	15, 0, R0, C1, C0, 0 // SCTLR
	BIC	$SCTLR_DATA_CACHE, R0
	MCR	15, 0, R0, C1, C0, 0
	ISB_SY

	// Clean and invalidate each line by its level, set and way (ARMv7-A Architecture Reference Manual, B2.2 and B4.2.1).
	MRC	15, 1, R0, C0, C0, 1 // CLIDR: three bits for each level, from the lowest
	MOVW	$0, R1               // twice the level, as the cache's registers want it

level:
	AND.S	$7, R0, R2
	BEQ	emptied   // there are no more levels
	CMP	$2, R2
	BLO	nextLevel // this one holds only instructions
	MCR	15, 2, R1, C0, C0, 0 // CSSELR
	ISB_SY
	MRC	15, 1, R2, C0, C0, 0 // CCSIDR
	AND	$7, R2, R3
	ADD	$4, R3               // the set's place: log2 of a line's length
	MOVW	R2<<19, R4
	MOVW	R4>>22, R4           // the last way
	CLZ	R4, R5               // the way's place
	MOVW	R2<<4, R2
	MOVW	R2>>17, R2           // the last set

way:
	MOVW	R2, R6

set:
	ORR	R4<<R5, R1, R7
	ORR	R6<<R3, R7
	MCR	15, 0, R7, C7, C14, 2 // DCCISW
	SUB.S	$1, R6
	BPL	set
	SUB.S	$1, R4
	BPL	way
	DSB_SY

nextLevel:
	MOVW	R0>>3, R0
	ADD	$2, R1
	CMP	$14, R1
	BLO	level

emptied:
	MRC	15, 0, R0, C1, C0, 0
	BIC	$SCTLR_MMU, R0
	BIC	$(SCTLR_PREDICTION|SCTLR_INSTRUCTION_CACHE), R0
	MCR	15, 0, R0, C1, C0, 0
	ISB_SY

	MOVW	$copier<>(SB), R1
	MOVW	plan_sourceEnd(R9), R2
	ADD	$const_copierSize, R1, R3

moveCopier:
	MOVM.IA.W	(R1), [R5-R8]
	MOVM.IA.W	[R5-R8], (R2)
	CMP	R3, R1
	BLO	moveCopier
	DSB_SY
	MCR	15, 0, R0, C8, C7, 0 // TLBIALL
	MCR	15, 0, R0, C7, C5, 0 // ICIALLU
	DSB_SY
	ISB_SY

	MOVW	plan_role(R9), R0
	MOVW	plan_source(R9), R1
	MOVW	plan_destination(R9), R2
	MOVW	plan_sourceEnd(R9), R3
	MOVW	plan_entry(R9), R4
	B	(R3)

// copier moves the bytes from R1 up to R3 to R2, and jumps to R4. It runs from a copy, of at most copierSize bytes.
TEXT copier<>(SB), NOSPLIT|NOFRAME, $0
next:
	MOVM.IA.W	(R1), [R5-R8]
	MOVM.IA.W	[R5-R8], (R2)
	CMP	R3, R1
	BLO	next
	DSB_SY
	MCR	15, 0, R0, C7, C5, 0 // ICIALLU, which also forgets predicted branches
	DSB_SY
	ISB_SY
	B	(R4)
