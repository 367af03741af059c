#include "textflag.h"

// reset is the image's entry. The boot ROM leaves uninitialised data as RAM came up, and TamaGo expects zeros.
TEXT ·reset(SB), NOSPLIT|NOFRAME, $0
	WORD	$0xea000000 // branch over the next word
	WORD	$0x30737362 // "bss0": imx.ClearsMark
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
	B	_rt0_arm_tamago(SB)
