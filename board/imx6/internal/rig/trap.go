package main

import (
	"runtime"

	"github.com/usbarmory/tamago/arm"
	"github.com/usbarmory/tamago/arm/gic"
	"github.com/usbarmory/tamago/soc/nxp/imx6ul"

	"github.com/kyu-os/kyu/internal/mmio"
)

// The rig unmaps one section of the address space, where the chip has nothing, and gives a page of it to each device.
// Drivers reach registers through sync/atomic and TamaGo's reg.Write, which are functions with no frame that take
// the address first. So when one faults, trapAbort need not decode it: it calls load or store in that function's place.
const (
	trapBase = 0x4000_0000
	trapSize = 1 << 20
	pageSize = 4096
)

// devices are those that are trapped. Their methods run in the driver's goroutine, and may block and allocate.
var devices []mmio.Device

// trap returns an address at which a driver finds d's registers.
func trap(d mmio.Device) uint32 {
	devices = append(devices, d)
	return trapBase + uint32(len(devices)-1)*pageSize
}

func load(addr uint32) uint32 {
	return devices[(addr-trapBase)/pageSize].Read(uintptr(addr % pageSize))
}
func store(addr, value uint32) {
	devices[(addr-trapBase)/pageSize].Write(uintptr(addr%pageSize), value)
}

// trapAbortAddress returns the address of trapAbort, which is in trap_arm.s.
func trapAbortAddress() uint32

// Each of TamaGo's vectors is an instruction that jumps through the word 32 bytes after it.
// The rig changes the instruction and not that word, which soc.Start will set and trapAbort falls back on.
const (
	kernelHandlerAt = arm.DATA_ABORT + 32
	rigHandlerAt    = 64
	jumpToRig       = 0xe59ff000 | (rigHandlerAt - arm.DATA_ABORT - 8) // ldr pc, [pc, #offset]
)

func startTrapping() {
	start, _ := runtime.MemRegion()
	vectors := mmio.Registers(start)
	vectors.Write(rigHandlerAt, trapAbortAddress())
	vectors.Write(arm.DATA_ABORT, jumpToRig)
	imx6ul.ARM.ConfigureMMU(trapBase, trapBase+trapSize, 0, 0)
}

// An interrupt is the number of a line into the interrupt controller.
type interrupt int

// Set raises or lowers the line, by making it pending or not.
func (i interrupt) Set(raised bool) {
	const distributor, setPending = mmio.Registers(imx6ul.GIC_BASE + gic.GICD_OFF), 0x200
	register := uintptr(gic.GICD_ICPENDR)
	if raised {
		register = setPending
	}
	distributor.Write(register+uintptr(i)/32*4, 1<<(i%32))
}
