package soc

import (
	"net"

	"github.com/usbarmory/tamago/soc/nxp/enet"

	"github.com/kyu-os/kyu/dev/hw"
	"github.com/kyu-os/kyu/dev/hw/ether"
)

// ringSize frames fit each way. The driver overwrites a frame that it has not sent, so the ring must hold a burst.
const ringSize = 256

// An ethernet is TamaGo's Ethernet driver, as an ether.BatchLink.
type ethernet struct {
	port *enet.ENET
	line *Line
	next [hw.MaxFrame + 8]byte // the frame being built, and room for Tx to pad it
}

// Ethernet starts an Ethernet controller.
func Ethernet(port *enet.ENET, mac net.HardwareAddr) ether.BatchLink {
	port.MAC, port.RingSize = mac, ringSize
	port.Init()
	port.EnableInterrupt(enet.IRQ_RXF)
	port.Start(false)
	BeforeHandover(func() { write(port.Base+enet.ENETx_ECR, 1<<enet.ECR_RESET) })
	return &ethernet{port: port, line: NewLine(port.IRQ)}
}

func (e *ethernet) MAC() net.HardwareAddr { return e.port.MAC }

func (e *ethernet) Receive(p []byte) (int, error) {
	var frames [1][]byte
	_, err := e.ReceiveBatch(frames[:])
	return copy(p, frames[0]), err
}

func (e *ethernet) ReceiveBatch(frames [][]byte) (n int, _ error) {
	for n < len(frames) {
		faults := e.port.Stats
		switch frame := e.port.Rx(); {
		case frame != nil:
			frames[n] = frame[:min(len(frame), hw.MaxFrame)] // Rx pads it
			n++
		case e.port.Stats != faults: // a bad frame, and good ones may be behind it
		case n > 0:
			return n, nil
		default:
			e.line.Wait()
			e.port.ClearInterrupt(enet.IRQ_RXF)
		}
	}
	return n, nil
}

func (e *ethernet) Send(p []byte) error {
	e.Queue(copy(e.Buffer(), p))
	return nil
}

func (e *ethernet) Buffer() []byte { return e.next[:hw.MaxFrame] }
func (e *ethernet) Queue(n int)    { e.port.Tx(e.next[:n]) }
func (e *ethernet) Flush()         {}
