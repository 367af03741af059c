// Package soc is what the i.MX6 boards share: memory, interrupts, the watchdog, and TamaGo's drivers
// in the shapes that package hw asks for. Read soc.go first, and then interrupt.go.
package soc

import (
	"runtime"
	"runtime/debug"
	_ "unsafe" // for go:linkname

	"github.com/usbarmory/tamago/dma"
	"github.com/usbarmory/tamago/soc/nxp/imx6ul"
	"github.com/usbarmory/tamago/soc/nxp/wdog"
)

// dmaSize is kept from the Go heap for the controllers, at the top of RAM, where it is not cached.
// TamaGo's own 128 KiB would not hold one of the card's transfers, and running out is a panic.
const dmaSize = 4 << 20

// The machine has nothing else to give its RAM to, so the collector rests until the heap has grown a good deal.
const (
	heapGrowthPercent = 400
	heapLimitPercent  = 75
)

// Building with the tag linkramsize takes away the definition in TamaGo's board package.
//
//go:linkname ramSize runtime/goos.RamSize
var ramSize uint32 = installedRAM - dmaSize

// Start readies the chip for drivers, and returns how many bytes of RAM the system may use.
// From then on guard resets the machine if a goroutine keeps the processor for too long.
func Start(guard *wdog.WDOG) int64 {
	_, end := runtime.MemRegion()
	if err := dma.Init(uint(end), dmaSize); err != nil {
		panic(err)
	}
	imx6ul.ARM.SetVectorTable(Vectors())
	watchdog = guard
	startInterrupts()
	_, heap := runtime.DataRegion()
	memory := int64(end - heap)
	debug.SetMemoryLimit(memory * heapLimitPercent / 100)
	debug.SetGCPercent(heapGrowthPercent)
	return memory
}
