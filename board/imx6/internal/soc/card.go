package soc

import (
	"reflect"

	"github.com/usbarmory/tamago/dma"
	"github.com/usbarmory/tamago/soc/nxp/usdhc"

	"github.com/kyu-os/kyu/board/internal/sdcard"
	"github.com/kyu-os/kyu/board/internal/sdhost"
	"github.com/kyu-os/kyu/internal/mmio"
)

// A controller is a sdcard.Driver. TamaGo's driver starts the card, and package sdhost does the rest.
type controller struct {
	port  *usdhc.USDHC // the board's description of it
	width int
	// lowVoltage, if not nil, lets the next Detect use the fastest modes.
	lowVoltage func(bool) bool

	sdhost.Host
}

// SD names an SD card's controller, whose bus is width bits wide. Of emulated ones, only the rig's keeps what is written.
//
// The card stays at 3.3 V and 25 MB/s, which is as much as USB carries. At 1.8 V the driver takes every card
// for the fastest kind, and one that then fails its tuning needs its power cycled.
func SD(name string, port *usdhc.USDHC, width int) sdcard.Slot {
	if port.LowVoltage != nil {
		port.LowVoltage(false)
	}
	return sdcard.Slot{Name: name, Driver: &controller{port: port, width: width}}
}

// EMMC is SD for an eMMC. It starts as fast as the board allows, and slower if it must be started again.
func EMMC(name string, port *usdhc.USDHC, width int) sdcard.Slot {
	return sdcard.Slot{Name: name, Driver: &controller{port: port, width: width, lowVoltage: port.LowVoltage}}
}

// Detect makes a new driver, because one that has seen a card does nothing the second time.
func (c *controller) Detect() (sdcard.Info, error) {
	p := c.port
	driver := &usdhc.USDHC{Index: p.Index, Base: p.Base, CCGR: p.CCGR, CG: p.CG, SetClock: p.SetClock, LowVoltage: c.lowVoltage}
	c.lowVoltage = nil
	driver.Init(c.width)
	err := driver.Detect()
	if c.Registers == nil {
		c.Registers, c.Memory = mmio.Registers(p.Base), cardMemory(sdhost.MaxTransfer)
	}
	// The driver does not export the card's address. If TamaGo renames it, every boot on the rig panics.
	c.Address = uint32(reflect.ValueOf(driver).Elem().FieldByName("rca").Uint())
	info := driver.Info()
	return sdcard.Info{BlockSize: info.BlockSize, Blocks: info.Blocks, Present: info.SD || info.MMC, ID: info.CID}, err
}

// cardMemory sets memory aside for transfers of up to size bytes.
func cardMemory(size int) sdhost.Memory {
	address, bytes := dma.Reserve(sdhost.DescriptorRoom+size, sdhost.DescriptorRoom)
	return sdhost.Memory{Bytes: bytes, Address: uint32(address)}
}

// A DyingWriter writes to a card after a fatal panic, when the driver can no longer run.
type DyingWriter struct {
	controller *controller
	memory     sdhost.Memory
}

// NewDyingWriter sets memory aside for a write of up to size bytes. The driver is a slot's from this package.
func NewDyingWriter(driver sdcard.Driver, size int) *DyingWriter {
	return &DyingWriter{driver.(*controller), cardMemory(size)}
}

// Buffer returns where the data must be put.
func (w *DyingWriter) Buffer() []byte { return w.memory.Data() }

// Write writes sectors, which begin the buffer, if it can.
func (w *DyingWriter) Write(sectors []byte, offset int64) {
	if len(sectors) > 0 && w.controller.WriteDying(w.memory, len(sectors), offset) != nil {
		print("the trace could not be written to the card\n")
	}
}
