// Rig is the armory's kernel on QEMU's MCIMX6ULL-EVK. It has the real armory.Machine take the emulator for silicon,
// and stands between the drivers and the controllers that QEMU lacks or gets wrong. Read trap.go first.
//
// The words of QEMU's semihosting argument are its options. With "ethernet" the network is the EVK's Ethernet port
// at QEMU's usual address, so that the end-to-end tests can reach it. With "ull" the chip passes for an i.MX6ULL,
// and with "bad-start" the card fails its first detection. /dev/rig, in control.go, brings about other faults.
//
// The program board/hosted/usbrig adds the options that give the USB port a cable: see usb.go. With those,
// "calibrate" runs TamaGo's own USB network in place of Kyu.
package main

import (
	"net"
	"slices"
	"strings"
	"time"

	"github.com/usbarmory/tamago/board/usbarmory/mk2"
	"github.com/usbarmory/tamago/soc/nxp/imx6ul"

	"github.com/kyu-os/kyu/board/imx6/armory"
	"github.com/kyu-os/kyu/board/imx6/internal/semihost"
	"github.com/kyu-os/kyu/board/imx6/internal/soc"
	"github.com/kyu-os/kyu/board/internal/trialtest"
	"github.com/kyu-os/kyu/board/internal/usbrig"
	"github.com/kyu-os/kyu/boot"
	"github.com/kyu-os/kyu/boot/stock"
	"github.com/kyu-os/kyu/internal/mmio"
)

// haltTime is how long a halted machine stays on.
const haltTime = 500 * time.Millisecond

func main() {
	semihost.Start()
	argument, _ := semihost.Argument()
	options := strings.Fields(argument)

	startTrapping()
	card := &faultyCard{device: &cardController{qemu: mmio.Registers(mk2.SD.Base)}}
	if slices.Contains(options, string(badStart)) {
		card.fault = badStart
	}
	mk2.SD.Base = trap(card)
	mk2.MMC.Base = trap(&cardController{qemu: mmio.Registers(mk2.MMC.Base)})
	port := newUSBPort(options)
	if port == nil {
		mk2.USB1.Base = trap(newModel(func(err error) { panic(err) }))
	} else {
		mk2.USB1.Base = trap(port)
	}
	// QEMU resets when both of the watchdog's signals have fallen. mk2.Reset lowers only the other.
	// The timeout comes first because QEMU leaves the watchdog enabled across a reset.
	imx6ul.WDOG2.Service(int(time.Minute / time.Millisecond))
	imx6ul.WDOG2.Reset()
	imx6ul.Native = true
	if slices.Contains(options, "ull") {
		imx6ul.Family = imx6ul.IMX6ULL
	}
	if port != nil && slices.Contains(options, "calibrate") {
		calibrate(port)
	}

	m := armory.Machine()
	semihost.Start()
	m.WeakEntropy = true // TamaGo has seeded its generator from the clock
	m.Files = append(m.Files, controlFile(card))
	if port == nil {
		exitOnHalt(&m)
	} else {
		port.connect()
		m.Files = append(m.Files, usbrig.FaultFile(port.Controller))
	}
	if slices.Contains(options, "ethernet") {
		m.Network = must(soc.Network(imx6ul.ENET1, net.HardwareAddr{2, 0, 0, 0, 0, 2}, m.Memory))
	}
	trialtest.Run(m, stock.Options())
}

func exitOnHalt(m *boot.Machine) {
	halt := m.Halt
	m.Halt = func() {
		go halt() // it writes the log, and then waits for ever
		time.Sleep(haltTime)
		semihost.Exit(0)
	}
}
