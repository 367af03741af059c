package exec

// PageSize is the unit in which a Processor maps memory.
const PageSize = 4096

// The addresses that a program may use. A Processor keeps the rest for the kernel.
const (
	textStart = PageSize
	dataLimit = 0x4000_0000
	stackTop  = 0xffe0_0000
	stackSize = 2 << 20
)

// A Processor runs code that is not trusted. Its methods, and those of its Maps, may be called concurrently.
type Processor interface {
	// NewMap returns a Map in which nothing is mapped.
	NewMap() Map
	// PrepareCode is called on memory that has been filled with instructions, before it is mapped to be run.
	PrepareCode(memory []byte)
	// Run runs a thread until it traps, which it does within some milliseconds whatever its instructions are.
	// The thread can reach its registers and what is in the two maps, and nothing else.
	Run(r *Registers, shared, stack Map) Trap
}

// A Map is a set of page tables.
type Map interface {
	// Set makes memory appear at an address, in place of what was there. Both are whole pages.
	// The caller keeps the memory alive for as long as it runs threads with it.
	Set(address uint32, memory []byte, access Access)
}

// An Access is what a program may do with a page. None lets it both write and execute.
type Access uint8

// The kinds of Access. Each allows reading.
const (
	ReadOnly Access = iota
	Writable
	Executable
)

// Registers is all the state of the processor that a thread can change.
type Registers struct {
	R      [15]uint32
	PC     uint32
	Status uint32 // CPSR; a Processor takes from it only the bits that User mode may set
	Thread uint32 // TPIDRURW
	FPSCR  uint32
	Floats [64]uint32 // D0 to D31
}

// The registers that calls use.
const (
	regResult = 0 // and the number of the call
	regSP     = 13
)

// A Trap says why Run has returned. The PC is where the thread goes on: after a call, or at an instruction that failed.
type Trap struct {
	Cause   Cause
	Address uint32 // of a fault
}

// A Cause is a kind of Trap.
type Cause uint8

// The causes.
const (
	Call Cause = iota
	Interrupt
	ReadFault  // of a page that is not mapped
	WriteFault // of a page that is not mapped, or not Writable
	FetchFault // a jump to a page that is not Executable
	Misaligned
	Undefined // an instruction that User mode does not have, or a breakpoint
)
