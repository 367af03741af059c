// Package evk is NXP's MCIMX6ULL-EVK, which QEMU emulates as mcimx6ul-evk.
// It builds with TamaGo and the flags in ../rules.mk.
package evk

import (
	"runtime/goos"
	"unsafe"

	"github.com/usbarmory/tamago/board/nxp/mx6ullevk"
	"github.com/usbarmory/tamago/soc/nxp/imx6ul"
	"github.com/usbarmory/tamago/soc/nxp/wdog"

	"github.com/kyu-os/kyu/board/imx6/internal/semihost"
	"github.com/kyu-os/kyu/board/imx6/internal/soc"
	"github.com/kyu-os/kyu/board/internal/cdc"
	"github.com/kyu-os/kyu/board/internal/sdcard"
	"github.com/kyu-os/kyu/boot"
)

// stamp tells "image pack" which board a kernel is for.
const stamp = "@(#)kyu-board=evk" + soc.RAMStamp + ">"

// Machine starts the board's drivers, with the addresses of QEMU's user network. Call it once.
func Machine() boot.Machine {
	m := boot.Machine{Name: "evk", Memory: soc.Start(imx6ul.WDOG1), Console: soc.Console(mx6ullevk.UART1), Reboot: reset}
	m.Loader = soc.Loader(stamp)
	if imx6ul.Native {
		m.Halt = func() { select {} }
		goos.Exit = func(int32) {
			soc.NotePanic()
			reset()
		}
		card := sdcard.Choose(soc.SD("microSD", mx6ullevk.USDHC2, mx6ullevk.SD2_BUS_WIDTH), soc.SD("SD card", mx6ullevk.USDHC1, mx6ullevk.SD1_BUS_WIDTH))
		m.Disk, m.Notices = card.Disk, card.Notices
	} else {
		m.WeakEntropy = true // TamaGo seeds its generator from the clock
		semihost.Start()
		m.Halt = func() { semihost.Exit(0) }
		goos.Exit = func(status int32) {
			if soc.NotePanic() {
				reset()
			}
			semihost.Exit(status)
		}
		if disk, err := semihost.OpenDisk(); err != nil {
			m.Notices = append(m.Notices, "disk: "+err.Error())
		} else {
			m.Disk = disk
		}
	}
	id := imx6ul.UniqueID()
	var err error
	if m.Network, err = soc.Network(imx6ul.ENET1, cdc.MAC(id[:], "enet1"), m.Memory); err != nil {
		m.Notices = append(m.Notices, "network: "+err.Error())
	}
	return m
}

func reset() {
	imx6ul.Reset()
	// QEMU resets only when both of the watchdog's signals, which are active low, fall in one write.
	*(*uint16)(unsafe.Add(nil, imx6ul.WDOG1.Base+wdog.WDOGx_WCR)) = 1 << wdog.WCR_WDE
	for {
		imx6ul.ARM.WaitInterrupt()
	}
}
