#include "go_asm.h"
#include "textflag.h"

#define CHIP_VERSION      0x020c8260 // USB_ANALOG_DIGPROG; its low half is 0 under emulation
#define DATA_ABORT_VECTOR 0x10
#define SKIP_INSTRUCTION  0xe25ef004 // subs pc, lr, #4
#define CHECK_ALIGNMENT   (1<<1)     // in SCTLR
#define MEBIBYTE          (1<<20)

// reset is the image's entry. The boot ROM leaves uninitialised data as RAM came up, and TamaGo expects zeros.
TEXT ·reset(SB), NOSPLIT|NOFRAME, $0
	WORD	$0xea000000 // branch over the next word
	WORD	$0x30737362 // "bss0": imx.ClearsMark
	MOVW	$runtime·text(SB), R1
	SUB	$const_roleBelow, R1
	MOVW	R0, (R1) // a handover.Role, if another kernel has started this one
	MOVW	$runtime·bss(SB), R0
	MOVW	$runtime·end(SB), R1
	MOVW	$0, R2
	MOVW	$0, R3
	MOVW	$0, R4
	MOVW	$0, R5

clear:
	MOVM.IA.W	[R2-R5], (R0)
	CMP	R1, R0
	BLO	clear
	MRC	15, 0, R0, C1, C0, 0 // the ciphers load words from any address, which a boot loader may have forbidden
	BIC	$CHECK_ALIGNMENT, R0
	MCR	15, 0, R0, C1, C0, 0
	MOVW	$CHIP_VERSION, R0
	MOVW	(R0), R0
	MOVW.S	R0<<16, R0
	BL.EQ	fitEmulatedRAM<>(SB)
	B	_rt0_arm_tamago(SB)

// fitEmulatedRAM lowers ramSize to what QEMU was given, which without -m is a quarter of the board's.
// An access past that aborts. The vectors that skip it lie below the image, where TamaGo then puts its own.
TEXT fitEmulatedRAM<>(SB), NOSPLIT|NOFRAME, $0
	MOVW	runtime∕goos·RamStart(SB), R0
	MOVW	$SKIP_INSTRUCTION, R1
	MOVW	R1, DATA_ABORT_VECTOR(R0)
	MCR	15, 0, R0, C12, C0, 0 // VBAR
	WORD	$0xf57ff06f           // isb
	ADD	$const_dmaSize, R0
	MOVW	runtime∕goos·RamSize(SB), R2

probe:
	ADD	R0, R2, R3
	MOVW	$0, R4
	MOVW	R1, -4(R3)
	MOVW	-4(R3), R4
	CMP	R1, R4
	SUB.NE	$MEBIBYTE, R2
	BNE	probe
	MOVW	R2, runtime∕goos·RamSize(SB)
	RET
