package ether

import (
	"bytes"
	"fmt"
	"math/rand/v2"
	"net"
	"net/netip"
	"slices"
	"testing"
	"time"

	"gvisor.dev/gvisor/pkg/buffer"
	"gvisor.dev/gvisor/pkg/tcpip"
	"gvisor.dev/gvisor/pkg/tcpip/checksum"
	"gvisor.dev/gvisor/pkg/tcpip/header"
	"gvisor.dev/gvisor/pkg/tcpip/stack"
)

// These tests play host B by hand, with gVisor's checksums and not this package's.

func ipFrame(protocol tcpip.TransportProtocolNumber, from, to netip.Addr, payload []byte) []byte {
	frame := append(newFrame()[:tcpAt], payload...)
	header.Ethernet(frame).Encode(&header.EthernetFields{
		SrcAddr: tcpip.LinkAddress(macB), DstAddr: tcpip.LinkAddress(macA), Type: header.IPv4ProtocolNumber,
	})
	ip := header.IPv4(frame[ipAt:])
	ip.Encode(&header.IPv4Fields{
		TotalLength: uint16(len(ip)), TTL: 64, Protocol: uint8(protocol),
		SrcAddr: tcpip.AddrFrom4(from.As4()), DstAddr: tcpip.AddrFrom4(to.As4()),
	})
	ip.SetChecksum(^ip.CalculateChecksum())
	return frame
}

func tcpFrame(port uint16, flags header.TCPFlags, seq, ack uint32, data string) []byte {
	tcp := header.TCP(append(make([]byte, header.TCPMinimumSize), data...))
	tcp.Encode(&header.TCPFields{
		SrcPort: port, DstPort: 7, SeqNum: seq, AckNum: ack, DataOffset: header.TCPMinimumSize, Flags: flags, WindowSize: 60000,
	})
	tcp.SetChecksum(^checksum.Checksum(tcp, header.PseudoHeaderChecksum(header.TCPProtocolNumber,
		tcpip.AddrFrom4(addrB.As4()), tcpip.AddrFrom4(addrA.As4()), uint16(len(tcp)))))
	return ipFrame(header.TCPProtocolNumber, addrB, addrA, tcp)
}

// awaitFrame returns the next frame that is wanted.
func awaitFrame(t *testing.T, w *wireEnd, wanted func(frame []byte) bool) []byte {
	t.Helper()
	for timeout := time.After(patience); ; {
		select {
		case frame := <-w.in:
			if wanted(frame) {
				return frame
			}
		case <-timeout:
			t.Fatal("the frame never came")
		}
	}
}

func carries(protocol tcpip.TransportProtocolNumber) func([]byte) bool {
	return func(frame []byte) bool {
		return header.Ethernet(frame).Type() == header.IPv4ProtocolNumber && header.IPv4(frame[ipAt:]).TransportProtocol() == protocol
	}
}

// byHand returns host A, which knows B's Ethernet address, and B's end of the wire.
func byHand(t *testing.T) (*network, *wireEnd) {
	endA, endB := newWire(t)
	a := start(t, &batchEnd{wireEnd: endA}, addrA)
	a.stack.AddStaticNeighbor(linkNIC, header.IPv4ProtocolNumber, tcpip.AddrFrom4(addrB.As4()), tcpip.LinkAddress(macB))
	return a, endB
}

func ping(t *testing.T, b *wireEnd) {
	t.Helper()
	request := header.ICMPv4("\x08\x00\x00\x00idsqhello")
	request.SetChecksum(^checksum.Checksum(request, 0))
	b.out <- ipFrame(header.ICMPv4ProtocolNumber, addrB, addrA, request)
	awaitFrame(t, b, func(frame []byte) bool {
		return carries(header.ICMPv4ProtocolNumber)(frame) &&
			header.ICMPv4(frame[tcpAt:]).Type() == header.ICMPv4EchoReply && bytes.HasSuffix(frame, []byte("idsqhello"))
	})
}

func TestAnnouncesItselfAndAnswersPing(t *testing.T) {
	_, b := byHand(t)
	arp := header.ARP(awaitFrame(t, b, func([]byte) bool { return true })[ipAt:])
	if !arp.IsValid() || !bytes.Equal(arp.HardwareAddressSender(), macA) || !bytes.Equal(arp.ProtocolAddressTarget(), addrA.AsSlice()) {
		t.Errorf("the first frame holds % x", []byte(arp))
	}
	ping(t, b)
}

func TestServesAHostWithNoAddress(t *testing.T) {
	a, b := byHand(t)
	server := must(a.ListenUDP(67))
	defer server.Close()
	server.SetDeadline(time.Now().Add(patience))
	for _, datagram := range []string{"\x00\x44\x00\x43\x00\x0b\x12\x34bad", "\x00\x44\x00\x43\x00\x0b\x00\x00who"} {
		frame := ipFrame(header.UDPProtocolNumber, netip.IPv4Unspecified(), netip.MustParseAddr("255.255.255.255"), []byte(datagram))
		copy(frame, header.EthernetBroadcastAddress)
		b.out <- frame
	}
	got := make([]byte, 10)
	if n, from, err := server.ReadFrom(got); err != nil || string(got[:n]) != "who" || from.String() != "0.0.0.0:68" {
		t.Fatalf("ReadFrom gives %q from %v: %v", got[:n], from, err)
	}
	must(server.WriteTo([]byte("you"), &net.UDPAddr{IP: net.IPv4bcast, Port: 68}))
	reply := awaitFrame(t, b, carries(header.UDPProtocolNumber))
	if header.Ethernet(reply).DestinationAddress() != header.EthernetBroadcastAddress ||
		header.IPv4(reply[ipAt:]).SourceAddress().As4() != addrA.As4() || !bytes.HasSuffix(reply, []byte("you")) {
		t.Errorf("the reply is % x", reply)
	}
}

func TestFloodsLeaveItServing(t *testing.T) {
	a, b := byHand(t)
	l := must(a.ListenTCP(7))
	defer l.Close()
	synAck := func(port uint16) segment {
		b.out <- tcpFrame(port, header.TCPFlagSyn, 0, 0, "")
		return awaitFrame(t, b, func(frame []byte) bool {
			s := asSegment(frame)
			return s != nil && s.tcp().DestinationPort() == port && s.tcp().Flags() == header.TCPFlagSyn|header.TCPFlagAck
		})
	}
	for port := range uint16(4 * backlog) {
		synAck(1000 + port)
	}
	if n := len(a.Sockets()); n > backlog+1 {
		t.Errorf("SYNs alone made %d sockets", n)
	}

	r := rand.New(rand.NewPCG(1, 1))
	for range 500 {
		frame := tcpFrame(9, header.TCPFlagAck, 1, 1, "some data")
		frame[r.IntN(optionsAt)] = byte(r.Uint32())
		b.out <- frame[:r.IntN(len(frame)+1)]
	}
	ping(t, b)

	b.out <- tcpFrame(99, header.TCPFlagAck, 1, synAck(99).tcp().SequenceNumber()+1, "")
	defer time.AfterFunc(patience, func() { l.Close() }).Stop()
	conn := must(l.Accept())
	defer conn.Close()
	if portOf(conn.RemoteAddr()) != 99 {
		t.Errorf("accepted %v", conn.RemoteAddr())
	}
}

// A recorder stands for the stack, and notes each TCP packet as "seq ack data".
type recorder struct {
	stack.NetworkDispatcher
	port    *port
	packets []string
}

func (r *recorder) DeliverNetworkPacket(_ tcpip.NetworkProtocolNumber, pkt *stack.PacketBuffer) {
	if r.port.Capabilities()&stack.CapabilityRXChecksumOffload == 0 {
		r.packets = append(r.packets, "unchecked")
		return
	}
	tcp := header.TCP(header.IPv4(pkt.Data().AsRange().ToSlice()).Payload())
	r.packets = append(r.packets, fmt.Sprintf("%d %d %s", tcp.SequenceNumber(), tcp.AckNumber(), tcp.Payload()))
}

func TestJoining(t *testing.T) {
	data := func(seq, ack uint32, text string) []byte { return tcpFrame(1, header.TCPFlagAck, seq, ack, text) }
	spoiled := data(3, 1, "cd")
	spoiled[len(spoiled)-1]++
	stray := data(1, 1, "ab")
	stray[5]++
	kilo := string(bytes.Repeat([]byte("k"), 1400))
	var long [][]byte
	for i := range uint32(47) {
		long = append(long, data(i*1400, 1, kilo))
	}
	for name, c := range map[string]struct {
		frames [][]byte
		want   []string
	}{
		"in order":      {[][]byte{data(1, 1, "ab"), data(3, 1, "c"), data(4, 1, "de")}, []string{"1 1 abcde"}},
		"padded":        {[][]byte{append(data(1, 1, "a"), 0, 0, 0), data(2, 1, "b")}, []string{"1 1 ab"}},
		"a gap":         {[][]byte{data(1, 1, "ab"), data(4, 1, "d")}, []string{"1 1 ab", "4 1 d"}},
		"two flows":     {[][]byte{data(1, 1, "ab"), tcpFrame(2, header.TCPFlagAck, 3, 1, "c")}, []string{"1 1 ab", "3 1 c"}},
		"a FIN":         {[][]byte{data(1, 1, "ab"), tcpFrame(1, header.TCPFlagAck|header.TCPFlagFin, 3, 1, "c")}, []string{"1 1 ab", "3 1 c"}},
		"a bad sum":     {[][]byte{data(1, 1, "ab"), spoiled, data(5, 1, "e")}, []string{"1 1 ab", "unchecked", "5 1 e"}},
		"rising acks":   {[][]byte{data(1, 1<<32-1, ""), data(1, 2, ""), data(1, 2, "a")}, []string{"1 2 a"}},
		"repeated acks": {[][]byte{data(1, 2, ""), data(1, 2, ""), data(1, 1, "")}, []string{"1 2 ", "1 2 ", "1 1 "}},
		"another host":  {[][]byte{stray}, nil},
		"too long":      {long, []string{"0 1 " + string(bytes.Repeat([]byte(kilo), 46)), "64400 1 " + kilo}},
	} {
		end, _ := newWire(t)
		r := &recorder{port: newPort(end)}
		r.port.Attach(r)
		r.port.deliverBatch(c.frames, nil)
		if !slices.Equal(r.packets, c.want) {
			t.Errorf("%s: delivered %.40q, want %.40q", name, r.packets, c.want)
		}
	}
}

func TestHeldAck(t *testing.T) {
	one, other := new(stack.Route), new(stack.Route)
	packet := func(route *stack.Route, flags header.TCPFlags, data string) outgoing {
		pkt := stack.NewPacketBuffer(stack.PacketBufferOptions{
			ReserveHeaderBytes: header.TCPMinimumSize, Payload: buffer.MakeWithData([]byte(data)),
		})
		header.TCP(pkt.TransportHeader().Push(header.TCPMinimumSize)).SetFlags(uint8(flags))
		return outgoing{route: route, pkt: pkt}
	}
	const ack = header.TCPFlagAck
	for name, c := range map[string]struct {
		then []outgoing
		want []int // the lengths of the data in each packet sent
	}{
		"no reply":     {nil, []int{0}},
		"a reply":      {[]outgoing{packet(one, ack|header.TCPFlagPsh, "hi")}, []int{2}},
		"another flow": {[]outgoing{packet(other, ack, "hi")}, []int{0, 2}},
		"a repeat":     {[]outgoing{packet(one, ack, "")}, []int{0, 0}},
	} {
		var got []int
		a := heldAck{send: func(out outgoing) tcpip.Error {
			got = append(got, out.pkt.Data().Size())
			return nil
		}}
		a.expect()
		for _, out := range append([]outgoing{packet(one, ack, "")}, c.then...) {
			if !a.offer(out) {
				a.send(out)
			}
			out.pkt.DecRef()
		}
		a.release()
		if !slices.Equal(got, c.want) {
			t.Errorf("%s: sent %v, want %v", name, got, c.want)
		}
	}
}

func TestEstablishedConnectionsSkipIP(t *testing.T) {
	a, b := pair(t)
	dialed, accepted := connect(t, b, a, addrA)
	ip := a.stack.Stats().IP
	received := ip.PacketsReceived.Value()
	for range 10 {
		must(dialed.Write([]byte("?")))
		must(accepted.Read(make([]byte, 1)))
		must(accepted.Write([]byte("!")))
		must(dialed.Read(make([]byte, 1)))
	}
	if n := ip.PacketsReceived.Value() - received; received == 0 || n > 0 {
		t.Errorf("IP saw %d packets of the handshake, and %d after it", received, n)
	}
}

func TestTheLinkCannotReachLoopbackConnections(t *testing.T) {
	a, _ := byHand(t)
	ep, _ := a.stack.GetNetworkEndpoint(linkNIC, header.IPv4ProtocolNumber)
	for _, addr := range []netip.Addr{loopbackAddr().Addr(), addrA} {
		dialed, _ := connect(t, a, a, addr)
		from, to := netip.MustParseAddrPort(dialed.LocalAddr().String()), netip.MustParseAddrPort(dialed.RemoteAddr().String())
		tcp := make(header.TCP, header.TCPMinimumSize)
		tcp.Encode(&header.TCPFields{SrcPort: from.Port(), DstPort: to.Port()})
		if ep.(*shortcut).find(ipFrame(header.TCPProtocolNumber, from.Addr(), to.Addr(), tcp)[ipAt:]) {
			t.Errorf("a frame from %v to %v would be delivered", from, to)
		}
	}
}

func TestSum(t *testing.T) {
	for _, p := range [][]byte{randomBytes(1600), bytes.Repeat([]byte{0xff}, 1600), make([]byte, 1600)} {
		for offset := range 4 {
			for n := range len(p) - offset {
				part, initial := p[offset:][:n], uint16(n*41)
				if got, want := sum(part, initial), checksum.Checksum(part, initial); got != want {
					t.Fatalf("the sum of %d bytes at %d is %#x, want %#x", n, offset, got, want)
				}
			}
		}
	}
}
