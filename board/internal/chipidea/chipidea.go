// Package chipidea drives the ChipIdea USB controller of the i.MX6 as a device. It is a usb.Controller.
//
// chipidea.go starts the controller and handles its events; read it first. queue.go hands transfers to the
// controller, endpoint.go builds the data endpoints on that, and control.go endpoint 0. Section numbers are those of
// the i.MX 6ULL reference manual. The driver never waits for the host, and for the controller only within a limit.
package chipidea

import (
	"errors"
	"fmt"
	"time"

	"github.com/kyu-os/kyu/board/internal/usb"
	"github.com/kyu-os/kyu/internal/mmio"
)

// Hardware is what a board gives the driver.
type Hardware struct {
	mmio.Device // the controller's registers
	// Memory is MemorySize bytes that the controller shares, and the processor does not cache.
	// Base is their address on the controller's bus, and a multiple of PageSize.
	Memory []byte
	Base   uint32
	// Interrupt returns a channel that delivers once the controller's interrupt is raised, or sooner.
	Interrupt func() <-chan struct{}
	// PowerUp, unless it is nil, starts the clocks and the PHY. It is called before each attachment.
	PowerUp func()
}

// A Controller is the driver of one port. One goroutine at a time may use it.
type Controller struct {
	hardware Hardware
	memory   memory
	queues   map[uint8]*queue // by endpoint address; each keeps its memory while its endpoint is closed
	control  controlTransfer
	packet   [maxPacket]byte // the processor's copy of a packet from the host
	counters *usb.Counters
	err      error // the first failure since Attach
}

var errMemory = errors.New("the USB controller could not reach its memory")

// New returns a driver that counts events in counters. It leaves the controller alone until Attach.
func New(h Hardware, counters *usb.Counters) (*Controller, error) {
	if len(h.Memory) < MemorySize || h.Base%PageSize != 0 {
		return nil, fmt.Errorf("the USB controller needs %d bytes of memory at the start of a page, not %d at %#x",
			MemorySize, len(h.Memory), h.Base)
	}
	return &Controller{hardware: h, counters: counters}, nil
}

// Attach follows section 56.4.6.1.
func (c *Controller) Attach() error {
	c.err = nil
	if c.hardware.PowerUp != nil {
		c.hardware.PowerUp()
	}
	c.reset()
	// Setup packets are read under a tripwire, not a lockout. Streaming can overrun the receive FIFO (ERR007881).
	c.hardware.Write(usbMode, deviceMode|noSetupLockout|noStreaming)
	c.require("enter device mode", func() bool { return c.hardware.Read(usbMode)&modeMask == deviceMode })
	if c.err != nil {
		return c.err
	}

	c.memory = newMemory(c.hardware.Memory, c.hardware.Base)
	c.queues = map[uint8]*queue{}
	c.openControl()
	c.hardware.Write(endptListAddr, c.hardware.Base)
	c.change(otgSC, 0, otgTermination)
	c.hardware.Write(usbSts, c.hardware.Read(usbSts))
	c.hardware.Write(usbIntr, events)
	// By default, interrupts are held back to one a millisecond.
	c.change(usbCmd, interruptThreshold, run)
	return c.err
}

// Detach leaves the controller as a reset does, with no hold on its memory.
func (c *Controller) Detach() {
	c.hardware.Write(usbIntr, 0)
	c.flush(allEndpoints)
	c.err = nil // or the reset would not be waited for
	c.reset()
}

// reset stops the controller first, since resetting one that is on the bus has undefined effects there.
func (c *Controller) reset() {
	c.change(usbCmd, run, 0)
	c.change(usbCmd, 0, resetController)
	c.require("reset", func() bool { return c.hardware.Read(usbCmd)&resetController == 0 })
}

// Interrupt implements usb.Controller.
func (c *Controller) Interrupt() <-chan struct{} { return c.hardware.Interrupt() }

// Poll acknowledges events before it looks at their causes, so whatever happens later raises the interrupt again.
func (c *Controller) Poll(d *usb.Device) error {
	status := c.acknowledge(usbSts, events&^busReset)
	c.acknowledge(endptComplete, allEndpoints)
	if status&systemError != 0 {
		c.fail(errMemory)
		return c.err
	}
	if status&suspended != 0 {
		c.counters.Suspends.Add(1) // and no more: what is queued waits for the host to resume
	}
	// A request is taken before the bus is checked, so that a reset is never handled after a request that followed it.
	request, requested := c.takeRequest()
	if c.acknowledge(usbSts, busReset) != 0 {
		c.handleReset(d)
		requested = requested && c.hardware.Read(portSC)&portResetting == 0
	}
	if requested {
		c.beginControl(d, request)
	} else {
		c.continueControl(d)
	}
	for _, q := range c.queues {
		c.tend(q)
	}
	return c.err
}

// handleReset follows section 56.4.6.2.1, but for one thing. The manual would have a driver that comes after the
// reset has ended leave the bus. A kernel without preemption may often be that late, and Linux does not do it either.
func (c *Controller) handleReset(d *usb.Device) {
	c.flush(allEndpoints)
	for _, q := range c.queues {
		q.empty()
	}
	c.control = controlTransfer{}
	c.hardware.Write(deviceAddr, 0)
	d.Reset()
}

// acknowledge clears, and returns, the bits of mask that are set in a register whose bits are cleared by writing ones.
func (c *Controller) acknowledge(register uintptr, mask uint32) uint32 {
	bits := c.hardware.Read(register) & mask
	if bits != 0 {
		c.hardware.Write(register, bits)
	}
	return bits
}

// change clears and then sets bits of a register.
func (c *Controller) change(register uintptr, off, on uint32) {
	c.hardware.Write(register, c.hardware.Read(register)&^off|on)
}

// A healthy controller does what it is told within the time of a packet, which the quick tries cover.
const (
	quickTries = 500
	slowTries  = 100 // a millisecond apart
)

// require calls done until it returns true. If that takes too long, the controller has failed to do the given thing.
func (c *Controller) require(what string, done func() bool) {
	for try := 0; !done(); try++ {
		if c.err != nil || try == quickTries+slowTries {
			c.fail(fmt.Errorf("the USB controller did not %s", what))
			return
		}
		if try >= quickTries {
			time.Sleep(time.Millisecond)
		}
	}
}

func (c *Controller) fail(err error) {
	if c.err == nil {
		c.err = err
	}
}
