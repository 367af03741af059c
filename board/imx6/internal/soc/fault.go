package soc

import (
	_ "unsafe" // for go:linkname

	"github.com/usbarmory/tamago/arm"
)

// Vectors returns the exception handlers that Start installs. They are TamaGo's, to which any fault is fatal,
// but that a nil dereference panics as it does elsewhere, and so ends one task and not the machine.
func Vectors() arm.VectorTable {
	vectors := arm.SystemVectorTable()
	vectors.DataAbort = dataAbort
	return vectors
}

func dataAbort()

// The runtime knows by this name that the caller was interrupted. TamaGo's leaves it undefined.
//
//go:linkname sigpanic runtime.sigpanic
func sigpanic() { panic(nilDereference{}) }

type nilDereference struct{}

func (nilDereference) RuntimeError() {}

func (nilDereference) Error() string {
	return "runtime error: invalid memory address or nil pointer dereference"
}
