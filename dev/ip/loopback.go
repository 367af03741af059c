package ip

// A port that is announced on a loopback address is for the machine's own tasks. A Network listens on all its addresses,
// so those who come from elsewhere are turned away here.

import (
	"net"
	"net/netip"

	"github.com/kyu-os/kyu/dev/hw"
)

// A loopbackOnly is a Network whose ports are heard from only by way of loopback, and say that they are at addr.
type loopbackOnly struct {
	hw.Network
	addr netip.Addr
}

func (n loopbackOnly) at(bound net.Addr) net.Addr {
	return net.TCPAddrFromAddrPort(netip.AddrPortFrom(n.addr, addrPort(bound).Port()))
}

func (n loopbackOnly) ListenTCP(port uint16) (net.Listener, error) {
	listener, err := n.Network.ListenTCP(port)
	return loopbackListener{listener, n}, err
}

func (n loopbackOnly) ListenUDP(port uint16) (net.PacketConn, error) {
	conn, err := n.Network.ListenUDP(port)
	return loopbackPackets{conn, n}, err
}

type loopbackListener struct {
	net.Listener
	network loopbackOnly
}

func (l loopbackListener) Addr() net.Addr { return l.network.at(l.Listener.Addr()) }

func (l loopbackListener) Accept() (net.Conn, error) {
	for {
		conn, err := l.Listener.Accept()
		if err != nil || addrPort(conn.RemoteAddr()).Addr().IsLoopback() {
			return conn, err
		}
		conn.Close()
	}
}

type loopbackPackets struct {
	net.PacketConn
	network loopbackOnly
}

func (c loopbackPackets) LocalAddr() net.Addr { return c.network.at(c.PacketConn.LocalAddr()) }

func (c loopbackPackets) ReadFrom(p []byte) (int, net.Addr, error) {
	for {
		n, from, err := c.PacketConn.ReadFrom(p)
		if err != nil || addrPort(from).Addr().IsLoopback() {
			return n, from, err
		}
	}
}
