package soc

import (
	"net"
	"net/netip"

	"github.com/usbarmory/tamago/soc/nxp/enet"

	"github.com/kyu-os/kyu/dev/hw"
	"github.com/kyu-os/kyu/dev/hw/ether"
	"github.com/kyu-os/kyu/internal/mmio"
)

// ringSize frames fit each way. The driver overwrites a frame that it has not sent, so the ring must hold a burst.
const ringSize = 256

// An ethernet is TamaGo's Ethernet driver, as an ether.BatchLink.
type ethernet struct {
	port *enet.ENET
	line *Line
	next [hw.MaxFrame + 8]byte // the frame being built, and room for Tx to pad it
}

var _ ether.BatchLink = (*ethernet)(nil)

// Network starts an Ethernet controller, and TCP/IP on it with the addresses of QEMU's user network.
func Network(port *enet.ENET, mac net.HardwareAddr, memory int64) (hw.Network, error) {
	port.MAC, port.RingSize = mac, ringSize
	port.Init()
	port.EnableInterrupt(enet.IRQ_RXF)
	port.Start(false)
	BeforeHandover(func() { mmio.Registers(port.Base).Write(enet.ENETx_ECR, 1<<enet.ECR_RESET) })
	return ether.New(&ethernet{port: port, line: NewLine(port.IRQ)}, ether.Config{
		Addr:    netip.MustParsePrefix("10.0.2.15/24"),
		Gateway: netip.MustParseAddr("10.0.2.2"),
		Memory:  memory,
	})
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
