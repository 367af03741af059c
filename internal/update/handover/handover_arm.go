package handover

import "unsafe"

// A Role says how the running kernel was started. Any value but these means that the machine itself started it.
type Role uint32

const (
	OnTrial   Role = 0x4b797554 // "KyuT"
	Confirmed Role = 0x4b797543 // "KyuC"
)

// TrialSeconds is how long a kernel on trial has to confirm itself.
const TrialSeconds = 60

// An Ending says how a trial ended. Any value but these means that RAM has lost its power since.
type Ending uint32

const (
	Unfinished Ending = 0x4b797555 // the machine was reset from outside the kernel
	Panicked   Ending = 0x4b797550
	NoStore    Ending = 0x4b79754e
)

// The two words lie two pages below the kernel, where no loader puts anything.
const (
	RoleBelow   = 0x2000
	endingBelow = RoleBelow - 4
)

func word(below uintptr) *uint32 {
	return (*uint32)(unsafe.Add(nil, uintptr(Load())-below))
}

// CurrentRole returns the role of the running kernel.
func CurrentRole() Role { return Role(*word(RoleBelow)) }

// Confirm ends the running kernel's trial.
func Confirm() { *word(RoleBelow) = uint32(Confirmed) }

// LastEnding returns what SetEnding was last given, if RAM has kept it.
func LastEnding() Ending { return Ending(*word(endingBelow)) }

// SetEnding leaves e for the kernel that runs after a reset.
func SetEnding(e Ending) { storeThrough(word(endingBelow), uint32(e)) }

// Load returns the address of the running kernel's first byte.
func Load() uint32 {
	code, _, _ := findSymbols()
	return uint32(code)
}

// ReadOnlyParts returns the running kernel's code, and its constants. They are two because an ELF loader
// leaves what lies between them, up to the next page, as an earlier kernel had it.
func ReadOnlyParts() [2][]byte {
	const pageSize = 4096
	between := func(start, end uintptr) []byte { return unsafe.Slice((*byte)(unsafe.Add(nil, start)), end-start) }
	code, codeEnd, constantsEnd := findSymbols()
	return [...][]byte{between(code, codeEnd), between((codeEnd+pageSize-1)&^(pageSize-1), constantsEnd)}
}

const (
	copyUnit   = 16 // the copier moves four words at a time
	copierSize = 64
)

// A plan is what the assembly needs. It reads it once the caches are off.
type plan struct {
	role        Role
	source      *byte
	destination uint32
	sourceEnd   *byte // the copier is put here, where the image cannot overwrite it
	entry       uint32
}

// Prepare returns a function that copies image to Load and runs it from entry. That never returns, and neither
// allocates nor yields. Memory must be mapped one to one, and when it is called no device may be using any.
func Prepare(image []byte, entry uint32, role Role) (jump func()) {
	length := (len(image) + copyUnit - 1) &^ (copyUnit - 1)
	// The heap is above the kernel, so a copy from the first byte upwards never overtakes its source.
	image = append(image, make([]byte, length-len(image)+copierSize)...)
	p := &plan{role: role, source: &image[0], destination: Load(), sourceEnd: &image[length], entry: entry}
	return func() { replaceKernel(p) }
}

func findSymbols() (code, codeEnd, constantsEnd uintptr)

//go:noescape
func storeThrough(address *uint32, value uint32)

func replaceKernel(p *plan)
