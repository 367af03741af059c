//go:build linux && arm

package virt

import (
	"io"
	"sync"
	"time"

	"github.com/kyu-os/kyu/boot/bare"
	"github.com/kyu-os/kyu/internal/mmio"
)

// Registers of the PL011 serial port, and their bits.
const (
	uartData          = 0x00
	uartFlags         = 0x18
	uartControl       = 0x30
	uartInterruptMask = 0x38

	flagReceiveEmpty = 1 << 4
	flagTransmitFull = 1 << 5

	controlEnable   = 1 << 0
	controlTransmit = 1 << 8
	controlReceive  = 1 << 9

	interruptReceive        = 1 << 4
	interruptReceiveTimeout = 1 << 6
)

// A uart has no buffer of its own: QEMU holds back input until the port has room, so none is lost.
type uart struct {
	regs             mmio.Registers
	interrupt        *bare.Interrupt
	reading, writing sync.Mutex
}

// newUART leaves the FIFO as it is, because turning it on discards what has been typed.
func newUART(d bare.Device) (io.ReadWriter, error) {
	interrupt, err := bare.OpenInterrupt(d.Interrupt)
	if err != nil {
		return nil, err
	}
	u := &uart{regs: mmio.Registers(d.Registers), interrupt: interrupt}
	u.regs.Write(uartControl, controlEnable|controlTransmit|controlReceive)
	u.regs.Write(uartInterruptMask, interruptReceive|interruptReceiveTimeout)
	return u, nil
}

func (u *uart) Read(p []byte) (n int, err error) {
	u.reading.Lock()
	defer u.reading.Unlock()
	for n < len(p) {
		switch {
		case u.regs.Read(uartFlags)&flagReceiveEmpty == 0:
			p[n] = byte(u.regs.Read(uartData)) // taking the last byte lowers the interrupt
			n++
		case n > 0:
			return n, nil
		default:
			u.interrupt.Wait()
		}
	}
	return n, nil
}

func (u *uart) Write(p []byte) (int, error) {
	u.writing.Lock()
	defer u.writing.Unlock()
	for _, c := range p {
		for u.regs.Read(uartFlags)&flagTransmitFull != 0 { // never, under emulation
			time.Sleep(time.Millisecond)
		}
		u.regs.Write(uartData, uint32(c))
	}
	return len(p), nil
}
