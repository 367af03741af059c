package main

import (
	"io"
	"net/url"
	"path"
	"slices"
	"strings"
	"unsafe"

	"github.com/usbarmory/tamago/board/usbarmory/mk2"
	"github.com/usbarmory/tamago/dma"
	"github.com/usbarmory/tamago/soc/nxp/imx6ul"

	"github.com/kyu-os/kyu/board/imx6/internal/semihost"
	"github.com/kyu-os/kyu/board/imx6/internal/soc"
	"github.com/kyu-os/kyu/board/internal/usb"
	"github.com/kyu-os/kyu/board/internal/usbrig"
	"github.com/kyu-os/kyu/board/internal/usbrig/model"
)

// A usbPort is the model of the armory's USB controller, with its cable to the program board/hosted/usbrig.
type usbPort struct {
	*model.Controller
	speed            usb.Speed
	toDevice, toHost semihost.File
}

// newUSBPort returns nil unless the options give the folder of that program's pipes.
func newUSBPort(options []string) *usbPort {
	i := slices.IndexFunc(options, func(option string) bool { return strings.HasPrefix(option, "cable=") })
	if i < 0 {
		return nil
	}
	dir := must(url.QueryUnescape(strings.TrimPrefix(options[i], "cable=")))
	p := &usbPort{
		speed:    usb.HighSpeed,
		toDevice: must(semihost.Open(path.Join(dir, usbrig.ToDevice))),
		toHost:   must(semihost.Open(path.Join(dir, usbrig.ToHost))),
	}
	if slices.Contains(options, "speed=12") {
		p.speed = usb.FullSpeed
	}
	p.Controller = newModel(usbrig.Reporter(p.send))
	return p
}

// newModel returns a controller with no hazards, since TamaGo's driver does not guard against them.
func newModel(violation func(error)) *model.Controller {
	return model.New(model.Config{Memory: dmaMemory, Interrupt: interrupt(mk2.USB1.IRQ).Set, Violation: violation})
}

// dmaMemory keeps the controller to the memory that is not cached, since it would find the rest stale.
func dmaMemory(address uint32, size int) []byte {
	if region := dma.Default(); uint(address) < region.Start() || uint(address)+uint(size) > region.End() {
		return nil
	}
	return unsafe.Slice((*byte)(unsafe.Add(nil, address)), size)
}

// connect starts taking the host's messages, each of which a byte on the first serial port announces.
// It needs soc.Start to have been called.
func (p *usbPort) connect() {
	imx6ul.UART1.Init()
	bell := soc.Console(imx6ul.UART1)
	messages := make(chan usbrig.Message)
	go usbrig.Serve(p.Controller, p.speed, messages, p.send)
	go func() {
		p.start(bell)
		for rings := make([]byte, 64); ; {
			for range must(bell.Read(rings)) {
				messages <- must(usbrig.ReadMessage(p.toDevice))
			}
		}
	}()
}

// start passes over the messages and the bells that were meant for an earlier kernel.
func (p *usbPort) start(bell io.Reader) {
	p.send(usbrig.Message{Kind: usbrig.Start})
	for must(usbrig.ReadMessage(p.toDevice)).Kind != usbrig.Start {
	}
	for ring := []byte{usbrig.Bell}; ring[0] != usbrig.StartBell; {
		must(bell.Read(ring))
	}
}

// send needs no lock, since nothing else runs during a write.
func (p *usbPort) send(m usbrig.Message) { must(p.toHost.Write(m.Bytes())) }

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}
