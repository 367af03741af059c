// Package hw says what a board's drivers give to the portable kernel.
// Read hw.go first: it has the three interfaces, Disk, Link and Network.
package hw

import (
	"cmp"
	"context"
	"net"
	"net/netip"

	"github.com/kyu-os/kyu/internal/disk"
)

// SectorSize is the unit of disk I/O, and the largest write that a power cut cannot tear.
const SectorSize = disk.SectorSize

// Block storage has one contract, which the host's tools share. Package internal/disk states it.
type (
	// A Disk has ReadAt, WriteAt, Flush and Size. A write may be lost until Flush has returned.
	Disk = disk.Disk
	// A BatchDisk also has WriteAll, by which it is given several writes at once.
	BatchDisk = disk.BatchDisk
	// A Write is bytes and their place on a disk.
	Write = disk.Write
)

// MaxFrame is the longest Ethernet frame, without its check sequence.
const MaxFrame = 1514

// A Link is an Ethernet interface.
type Link interface {
	MAC() net.HardwareAddr
	// Receive blocks until a frame arrives and copies it into p, which holds MaxFrame bytes.
	// It has one caller. An error ends the link.
	Receive(p []byte) (int, error)
	// Send queues a frame, or drops it if it cannot. It does not keep p. Calls are never concurrent.
	Send(p []byte) error
}

// A Network carries TCP and UDP: a stack on a Link, or the host's own.
// Its connections honour deadlines.
type Network interface {
	ListenTCP(port uint16) (net.Listener, error) // port 0 picks a free one
	DialTCP(ctx context.Context, to netip.AddrPort) (net.Conn, error)
	ListenUDP(port uint16) (net.PacketConn, error)
	DialUDP(ctx context.Context, to netip.AddrPort) (net.Conn, error)
	Interface() Interface
	// Sockets lists the listeners and connections that are open.
	Sockets() []Socket
}

// An Interface is the state of a Network's attachment.
type Interface struct {
	MAC                   net.HardwareAddr // nil if there is no Link
	Addr                  netip.Prefix
	Gateway               netip.Addr // the zero Addr if there is none
	MTU                   int
	PacketsIn, PacketsOut uint64
}

// A Socket is one end of a conversation.
type Socket struct {
	Proto         string // "tcp" or "udp"
	Local, Remote netip.AddrPort
	State         string // as "Listen" or "Established"
}

// Compare orders sockets by protocol, and then by their addresses.
func (s Socket) Compare(t Socket) int {
	return cmp.Or(cmp.Compare(s.Proto, t.Proto), s.Local.Compare(t.Local), s.Remote.Compare(t.Remote))
}

// AddrPort returns a TCP or UDP address, with IPv4 in its own form. For any other it returns the zero AddrPort.
func AddrPort(addr net.Addr) netip.AddrPort {
	if a, ok := addr.(interface{ AddrPort() netip.AddrPort }); ok {
		return netip.AddrPortFrom(a.AddrPort().Addr().Unmap(), a.AddrPort().Port())
	}
	return netip.AddrPort{}
}

// A Multicaster is a Network that can also join a multicast group on its link.
type Multicaster interface {
	// ListenMulticast is ListenUDP on the group's port, but also hears what others send to the group, and can send to it.
	ListenMulticast(group netip.AddrPort) (net.PacketConn, error)
}
