package ether

import (
	"sync"
	"sync/atomic"

	"gvisor.dev/gvisor/pkg/tcpip"
	"gvisor.dev/gvisor/pkg/tcpip/header"
	"gvisor.dev/gvisor/pkg/tcpip/stack"

	"github.com/kyu-os/kyu/dev/hw"
)

const (
	mtu = hw.MaxFrame - header.EthernetMinimumSize
	// maxPacket is the longest IP packet, and so the most that joining segments makes and cutting them takes.
	maxPacket = 1<<16 - 1
)

// A port is a link as the stack sees it: a stack.LinkEndpoint.
type port struct {
	link       BatchLink
	mac        tcpip.LinkAddress
	dispatcher stack.NetworkDispatcher // set before receive starts

	framesIn, framesOut atomic.Uint64
	// verified is set while the packet being delivered is one whose checksums have been checked here.
	verified atomic.Bool

	ack     heldAck
	sending sync.Mutex
}

func newPort(link hw.Link) *port {
	batch, ok := link.(BatchLink)
	if !ok {
		batch = &plainLink{Link: link, in: newFrame(), out: newFrame()}
	}
	return &port{link: batch, mac: tcpip.LinkAddress(link.MAC())}
}

// Capabilities is asked anew for each packet that is delivered.
func (p *port) Capabilities() stack.LinkEndpointCapabilities {
	if p.verified.Load() {
		return stack.CapabilityResolutionRequired | stack.CapabilityRXChecksumOffload
	}
	return stack.CapabilityResolutionRequired
}

func (p *port) AddHeader(pkt *stack.PacketBuffer) {
	header.Ethernet(pkt.LinkHeader().Push(header.EthernetMinimumSize)).Encode(&header.EthernetFields{
		SrcAddr: p.mac, DstAddr: pkt.EgressRoute.RemoteLinkAddress, Type: pkt.NetworkProtocolNumber,
	})
}

func (p *port) ParseHeader(pkt *stack.PacketBuffer) bool {
	_, ok := pkt.LinkHeader().Consume(header.EthernetMinimumSize)
	return ok
}

func (p *port) Attach(d stack.NetworkDispatcher)        { p.dispatcher = d }
func (p *port) IsAttached() bool                        { return p.dispatcher != nil }
func (p *port) LinkAddress() tcpip.LinkAddress          { return p.mac }
func (p *port) MTU() uint32                             { return mtu }
func (p *port) MaxHeaderLength() uint16                 { return header.EthernetMinimumSize }
func (p *port) ARPHardwareType() header.ARPHardwareType { return header.ARPHardwareEther }
func (p *port) SupportedGSO() stack.SupportedGSO        { return stack.HostGSOSupported }
func (p *port) GSOMaxSize() uint32                      { return maxPacket }

// A port is never reconfigured or closed.

func (p *port) SetLinkAddress(tcpip.LinkAddress) {}
func (p *port) SetMTU(uint32)                    {}
func (p *port) SetOnCloseAction(func())          {}
func (p *port) Close()                           {}
func (p *port) Wait()                            {}
