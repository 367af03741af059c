package ether

import (
	"bytes"
	"context"
	"fmt"
	"net"
	"net/netip"

	"gvisor.dev/gvisor/pkg/tcpip"
	"gvisor.dev/gvisor/pkg/tcpip/header"
	"gvisor.dev/gvisor/pkg/tcpip/transport/udp"
)

type udpConn struct{ socket }

func (n *network) openUDP() (*udpConn, error) {
	c := new(udpConn)
	if err := n.open(&c.socket, "udp", udp.ProtocolNumber); err != nil {
		return nil, err
	}
	c.ep.SocketOptions().SetBroadcast(true)
	return c, nil
}

// ListenUDP also hears broadcasts, even from a host that has no address yet, and may answer with one.
func (n *network) ListenUDP(port uint16) (net.PacketConn, error) {
	c, err := n.openUDP()
	if err != nil {
		return nil, err
	}
	c.local = &net.UDPAddr{IP: net.IPv4zero, Port: int(port)}
	if err := c.ep.Bind(tcpip.FullAddress{Port: port}); err != nil {
		return nil, c.abandon("listen", err)
	}
	c.local = net.UDPAddrFromAddrPort(c.localAddrPort())
	return c, nil
}

func (n *network) DialUDP(ctx context.Context, to netip.AddrPort) (net.Conn, error) {
	if err := ctx.Err(); err != nil {
		return nil, err
	}
	address, err := udpAddress(to)
	if err != nil {
		return nil, err
	}
	c, err := n.openUDP()
	if err != nil {
		return nil, err
	}
	c.remote = net.UDPAddrFromAddrPort(to)
	if err := c.ep.Connect(address); err != nil {
		return nil, c.abandon("dial", err)
	}
	c.local = net.UDPAddrFromAddrPort(c.localAddrPort())
	return c, nil
}

// udpAddress sends a broadcast by the link, since no route names that address.
func udpAddress(to netip.AddrPort) (tcpip.FullAddress, error) {
	address, err := fullAddress(to)
	if address.Addr == header.IPv4Broadcast {
		address.NIC = linkNIC
	}
	return address, err
}

func (c *udpConn) Read(p []byte) (int, error) {
	n, _, err := c.ReadFrom(p)
	return n, err
}

func (c *udpConn) ReadFrom(p []byte) (int, net.Addr, error) {
	c.reading.turn.Lock()
	defer c.reading.turn.Unlock()
	var result tcpip.ReadResult
	if err := c.retry("read", &c.reading, func() (err tcpip.Error) {
		result, err = c.ep.Read(new(tcpip.SliceWriter(p)), tcpip.ReadOptions{NeedRemoteAddr: true})
		return err
	}); err != nil {
		return 0, nil, err
	}
	return result.Count, net.UDPAddrFromAddrPort(addrPort(result.RemoteAddr)), nil
}

func (c *udpConn) Write(p []byte) (int, error) { return c.send(p, nil) }

func (c *udpConn) WriteTo(p []byte, to net.Addr) (int, error) {
	udpAddr, ok := to.(*net.UDPAddr)
	if !ok {
		return 0, c.fail("write", fmt.Errorf("%v is not a UDP address", to))
	}
	address, err := udpAddress(udpAddr.AddrPort())
	if err != nil {
		return 0, c.fail("write", err)
	}
	return c.send(p, &address)
}

func (c *udpConn) send(p []byte, to *tcpip.FullAddress) (int, error) {
	c.writing.turn.Lock()
	defer c.writing.turn.Unlock()
	var n int64
	err := c.retry("write", &c.writing, func() (err tcpip.Error) {
		c.clock.tick()
		n, err = c.ep.Write(bytes.NewReader(p), tcpip.WriteOptions{To: to})
		return err
	})
	return int(n), err
}
