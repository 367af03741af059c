package ether

import (
	"gvisor.dev/gvisor/pkg/buffer"
	"gvisor.dev/gvisor/pkg/tcpip"
	"gvisor.dev/gvisor/pkg/tcpip/header"
	"gvisor.dev/gvisor/pkg/tcpip/stack"

	"github.com/kyu-os/kyu/internal/yield"
)

// batchSize is the most frames taken from the link at once: more than make up a maxPacket.
const batchSize = 64

// receive gives the stack what arrives, until the link ends.
func (p *port) receive(clock *eventClock) {
	var frames [batchSize][]byte
	var run [batchSize]segment
	for {
		n, err := p.link.ReceiveBatch(frames[:])
		if err != nil {
			return
		}
		clock.tick()
		p.framesIn.Add(uint64(n))
		expectReply := p.deliverBatch(frames[:n], run[:0])
		// Those who were waiting for these frames run before more are taken, so no queue in the stack grows
		// long. A link that hands over one frame at a time is also a loop that must yield.
		yield.Now()
		if expectReply {
			p.ack.release()
		}
	}
}

// deliverBatch delivers frames in order, with each run of segments as one packet.
// If they hold what looks like the end of a request, it holds back the acknowledgment and reports so.
func (p *port) deliverBatch(frames [][]byte, run []segment) (expectReply bool) {
	size := 0
	for _, frame := range frames {
		if !p.addressedHere(frame) {
			continue
		}
		s := asSegment(frame)
		if len(run) > 0 {
			last := run[len(run)-1]
			switch {
			case s != nil && s.continues(last) && size+len(s.payload()) <= maxPacket:
				run, size = append(run, s), size+len(s.payload())
				continue
			case s != nil && last.onlyAcknowledges() && s.supersedes(last, len(s.payload())):
				// last is dropped.
			default:
				p.deliverRun(run, size)
			}
			run = run[:0]
		}
		if s == nil {
			p.deliver(header.Ethernet(frame).Type(), buffer.NewViewWithData(frame[ipAt:]), false)
			continue
		}
		run, size = append(run, s), len(s)-ipAt
	}
	if len(run) == 0 {
		return false
	}
	if last := run[len(run)-1]; last.tcp().Flags()&header.TCPFlagPsh != 0 && len(last)-ipAt < mtu {
		expectReply = true
		p.ack.expect()
	}
	p.deliverRun(run, size)
	return expectReply
}

func (p *port) addressedHere(frame []byte) bool {
	const groupBit = 1
	return len(frame) > ipAt && (frame[0]&groupBit != 0 || string(frame[:header.EthernetAddressSize]) == string(p.mac))
}

// deliverRun joins segments, each of which continues the one before, into an IP packet of the given size.
func (p *port) deliverRun(run []segment, size int) {
	view := buffer.NewViewSize(size)
	packet := view.AsSlice()
	n := copy(packet, run[0][ipAt:])
	for _, s := range run[1:] {
		n += copy(packet[n:], s.payload())
	}
	header.IPv4(packet).SetTotalLength(uint16(size))
	p.deliver(header.IPv4ProtocolNumber, view, true)
}

func (p *port) deliver(protocol tcpip.NetworkProtocolNumber, view *buffer.View, verified bool) {
	pkt := stack.NewPacketBuffer(stack.PacketBufferOptions{Payload: buffer.MakeWithView(view)})
	p.verified.Store(verified)
	p.dispatcher.DeliverNetworkPacket(protocol, pkt)
	pkt.DecRef()
}
