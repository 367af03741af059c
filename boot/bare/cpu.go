//go:build linux && arm

package bare

import "unsafe"

// Processor modes, in the low bits of the status register. Threads run in System mode, traps in Supervisor mode.
const (
	modeMask       = 0x1f
	modeSupervisor = 0x13
	modeSystem     = 0x1f
)

// Registers with a fixed use.
const (
	regCallNumber = 7
	regSP         = 13
	regLR         = 14
	regPC         = 15
)

// A frame is a thread's registers, in the order that entry_arm.s saves them.
type frame struct {
	_      uint32     // FPSCR
	_      [64]uint32 // D0 to D31
	r      [16]uintptr
	status uintptr
}

// symbols holds addresses that only the linker knows.
type symbols struct {
	text, textEnd, constantsEnd, end                           uintptr
	runtimeEntry, signalReturn, clockGettime                   uintptr
	undefined, systemCall, prefetchAbort, dataAbort, interrupt uintptr
}

var image symbols

// at returns the T at an address.
func at[T any](address uintptr) *T { return (*T)(unsafe.Add(nil, address)) }

func bytesAt(address, n uintptr) []byte { return unsafe.Slice(at[byte](address), n) }

func addressOf[T any](p *T) uintptr { return uintptr(unsafe.Pointer(p)) }

//go:noescape
func findSymbols(s *symbols)

//go:noescape
func readClock(id uintptr, to *timespec)

func setVectors(address uintptr)
func enableMMU(table uintptr)
func touchAndFlush(address, count uintptr)
func dataFault() (address, status uintptr)
func waitForInterrupt()
func callFirmware(function uint32)
func counterFrequency() uint32
func now() ticks
func setTimer(when ticks)
func stopTimer()

// These do not follow Go's calling convention.

//lint:ignore U1000 the linker's entry
func reset()

//lint:ignore U1000 called through the vDSO
func clockGettime()
