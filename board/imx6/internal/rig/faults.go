package main

import (
	"github.com/usbarmory/tamago/soc/nxp/usdhc"

	"github.com/kyu-os/kyu/internal/mmio"
)

// A cardFault is something that goes wrong with the card, once.
type cardFault string

const (
	// badStart fails the card's selection, late in detection.
	badStart cardFault = "bad-start"
	// badChecksum breaks a write off. The data lines stay busy until they are reset, and the card waits to be stopped.
	badChecksum cardFault = "bad-checksum"
	// badProgram loses a write that the controller saw no fault in. Only the card's next status tells.
	badProgram cardFault = "bad-program"
	// confused fails every write until the card is reset.
	confused cardFault = "confused"
	// pulled makes the card answer nothing, for good.
	pulled cardFault = "pulled"
	// panicInWrite kills the kernel while the card waits for a write's data.
	panicInWrite cardFault = "panic-in-write"
)

var cardFaults = []cardFault{badStart, badChecksum, badProgram, confused, pulled, panicInWrite}

// Commands, and bits of the registers and of a card's status, that TamaGo has no name for.
const (
	cmdReset, cmdSelect, cmdStatus, cmdWrite = 0, 7, 13, 25

	done          = 1<<usdhc.INT_STATUS_CC | 1<<usdhc.INT_STATUS_TC
	noAnswer      = 1 << usdhc.INT_STATUS_CTOE
	dataChecksum  = 1 << 21
	cardSaysError = 1 << 19
)

// A faultyCard is a card's controller on which a fault can be brought about.
type faultyCard struct {
	device mmio.Device
	fault  cardFault // that which is still to come, if any

	events   uint32 // added to the controller's own, until the next command
	answer   uint32 // likewise to the card's
	owed     uint32 // for the card's next status
	dataBusy bool
	resets   int // how often the card has been reset
}

func (c *faultyCard) Read(offset uintptr) uint32 {
	value := c.device.Read(offset)
	switch {
	case offset == usdhc.USDHCx_INT_STATUS:
		value |= c.events
	case offset == usdhc.USDHCx_CMD_RSP0:
		value |= c.answer
	case offset == usdhc.USDHCx_PRES_STATE && c.dataBusy:
		value |= 1 << usdhc.PRES_STATE_CDIHB
	}
	return value
}

func (c *faultyCard) Write(offset uintptr, value uint32) {
	if offset == usdhc.USDHCx_CMD_XFR_TYP {
		c.command(value)
		return
	}
	if offset == usdhc.USDHCx_SYS_CTRL && value&(1<<usdhc.SYS_CTRL_RSTD) != 0 {
		c.dataBusy = false
	}
	c.device.Write(offset, value)
}

func (c *faultyCard) command(value uint32) {
	const withoutData = ^uint32(1 << usdhc.CMD_XFR_TYP_DPSEL)
	send := func(value uint32) { c.device.Write(usdhc.USDHCx_CMD_XFR_TYP, value) }
	c.events, c.answer = 0, 0
	switch index := value >> usdhc.CMD_XFR_TYP_CMDINX; {
	case c.fault == pulled:
		c.events = done | noAnswer
	case c.fault == badStart && index == cmdSelect:
		c.fault, c.events = "", done|noAnswer
	case c.fault == badChecksum && index == cmdWrite:
		c.fault, c.events, c.dataBusy = "", done|dataChecksum, true
		send(value & withoutData)
	case c.fault == badProgram && index == cmdWrite:
		c.fault, c.events, c.owed = "", done, cardSaysError
	case c.fault == confused && index == cmdWrite:
		c.events = done | dataChecksum
	case c.fault == panicInWrite && index == cmdWrite:
		c.fault, c.dataBusy = "", true
		send(value & withoutData)
		go crash("in a write", 1)
	case index == cmdStatus:
		c.answer, c.owed = c.owed, 0
		send(value)
	case index == cmdReset:
		c.resets++
		if c.fault == confused {
			c.fault = ""
		}
		send(value)
	default:
		send(value)
	}
}
