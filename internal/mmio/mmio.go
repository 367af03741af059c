// Package mmio reaches a device's registers.
package mmio

import (
	"sync/atomic"
	"unsafe"
)

// A Device is a block of 32-bit registers: Registers, or a model that stands in for them.
type Device interface {
	Read(offset uintptr) uint32
	Write(offset uintptr, value uint32)
}

// Registers is the address of a block of 32-bit registers.
// Each access happens exactly once, and in order with the accesses to memory around it.
type Registers uintptr

func (r Registers) at(offset uintptr) *uint32 {
	return (*uint32)(unsafe.Add(nil, uintptr(r)+offset))
}

func (r Registers) Read(offset uintptr) uint32 { return atomic.LoadUint32(r.at(offset)) }

func (r Registers) Write(offset uintptr, value uint32) { atomic.StoreUint32(r.at(offset), value) }
