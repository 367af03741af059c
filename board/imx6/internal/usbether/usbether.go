// Package usbether starts the network on an i.MX6's USB port. usbether.go gives package usbnet the hardware.
//
// The rest is usbnet's second way in: ecm.go runs package ecm on TamaGo's driver, descriptors.go takes
// the descriptors from imx-usbnet, and private.go reaches into the driver to end waits that it cannot end itself.
package usbether

import (
	"context"
	"time"

	"github.com/usbarmory/tamago/dma"
	tamago "github.com/usbarmory/tamago/soc/nxp/usb"

	"github.com/kyu-os/kyu/board/imx6/internal/soc"
	"github.com/kyu-os/kyu/board/internal/cdc"
	"github.com/kyu-os/kyu/board/internal/chipidea"
	"github.com/kyu-os/kyu/board/internal/usbnet"
	"github.com/kyu-os/kyu/internal/mmio"
)

// offBusTime lets the host see the device go, before the next kernel brings it back.
const offBusTime = 200 * time.Millisecond

// Start is usbnet.Start on port, for as long as the kernel runs. It fills in config's Hardware and ECM.
func Start(port *tamago.USB, config usbnet.Config) (*usbnet.Port, error) {
	base, memory := dma.Reserve(chipidea.MemorySize, chipidea.PageSize)
	line := soc.NewLine(port.IRQ)
	config.Hardware = chipidea.Hardware{
		Device:    mmio.Registers(port.Base),
		Memory:    memory,
		Base:      uint32(base),
		Interrupt: line.Raised,
		PowerUp:   port.Init,
	}
	config.ECM = func(ctx context.Context, link *cdc.Link) error { return serveECM(ctx, port, line, link) }
	ctx, stop := context.WithCancel(context.Background())
	started, err := usbnet.Start(ctx, config)
	soc.BeforeHandover(func() {
		stop()
		if started != nil {
			<-started.Done()
			time.Sleep(offBusTime)
		}
	})
	return started, err
}
