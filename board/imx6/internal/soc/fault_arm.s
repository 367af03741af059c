#include "textflag.h"

// dataAbort makes a fault in the first page look like a call to sigpanic from the instruction at fault.
TEXT ·dataAbort(SB), NOSPLIT|NOFRAME, $0
	MRC	15, 0, R0, C6, C0, 0 // DFAR: the address
	CMP	$4096, R0
	BLO	null
	B	github·com∕usbarmory∕tamago∕arm·dataAbortHandler(SB)

null:
	SUB	$8, R14, R0
	WORD	$0xf102001f // cps: back to system mode
	MOVW.W	R14, -4(R13)
	MOVW	R0, R14
	B	runtime·sigpanic(SB)
