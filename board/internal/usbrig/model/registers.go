package model

// The registers that a device's driver uses, by the manual's names.
const (
	regUSBCMD         = 0x140
	regUSBSTS         = 0x144
	regUSBINTR        = 0x148
	regDEVICEADDR     = 0x154
	regENDPTLISTADDR  = 0x158
	regPORTSC         = 0x184
	regOTGSC          = 0x1a4
	regUSBMODE        = 0x1a8
	regENDPTSETUPSTAT = 0x1ac
	regENDPTPRIME     = 0x1b0
	regENDPTFLUSH     = 0x1b4
	regENDPTSTAT      = 0x1b8
	regENDPTCOMPLETE  = 0x1bc
	regENDPTCTRL      = 0x1c0 // and one more for each further endpoint number
)

// USBCMD.
const (
	runStop          = 1 << 0
	controllerReset  = 1 << 1
	setupTripwire    = 1 << 13
	addTripwire      = 1 << 14
	defaultThreshold = 8 << 16
)

// USBSTS and USBINTR.
const (
	transferInterrupt    = 1 << 0
	errorInterrupt       = 1 << 1
	portInterrupt        = 1 << 2
	systemErrorInterrupt = 1 << 4
	resetInterrupt       = 1 << 6
	suspendInterrupt     = 1 << 8
)

// USBMODE and DEVICEADDR.
const (
	modeBits       = 3
	deviceMode     = 2
	lockoutOff     = 1 << 3
	addressAdvance = 1 << 24
	addressShift   = 25
)

// Each half of an ENDPTCTRL: the low one for OUT, and the high one for IN.
const (
	endpointStall  = 1 << 0
	endpointType   = 3 << 2 // 0 is a control endpoint
	endpointToggle = 1 << 6
	endpointEnable = 1 << 7
)

// A setupState is what the controller knows of the last setup packet.
type setupState struct {
	waiting bool // its bit in ENDPTSETUPSTAT
	seen    bool // the driver has read that bit, and so may be reading the packet
	// overwritten says that a packet came while the driver may have been reading the one before.
	// It is safe to answer only when the driver has seen the tripwire hold since.
	overwritten bool
}

// Read returns the register at an offset from the controller's base.
func (c *Controller) Read(offset uintptr) uint32 {
	c.mu.Lock()
	defer c.unlock()
	c.access(offset)
	switch offset {
	case regUSBCMD:
		if c.command&setupTripwire != 0 {
			c.setup.overwritten = false
		}
		return c.command
	case regUSBSTS:
		return c.status
	case regUSBINTR:
		return c.enabled
	case regDEVICEADDR:
		if c.addressWaits {
			return uint32(c.nextAddress)<<addressShift | addressAdvance
		}
		return uint32(c.address) << addressShift
	case regENDPTLISTADDR:
		return c.list
	case regPORTSC:
		return c.port.register()
	case regOTGSC:
		return c.otg
	case regUSBMODE:
		return c.mode
	case regENDPTSETUPSTAT:
		c.setup.seen = c.setup.waiting
		if c.setup.waiting {
			return 1
		}
		return 0
	case regENDPTPRIME:
		return c.priming
	case regENDPTFLUSH:
		return c.flushing
	case regENDPTSTAT:
		return c.readPrimed()
	case regENDPTCOMPLETE:
		return c.complete
	}
	if out, in := c.pairAt(offset); out != nil {
		return out.control | in.control<<16
	}
	return 0
}

// Write sets the register at an offset from the controller's base.
func (c *Controller) Write(offset uintptr, value uint32) {
	c.mu.Lock()
	defer c.unlock()
	c.access(offset)
	if c.command&controllerReset != 0 {
		c.violate("register %#x was written before the controller's reset had finished", offset)
		return
	}
	switch offset {
	case regUSBCMD:
		c.writeCommand(value)
	case regUSBSTS:
		c.status &^= value
	case regUSBINTR:
		c.enabled = value
	case regDEVICEADDR:
		c.nextAddress, c.addressWaits = uint8(value>>addressShift), value&addressAdvance != 0
		if !c.addressWaits {
			c.address = c.nextAddress
		}
	case regENDPTLISTADDR:
		if value%listAlignment != 0 {
			c.violate("the queue heads at %#x are not aligned to %d bytes", value, listAlignment)
		}
		c.list = value &^ (listAlignment - 1)
	case regOTGSC:
		c.otg = value
	case regUSBMODE:
		if c.mode&modeBits != 0 && (c.mode^value)&modeBits != 0 {
			c.violate("the controller's mode was changed without a reset")
		}
		c.mode = value
	case regENDPTSETUPSTAT:
		if value&1 != 0 && c.setup.waiting {
			c.setup.waiting, c.setup.seen = false, false
			c.unstallFor = 4 * c.someDelay()
		}
	case regENDPTPRIME:
		c.forEach(value&^c.priming, c.startPrime)
	case regENDPTFLUSH:
		c.forEach(value&^c.flushing, c.startFlush)
	case regENDPTCOMPLETE:
		c.complete &^= value
	default:
		if out, in := c.pairAt(offset); out != nil {
			c.writeEndpoints(out, in, value)
		}
	}
}

// access lets time pass, and sees whether a driver that has been misled is going on to other things.
func (c *Controller) access(offset uintptr) {
	c.tick()
	if c.misled != nil && offset != regUSBCMD && offset != regENDPTSTAT {
		c.violate("%v had stopped, and the driver that added to it missed the tripwire", c.misled)
		c.misled = nil
	}
}

func (c *Controller) writeCommand(value uint32) {
	starts := value&^c.command&runStop != 0
	switch {
	case value&controllerReset != 0:
		if c.command&runStop != 0 {
			c.violate("the controller was reset while it was running")
		}
		c.reset()
		c.command |= controllerReset
		c.start(func() { c.command &^= controllerReset })
		c.wakeHost()
		return
	case starts && (c.mode&modeBits != deviceMode || c.list == 0):
		c.violate("the controller was started before it had device mode and queue heads")
		return
	case starts:
		c.attachment++
		c.port.addressable = false
	}
	if (value^c.command)&runStop != 0 {
		c.wakeHost()
	}
	c.command = value
}

// readPrimed returns ENDPTSTAT.
func (c *Controller) readPrimed() (bits uint32) {
	c.misled = nil
	for i := range c.endpoints {
		e := &c.endpoints[i]
		c.followLinks(e)
		if e.primed() {
			bits |= e.bit()
		} else if c.unsteady&e.bit() != 0 && c.load(e.lastRetired+nextWord)&terminate == 0 {
			c.misled = e
		}
	}
	return bits ^ c.unsteady
}

// pairAt returns the two endpoints whose ENDPTCTRL is at an offset. It is the last kind of register to be tried.
func (c *Controller) pairAt(offset uintptr) (out, in *endpoint) {
	number := (offset - regENDPTCTRL) / 4
	if offset%4 != 0 || number >= endpointNumbers {
		c.violate("the driver used register %#x in a way that the model does not have", offset)
		return nil, nil
	}
	return &c.endpoints[2*number], &c.endpoints[2*number+1]
}

func (c *Controller) writeEndpoints(out, in *endpoint, value uint32) {
	defer c.wakeHost()
	if out.isControl() { // only its stalls can be changed
		if c.setup.waiting || c.unstallFor > 0 {
			value = 0
		}
		out.control = endpointEnable | value&endpointStall
		in.control = endpointEnable | value>>16&endpointStall
		return
	}
	out.setControl(value)
	in.setControl(value >> 16)
	if (out.control|in.control)&endpointEnable != 0 && (out.control&endpointType == 0 || in.control&endpointType == 0) {
		c.violate("%v or its opposite is enabled while one of them has the control type, which upsets the data toggle", out)
	}
}

func (e *endpoint) setControl(half uint32) {
	e.control = half & (endpointStall | endpointType | endpointEnable)
	if half&endpointToggle != 0 {
		e.toggle = Data0
	}
}

// forEach calls do with the endpoints that have their bits set.
func (c *Controller) forEach(bits uint32, do func(*endpoint)) {
	for i := range c.endpoints {
		if e := &c.endpoints[i]; bits&e.bit() != 0 {
			do(e)
		}
	}
}

func (c *Controller) startPrime(e *endpoint) {
	c.priming |= e.bit()
	c.start(func() {
		if c.priming&e.bit() != 0 { // or a bus reset has cancelled it
			c.priming &^= e.bit()
			c.prime(e)
		}
	})
	c.wakeHost()
}

func (c *Controller) startFlush(e *endpoint) {
	c.flushing |= e.bit()
	c.start(func() {
		c.flushing &^= e.bit()
		if packetInProgress := e.primed() && c.chance(4); !packetInProgress {
			c.stop(e)
		}
	})
}
