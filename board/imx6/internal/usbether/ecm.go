package usbether

import (
	"context"
	"math/bits"
	"time"

	"github.com/usbarmory/tamago/dma"
	tamago "github.com/usbarmory/tamago/soc/nxp/usb"

	"github.com/kyu-os/kyu/board/imx6/internal/soc"
	"github.com/kyu-os/kyu/board/internal/cdc"
	"github.com/kyu-os/kyu/board/internal/chipidea"
	"github.com/kyu-os/kyu/board/internal/ecm"
	"github.com/kyu-os/kyu/board/internal/usb"
	"github.com/kyu-os/kyu/internal/mmio"
)

// controlLimit is how long the driver may poll for the end of a control transfer. Hosts give up no later.
const controlLimit = 5 * time.Second

// An ecmPort is TamaGo's driver for one attachment to the bus, as an ecm.Port.
type ecmPort struct {
	*chipidea.Helper
	driver  *tamago.USB
	private private
	device  *ecm.Device
	link    *cdc.Link

	answering time.Time     // when the driver began the control transfer that it is in; zero if it is in none
	begun     chan struct{} // wakes watchControl
}

// serveECM is a usbnet.Driver.
func serveECM(ctx context.Context, port *tamago.USB, line *soc.Line, link *cdc.Link) error {
	p, err := newECMPort(port, link)
	if err != nil {
		return err
	}
	p.driver.Init()
	p.driver.DeviceMode()
	heads := p.Tune(mmio.Registers(0))
	defer func() {
		p.device.Stop()
		p.Detach()
		dma.Free(uint(heads))
		close(p.begun)
	}()
	go p.watchControl(ctx)

	for p.Err() == nil && ctx.Err() == nil {
		reset, suspension := p.Events()
		if suspension {
			link.Suspends.Add(1)
		}
		if reset {
			p.device.Reset()
		}
		p.driver.ServiceInterrupts()
		p.answering = time.Time{}
		// The driver clears the interrupt last, and with it that of a failure or a request which has just come.
		p.Events()
		if p.Err() == nil && !p.RequestWaiting() {
			select {
			case <-line.Raised():
			case <-ctx.Done():
			}
		}
	}
	return p.Err()
}

func newECMPort(port *tamago.USB, link *cdc.Link) (p *ecmPort, err error) {
	p = &ecmPort{Helper: chipidea.NewHelper(mmio.Registers(port.Base)), link: link, begun: make(chan struct{}, 1)}
	p.device = ecm.NewDevice(link, p)
	p.driver = &tamago.USB{
		Index: port.Index, Base: port.Base, CCGR: port.CCGR, CG: port.CG,
		Analog: port.Analog, PHY: port.PHY, EnablePLL: port.EnablePLL,
	}
	p.driver.Device, err = newDevice(link, p.device)
	if err != nil {
		return nil, err
	}
	p.driver.Device.Setup = p.setup
	p.private, err = reachInto(p.driver)
	return p, err
}

// setup is the driver's hook for requests. Unless done, the driver then deals with the request itself.
func (p *ecmPort) setup(s *tamago.SetupData) (answer []byte, acknowledge, done bool, err error) {
	p.answering = time.Time{}
	p.CancelControl() // the driver has asked for this, but not waited
	r := usb.Request{Type: s.RequestType, Code: s.Request, Index: s.Index, Length: s.Length}
	r.Value = bits.ReverseBytes16(s.Value) // TamaGo swaps it
	answer, err = p.device.Answer(r, p.Speed())
	if err != nil {
		p.link.Refused.Add(1)
		p.StallControl()
		return nil, false, true, nil
	}
	p.answering = time.Now()
	select {
	case p.begun <- struct{}{}:
	default:
	}
	switch r.Kind() {
	case usb.SetConfiguration:
		p.Describe(p.Speed()) // the driver opens the endpoints at the sizes last described
		return nil, false, false, nil
	case usb.SetAddress:
		return nil, false, false, nil
	}
	return answer, true, true, nil
}

// watchControl frees the driver from a control transfer that the host has abandoned.
// The driver waits at several points in one transfer, and is freed from each in turn.
func (p *ecmPort) watchControl(ctx context.Context) {
	var counted time.Time
	for range p.begun {
		for ; !p.answering.IsZero(); time.Sleep(time.Millisecond) {
			reset, _ := p.Events()
			if !reset && !p.RequestWaiting() && ctx.Err() == nil && time.Since(p.answering) < controlLimit {
				continue
			}
			if counted != p.answering {
				counted = p.answering
				p.link.Abandoned.Add(1)
			}
			p.CancelControl()
			p.private.endWait()
		}
	}
}

// Describe implements ecm.Port.
func (p *ecmPort) Describe(speed usb.Speed) ecm.Descriptors { return describe(p.driver.Device, speed) }

// StopEndpoints implements ecm.Port. Left to itself, the driver would deadlock on a second configuration.
func (p *ecmPort) StopEndpoints() {
	p.CancelData()
	p.private.stopEndpoints()
	p.CancelData() // one of them may have begun another transfer on its way out
	p.driver.Device.ConfigurationValue = 0
}
