package chipidea

import "github.com/kyu-os/kyu/board/internal/usb"

// The registers and their bits: section 56.6.
const (
	usbCmd             = 0x140
	run                = 1 << 0
	resetController    = 1 << 1
	setupTripwire      = 1 << 13
	addTripwire        = 1 << 14
	interruptThreshold = 0xff << 16

	usbSts      = 0x144
	usbIntr     = 0x148 // has the same bits
	transferred = 1 << 0
	failed      = 1 << 1
	systemError = 1 << 4
	busReset    = 1 << 6
	suspended   = 1 << 8
	events      = transferred | failed | systemError | busReset | suspended

	deviceAddr     = 0x154
	addressShift   = 25
	addressAdvance = 1 << 24 // keep the old address until the next IN transaction of endpoint 0

	endptListAddr = 0x158

	portSC        = 0x184
	portResetting = 1 << 8
	portSpeed     = 3 << 26
	portHighSpeed = 2 << 26

	otgSC          = 0x1a4
	otgTermination = 1 << 3

	usbMode        = 0x1a8
	modeMask       = 3
	deviceMode     = 2
	noSetupLockout = 1 << 3
	noStreaming    = 1 << 4

	// These have a bit for each endpoint, as endpointBit gives it.
	endptSetupStat   = 0x1ac
	endptPrime       = 0x1b0
	endptFlush       = 0x1b4
	endptStat        = 0x1b8
	endptComplete    = 0x1bc
	allEndpoints     = 0x00ff_00ff
	controlEndpoints = 0x0001_0001

	// There is one of these for each endpoint number, with a half for each direction.
	endptCtrl   = 0x1c0
	stalled     = 1 << 0
	typeShift   = 2
	typeMask    = 3 << typeShift
	resetToggle = 1 << 6
	enabled     = 1 << 7
)

// The halves of the endpoint registers: the low one is for OUT, and the high one for IN.
func half(endpoint uint8) uint32 {
	if endpoint&usb.ToHost != 0 {
		return 16
	}
	return 0
}

func number(endpoint uint8) uint32 { return uint32(endpoint &^ usb.ToHost) }

// endpointBit returns an endpoint's bit in the registers that have one for each.
func endpointBit(endpoint uint8) uint32 { return 1 << number(endpoint) << half(endpoint) }

// changeEndpoint clears and then sets bits in an endpoint's half of its control register.
// It does not disturb the data toggle of the other direction.
func (c *Controller) changeEndpoint(endpoint uint8, off, on uint32) {
	register := endptCtrl + 4*uintptr(number(endpoint))
	old := c.hardware.Read(register) &^ (resetToggle | resetToggle<<16)
	c.hardware.Write(register, old&^(off<<half(endpoint))|on<<half(endpoint))
}

// speed returns the speed that the last bus reset agreed on.
func (c *Controller) speed() usb.Speed {
	if c.hardware.Read(portSC)&portSpeed == portHighSpeed {
		return usb.HighSpeed
	}
	return usb.FullSpeed
}
