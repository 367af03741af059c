// Package loopnet is the network of a hosted kernel: the host's own stack, kept to its loopback interface.
package loopnet

import (
	"context"
	"maps"
	"net"
	"net/netip"
	"slices"
	"sync"

	"github.com/kyu-os/kyu/dev/hw"
	"github.com/kyu-os/kyu/ns"
)

const mtu = 65535 // the longest IPv4 packet

// A Network is an hw.Network that listens on 127.0.0.1 and sends to loopback addresses only.
// The addresses that its sockets report are the host's. It sees no packets, and so counts none.
type Network struct {
	ports map[uint16]uint16

	mu      sync.Mutex
	sockets map[*socket]struct{}
}

// A socket is an entry in the list of what is open.
type socket struct {
	hw.Socket
	guest uint16 // the port that a listener asked for
}

// New returns a network on which each guest port in ports stands for the host port that it maps to,
// or for any free one if that is 0. Other ports stand for themselves.
func New(ports map[uint16]uint16) *Network {
	return &Network{ports: maps.Clone(ports), sockets: map[*socket]struct{}{}}
}

// HostPort returns the host port on which a guest port of "tcp" or "udp" is listening, or 0 if it is not.
func (n *Network) HostPort(proto string, guest uint16) uint16 {
	n.mu.Lock()
	defer n.mu.Unlock()
	for s := range n.sockets {
		if s.Proto == proto && s.guest == guest && guest != 0 {
			return s.Local.Port()
		}
	}
	return 0
}

func home(port uint16) netip.AddrPort {
	return netip.AddrPortFrom(netip.AddrFrom4([4]byte{127, 0, 0, 1}), port)
}

// listenAddress returns where on the host a guest port is to listen.
func (n *Network) listenAddress(proto string, guest uint16) (netip.AddrPort, error) {
	host, mapped := n.ports[guest]
	if !mapped {
		return home(guest), nil
	}
	if n.HostPort(proto, guest) != 0 {
		return netip.AddrPort{}, ns.ErrAddrInUse.With("%s port %d is in use", proto, guest)
	}
	return home(host), nil
}

// destination returns where on the host to send what is addressed to to.
func (n *Network) destination(proto string, to netip.AddrPort) (netip.AddrPort, error) {
	to = netip.AddrPortFrom(to.Addr().Unmap(), to.Port())
	if !to.Addr().IsLoopback() {
		return to, ns.ErrNotPermitted.With("a hosted kernel reaches loopback addresses only, and %v is not one", to.Addr())
	}
	if _, mapped := n.ports[to.Port()]; !mapped {
		return to, nil
	}
	if host := n.HostPort(proto, to.Port()); host != 0 {
		return home(host), nil
	}
	return to, ns.ErrRefused
}

// track lists a socket until forget is called. A listener has no remote address.
func (n *Network) track(local, remote net.Addr, guest uint16) (forget func()) {
	s := &socket{hw.Socket{Proto: local.Network(), Local: hw.AddrPort(local), Remote: hw.AddrPort(remote), State: "Established"}, guest}
	if remote == nil {
		s.Remote, s.State = netip.AddrPortFrom(netip.IPv4Unspecified(), 0), "Listen"
	}
	n.mu.Lock()
	defer n.mu.Unlock()
	n.sockets[s] = struct{}{}
	return func() {
		n.mu.Lock()
		defer n.mu.Unlock()
		delete(n.sockets, s)
	}
}

// Sockets lists the listeners and connections that are open.
func (n *Network) Sockets() (all []hw.Socket) {
	n.mu.Lock()
	defer n.mu.Unlock()
	for s := range n.sockets {
		all = append(all, s.Socket)
	}
	slices.SortFunc(all, hw.Socket.Compare)
	return all
}

// Interface describes the loopback interface.
func (*Network) Interface() hw.Interface {
	return hw.Interface{Addr: netip.PrefixFrom(home(0).Addr(), 8), MTU: mtu}
}

// ListenTCP listens on the host port that port stands for.
func (n *Network) ListenTCP(port uint16) (net.Listener, error) {
	address, err := n.listenAddress("tcp", port)
	if err != nil {
		return nil, err
	}
	l, err := net.ListenTCP("tcp4", net.TCPAddrFromAddrPort(address))
	if err != nil {
		return nil, err
	}
	return &listener{l, n, n.track(l.Addr(), nil, port)}, nil
}

// ListenUDP listens on the host port that port stands for.
func (n *Network) ListenUDP(port uint16) (net.PacketConn, error) {
	address, err := n.listenAddress("udp", port)
	if err != nil {
		return nil, err
	}
	c, err := net.ListenUDP("udp4", net.UDPAddrFromAddrPort(address))
	if err != nil {
		return nil, err
	}
	return &packetConn{c, n, n.track(c.LocalAddr(), nil, port)}, nil
}

// DialTCP connects to a loopback address.
func (n *Network) DialTCP(ctx context.Context, to netip.AddrPort) (net.Conn, error) {
	return n.dial(ctx, "tcp", to)
}

// DialUDP connects to a loopback address.
func (n *Network) DialUDP(ctx context.Context, to netip.AddrPort) (net.Conn, error) {
	return n.dial(ctx, "udp", to)
}

func (n *Network) dial(ctx context.Context, proto string, to netip.AddrPort) (net.Conn, error) {
	to, err := n.destination(proto, to)
	if err != nil {
		return nil, err
	}
	c, err := new(net.Dialer).DialContext(ctx, proto, to.String())
	if err != nil {
		return nil, err
	}
	return n.tracked(c), nil
}

func (n *Network) tracked(c net.Conn) net.Conn {
	return &conn{c, n.track(c.LocalAddr(), c.RemoteAddr(), 0)}
}

type conn struct {
	net.Conn
	forget func()
}

func (c *conn) Close() error {
	c.forget()
	return c.Conn.Close()
}

// CloseWrite ends the output of a TCP connection and leaves its input open.
func (c *conn) CloseWrite() error {
	if tcp, ok := c.Conn.(*net.TCPConn); ok {
		return tcp.CloseWrite()
	}
	return ns.ErrUnsupported
}

type listener struct {
	net.Listener
	network *Network
	forget  func()
}

func (l *listener) Accept() (net.Conn, error) {
	c, err := l.Listener.Accept()
	if err != nil {
		return nil, err
	}
	return l.network.tracked(c), nil
}

func (l *listener) Close() error {
	l.forget()
	return l.Listener.Close()
}

type packetConn struct {
	net.PacketConn
	network *Network
	forget  func()
}

func (c *packetConn) WriteTo(p []byte, addr net.Addr) (int, error) {
	to, err := c.network.destination("udp", hw.AddrPort(addr))
	if err != nil {
		return 0, err
	}
	return c.PacketConn.WriteTo(p, net.UDPAddrFromAddrPort(to))
}

func (c *packetConn) Close() error {
	c.forget()
	return c.PacketConn.Close()
}
