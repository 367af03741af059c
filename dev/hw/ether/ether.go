// Package ether runs gVisor's TCP/IP on an Ethernet link: IPv4, ARP, ICMP echo, TCP and UDP.
//
// The stack's cost is by the packet, so this package gives it few and large ones: it joins the TCP segments that
// arrive together, and cuts those that leave to the link's size.
//
// Read ether.go first. A frame comes in through receive.go and leaves through send.go; tcp.go and udp.go
// are the connections that the kernel sees.
package ether

import (
	"cmp"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"time"

	"gvisor.dev/gvisor/pkg/tcpip"
	"gvisor.dev/gvisor/pkg/tcpip/header"
	"gvisor.dev/gvisor/pkg/tcpip/link/loopback"
	"gvisor.dev/gvisor/pkg/tcpip/network/arp"
	"gvisor.dev/gvisor/pkg/tcpip/network/ipv4"
	"gvisor.dev/gvisor/pkg/tcpip/stack"
	"gvisor.dev/gvisor/pkg/tcpip/transport/tcp"
	"gvisor.dev/gvisor/pkg/tcpip/transport/udp"

	"github.com/kyu-os/kyu/dev/hw"
)

const (
	// The most that a TCP connection holds in each direction. Half of receiveBuffer is offered as the window.
	receiveBuffer = 160 << 10
	sendBuffer    = 128 << 10
	// A machine with less than smallMemory has smallBuffer each way instead, so that stalled peers cannot fill it.
	smallMemory = 192 << 20
	smallBuffer = 64 << 10
	// maxQueuedWrites is how many writes sendBuffer may hold, since each costs some 600 bytes however short it is.
	maxQueuedWrites = 256

	// backlog is how many connections a listener keeps half open, and how many waiting for Accept.
	// Past it a SYN is answered with a cookie, which takes no memory.
	backlog = 128

	// maxClosing is how many closed connections may still be sending, or waiting out TIME-WAIT.
	maxClosing = 128

	// A silent peer is probed after keepaliveIdle, and dropped when keepaliveProbes go unanswered.
	keepaliveIdle     = 60 * time.Second
	keepaliveInterval = 10 * time.Second
	keepaliveProbes   = 6
	// maxRetransmits drops a peer that vanishes with data in flight, after about three minutes.
	maxRetransmits = 9
)

const (
	loopbackNIC tcpip.NICID = 1
	linkNIC     tcpip.NICID = 2
)

// Config gives an interface its place on the network.
type Config struct {
	Addr    netip.Prefix // the interface's IPv4 address and its subnet, as 10.0.2.15/24
	Gateway netip.Addr   // optional: the router for all other addresses
	Memory  int64        // optional: the machine's RAM in bytes, to which the buffers are fitted
}

// buffer returns what a connection may hold in a direction that usually has the given size.
func (c Config) buffer(usual int) int {
	if c.Memory > 0 && c.Memory < smallMemory {
		return smallBuffer
	}
	return usual
}

// A network is the hw.Network that New returns: one stack on one link.
type network struct {
	stack   *stack.Stack
	clock   *eventClock
	config  Config
	port    *port // nil without a link
	closing closingList
}

// New starts a stack with a loopback interface and, unless link is nil, an Ethernet interface configured by cfg.
// It uses the faster methods of a link that is a BatchLink. The interface runs until the link's Receive fails.
func New(link hw.Link, cfg Config) (hw.Network, error) {
	if link == nil {
		cfg = Config{Addr: loopbackAddr(), Memory: cfg.Memory}
	} else if err := cfg.check(link.MAC()); err != nil {
		return nil, err
	}
	n := &network{config: cfg, clock: newEventClock()}
	n.stack = stack.New(stack.Options{
		Clock:              n.clock,
		NetworkProtocols:   []stack.NetworkProtocolFactory{n.newIPv4, arp.NewProtocol},
		TransportProtocols: []stack.TransportProtocolFactory{tcp.NewProtocol, udp.NewProtocol},
	})
	err := n.configureTCP()
	if err == nil {
		err = n.addInterface(loopbackNIC, loopback.New(), loopbackAddr())
	}
	if err == nil && link != nil {
		err = n.addLink(link)
	}
	if err != nil {
		n.stack.Close()
		return nil, fmt.Errorf("cannot start the network: %s", err)
	}
	return n, nil
}

func loopbackAddr() netip.Prefix { return netip.PrefixFrom(netip.AddrFrom4([4]byte{127, 0, 0, 1}), 8) }

func (c Config) check(mac net.HardwareAddr) error {
	switch addr := c.Addr.Addr(); {
	case !header.IsValidUnicastEthernetAddress(tcpip.LinkAddress(mac)):
		return fmt.Errorf("%q is not an Ethernet address for an interface", mac)
	case !c.Addr.IsValid() || !addr.Is4() || !(addr.IsGlobalUnicast() || addr.IsLinkLocalUnicast()):
		return fmt.Errorf("%v is not an IPv4 address for an interface", c.Addr)
	case c.Gateway.IsValid() && !c.Addr.Contains(c.Gateway):
		return fmt.Errorf("the gateway %v is not in the subnet of %v", c.Gateway, c.Addr)
	}
	return nil
}

func (n *network) configureTCP() tcpip.Error {
	in, out := n.config.buffer(receiveBuffer), n.config.buffer(sendBuffer)
	for _, option := range []tcpip.SettableTransportProtocolOption{
		&tcpip.TCPReceiveBufferSizeRangeOption{Min: tcp.MinBufferSize, Default: in, Max: in},
		&tcpip.TCPSendBufferSizeRangeOption{Min: tcp.MinBufferSize, Default: out, Max: out},
		new(tcpip.TCPModerateReceiveBufferOption(false)),
		new(tcpip.TCPDelayEnabled(false)),
		new(tcpip.TCPMaxRetriesOption(maxRetransmits)),
	} {
		if err := n.stack.SetTransportProtocolOption(tcp.ProtocolNumber, option); err != nil {
			return err
		}
	}
	return nil
}

func (n *network) addInterface(id tcpip.NICID, ep stack.LinkEndpoint, addr netip.Prefix) tcpip.Error {
	if err := n.stack.CreateNIC(id, ep); err != nil {
		return err
	}
	return n.addAddress(id, addr)
}

func (n *network) addAddress(id tcpip.NICID, prefix netip.Prefix) tcpip.Error {
	addr := tcpip.AddressWithPrefix{Address: tcpip.AddrFrom4(prefix.Addr().As4()), PrefixLen: prefix.Bits()}
	n.stack.AddRoute(tcpip.Route{Destination: addr.Subnet(), NIC: id})
	return n.stack.AddProtocolAddress(id,
		tcpip.ProtocolAddress{Protocol: ipv4.ProtocolNumber, AddressWithPrefix: addr}, stack.AddressProperties{})
}

func (n *network) addLink(link hw.Link) tcpip.Error {
	n.port = newPort(link)
	own := n.config.Addr.Addr()
	// What is sent to our own address goes by the loopback interface.
	if err := n.addAddress(loopbackNIC, netip.PrefixFrom(own, own.BitLen())); err != nil {
		return err
	}
	if err := n.addInterface(linkNIC, n.port, n.config.Addr); err != nil {
		return err
	}
	if gateway := n.config.Gateway; gateway.IsValid() {
		n.stack.AddRoute(tcpip.Route{Destination: header.IPv4EmptySubnet, Gateway: tcpip.AddrFrom4(gateway.As4()), NIC: linkNIC})
	}
	go func() {
		n.port.announce(own)
		n.port.receive(n.clock)
	}()
	return nil
}

func (n *network) Interface() hw.Interface {
	i := hw.Interface{Addr: n.config.Addr, Gateway: n.config.Gateway}
	if n.port == nil {
		lo := n.stack.NICInfo()[loopbackNIC]
		i.MTU, i.PacketsIn, i.PacketsOut = int(lo.MTU), lo.Stats.Rx.Packets.Value(), lo.Stats.Tx.Packets.Value()
		return i
	}
	i.MAC, i.MTU = net.HardwareAddr(n.port.mac), mtu
	i.PacketsIn, i.PacketsOut = n.port.framesIn.Load(), n.port.framesOut.Load()
	return i
}

func (n *network) Sockets() []hw.Socket {
	var sockets []hw.Socket
	for _, registered := range n.stack.RegisteredEndpoints() {
		ep, ok := registered.(tcpip.Endpoint)
		if !ok {
			continue
		}
		info := ep.Info().(*stack.TransportEndpointInfo)
		s := hw.Socket{
			Proto:  "udp",
			Local:  addrPort(tcpip.FullAddress{Addr: info.ID.LocalAddress, Port: info.ID.LocalPort}),
			Remote: addrPort(tcpip.FullAddress{Addr: info.ID.RemoteAddress, Port: info.ID.RemotePort}),
			State:  "Established",
		}
		if info.TransProto == tcp.ProtocolNumber {
			s.Proto, s.State = "tcp", cmp.Or(tcpStateNames[tcp.EndpointState(ep.State())], "Closed")
		} else if info.ID.RemotePort == 0 {
			s.State = "Listen"
		}
		sockets = append(sockets, s)
	}
	slices.SortFunc(sockets, hw.Socket.Compare)
	return sockets
}

var tcpStateNames = map[tcp.EndpointState]string{
	tcp.StateListen:      "Listen",
	tcp.StateConnecting:  "SynSent",
	tcp.StateSynSent:     "SynSent",
	tcp.StateSynRecv:     "SynReceived",
	tcp.StateEstablished: "Established",
	tcp.StateFinWait1:    "FinWait1",
	tcp.StateFinWait2:    "FinWait2",
	tcp.StateClosing:     "Closing",
	tcp.StateTimeWait:    "TimeWait",
	tcp.StateCloseWait:   "CloseWait",
	tcp.StateLastAck:     "LastAck",
}
