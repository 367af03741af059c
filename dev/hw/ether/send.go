package ether

import (
	"net/netip"

	"gvisor.dev/gvisor/pkg/buffer"
	"gvisor.dev/gvisor/pkg/tcpip"
	"gvisor.dev/gvisor/pkg/tcpip/header"
	"gvisor.dev/gvisor/pkg/tcpip/stack"
)

// WritePackets sends in the caller's goroutine. What the link has no room for is lost, as on a wire.
func (p *port) WritePackets(packets stack.PacketBufferList) (int, tcpip.Error) {
	p.sending.Lock()
	defer p.sending.Unlock()
	for _, pkt := range packets.AsSlice() {
		r, size := newPacketReader(pkt), pkt.Size()
		if pkt.GSOOptions.Type == stack.GSOTCPv4 {
			p.sendSegments(&r, size, int(pkt.GSOOptions.MSS))
		} else if frame := p.link.Buffer(); size <= len(frame) {
			r.read(frame[:size])
			p.queue(size)
		}
	}
	p.link.Flush()
	return packets.Len(), nil
}

func (p *port) queue(size int) {
	p.link.Queue(size)
	p.framesOut.Add(1)
}

// sendSegments cuts a TCP packet into segments of at most mss bytes of data, and gives them their checksums.
func (p *port) sendSegments(r *packetReader, size, mss int) {
	var storage [maxHeaders]byte
	r.read(storage[:optionsAt])
	headers := segment(storage[:segment(storage[:]).headerSize()])
	r.read(headers[optionsAt:])
	left := size - len(headers)
	if room := ipAt + mtu - len(headers); mss <= 0 || mss > room {
		mss = room
	}
	ip, tcp := headers.ip(), headers.tcp()
	flags := tcp.Flags()
	for more := true; more; {
		frame := p.link.Buffer()
		if frame == nil {
			return
		}
		n := min(left, mss)
		left -= n
		more = left > 0
		s := segment(frame[:len(headers)+n])
		copy(s, headers)
		r.read(s[len(headers):])
		if more {
			s.tcp().SetFlags(uint8(flags &^ (header.TCPFlagPsh | header.TCPFlagFin)))
		}
		s.seal()
		p.queue(len(s))
		tcp.SetSequenceNumber(tcp.SequenceNumber() + uint32(n))
		ip.SetID(ip.ID() + 1)
	}
}

// announce tells the neighbours our addresses (RFC 5227), so that none waits to ask or keeps a stale answer.
func (p *port) announce(own netip.Addr) {
	p.sending.Lock()
	defer p.sending.Unlock()
	frame := p.link.Buffer()
	if frame == nil {
		return
	}
	frame = frame[:ipAt+header.ARPSize]
	clear(frame)
	header.Ethernet(frame).Encode(&header.EthernetFields{
		SrcAddr: p.mac, DstAddr: header.EthernetBroadcastAddress, Type: header.ARPProtocolNumber,
	})
	request := header.ARP(frame[ipAt:])
	request.SetIPv4OverEthernet()
	request.SetOp(header.ARPRequest)
	copy(request.HardwareAddressSender(), p.mac)
	copy(request.ProtocolAddressSender(), own.AsSlice())
	copy(request.ProtocolAddressTarget(), own.AsSlice())
	p.queue(len(frame))
	p.link.Flush()
}

// A packetReader copies out a packet, headers first, without allocating.
type packetReader struct {
	view   *buffer.View
	offset int
}

func newPacketReader(pkt *stack.PacketBuffer) packetReader {
	views, offset := pkt.AsViewList()
	return packetReader{views.Front(), offset}
}

func (r *packetReader) read(to []byte) {
	for len(to) > 0 && r.view != nil {
		from := r.view.AsSlice()
		if r.offset >= len(from) {
			r.view, r.offset = r.view.Next(), r.offset-len(from)
			continue
		}
		n := copy(to, from[r.offset:])
		to, r.offset = to[n:], r.offset+n
	}
}
