package main

import (
	"github.com/usbarmory/tamago/soc/nxp/usdhc"

	"github.com/kyu-os/kyu/internal/mmio"
)

// A cardController is QEMU's uSDHC, with the corrections that make it behave as the chip's does.
// QEMU builds it on the standard SD host controller, which shows through in three places.
// And it finishes each command at once, so that no driver would ever have to wait.
type cardController struct {
	qemu mmio.Registers
	busy bool // the driver has yet to look for the end of its command, and will not find it the first time
}

func (c *cardController) Read(offset uintptr) uint32 {
	value := c.qemu.Read(offset)
	switch offset {
	case usdhc.USDHCx_INT_STATUS:
		if c.busy {
			value, c.busy = 0, false
		}
	case usdhc.USDHCx_PRES_STATE:
		value |= 1 << usdhc.PRES_STATE_SDSTB // QEMU's clock never becomes stable
	case usdhc.USDHCx_CMD_XFR_TYP:
		value &^= 0xffff // QEMU shows the last transfer's mode here, and its direction would be written back
	}
	return value
}

func (c *cardController) Write(offset uintptr, value uint32) {
	switch offset {
	case usdhc.USDHCx_CMD_XFR_TYP:
		c.busy = true
	case usdhc.USDHCx_SYS_CTRL:
		value |= 7 // the standard controller's clock enables, which the chip does not have
	}
	c.qemu.Write(offset, value)
}
