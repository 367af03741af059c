//go:build arm && (linux || tamago)

package armv7

import (
	"sync"
	"unsafe"

	"github.com/kyu-os/kyu/exec"
)

// The status register (B1.3.3).
const (
	modeMask   = 0x1f
	modeUser   = 0x10
	modeSystem = 0x1f
	thumb      = 1 << 5
	// userStatus lets only ordinary interrupts in, which the program cannot change.
	userStatus = modeUser | 1<<6 | 1<<8
	// programsStatus are the bits that a program sets itself: flags, the state of an IT block, byte order and Thumb.
	programsStatus = 0xfe0f_fe00 | thumb
)

// A fault's status register (B4.1.52).
const (
	faultKind       = 0x40f
	faultMisaligned = 0x001
	faultBreakpoint = 0x002
	faultWasWrite   = 1 << 11
)

// The exceptions, as enter_arm.s reports them.
const (
	undefinedInstruction = iota
	supervisorCall
	prefetchAbort
	dataAbort
	interrupt
)

// registers has its offsets in enter_arm.s.
//
//lint:ignore U1000 used by enter_arm.s
type registers exec.Registers

// A crossing is what enter needs besides the registers, and what it leaves.
type crossing struct {
	table, vectors uint32 // for TTBR0 and VBAR
	flush          uint32 // if not 0, the TLB is emptied each way

	exception, dataAddress, dataStatus, fetchAddress, fetchStatus uint32

	_ [8]uint32 // the kernel's own state meanwhile
}

var gate crossing

// A processor has one first-level table for all programs, in which it puts the maps of the thread that is to run.
type processor struct {
	mu            sync.Mutex // guards gate and all tables too
	kernel, own   *firstLevel
	shared, stack *pageMap // those that are in own
}

// Processor returns the machine's processor, or nil if this is a process of another system.
var Processor = sync.OnceValue(func() exec.Processor {
	if status()&modeMask != modeSystem {
		return nil
	}
	closeSideDoors()
	p := &processor{kernel: (*firstLevel)(unsafe.Add(nil, kernelTable()&^(firstLevelSize-1))), own: newFirstLevel()}
	copy(p.own[kernelStart/sectionSize:kernelEnd/sectionSize], p.kernel[kernelStart/sectionSize:])
	clean(p.own[:])
	gate.table = addressOf(&p.own[0]) | kernelTable()&(firstLevelSize-1)
	// The vectors are there eight times, each a word further from a multiple of 32 than the last.
	for gate.vectors = vectorsAddress(); gate.vectors%32 != 0; {
		gate.vectors += 9 * 4
	}
	return p
})

func (p *processor) NewMap() exec.Map { return &pageMap{p: p} }

// PrepareCode does what A3.5.4 asks for new instructions.
func (p *processor) PrepareCode(memory []byte) {
	cleanData(addressOf(&memory[0]), uint32(len(memory)))
	forgetInstructions()
}

func (p *processor) Run(r *exec.Registers, shared, stack exec.Map) exec.Trap {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.install(&p.shared, shared.(*pageMap))
	p.install(&p.stack, stack.(*pageMap))
	gate.flush = 0
	if p.shared.overlaps || p.stack.overlaps {
		gate.flush = 1
	}
	r.Status = r.Status&programsStatus | userStatus
	// A return to an address that no instruction can have, or into an IT block outside Thumb, is not defined.
	if r.Status&thumb != 0 {
		r.PC &^= 1
	} else {
		r.PC, r.Status = r.PC&^3, r.Status&^0x0600_fc00
	}
	startSlice()
	enter(r)
	return diagnose(r)
}

// diagnose also moves the PC back from where each exception leaves it (B1.8.3).
func diagnose(r *exec.Registers) exec.Trap {
	switch gate.exception {
	case supervisorCall:
		return exec.Trap{Cause: exec.Call}
	case interrupt:
		r.PC -= 4
		endSlice()
		return exec.Trap{Cause: exec.Interrupt}
	case prefetchAbort:
		r.PC -= 4
		if gate.fetchStatus&faultKind == faultBreakpoint {
			return exec.Trap{Cause: exec.Undefined, Address: r.PC}
		}
		return exec.Trap{Cause: exec.FetchFault, Address: gate.fetchAddress}
	case dataAbort:
		r.PC -= 8
		trap := exec.Trap{Cause: exec.ReadFault, Address: gate.dataAddress}
		if gate.dataStatus&faultKind == faultMisaligned {
			trap.Cause = exec.Misaligned
		} else if gate.dataStatus&faultWasWrite != 0 {
			trap.Cause = exec.WriteFault
		}
		return trap
	}
	if r.PC -= 2; r.Status&thumb == 0 {
		r.PC -= 2
	}
	return exec.Trap{Cause: exec.Undefined, Address: r.PC}
}

func addressOf[T any](p *T) uint32 { return uint32(uintptr(unsafe.Pointer(p))) }

// enter runs a thread, with the tables that gate names, until the next exception. An interrupt is left for the runtime.
//
//go:noescape
func enter(r *exec.Registers)

func status() uint32
func kernelTable() uint32
func vectorsAddress() uint32
func closeSideDoors()
func cleanData(address, size uint32)
func forgetInstructions()
func forgetPages(address, count uint32)
func forgetAllPages()
