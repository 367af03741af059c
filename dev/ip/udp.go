package ip

import (
	"bytes"
	"cmp"
	"context"
	"encoding/binary"
	"net"
	"net/netip"
	"runtime"
	"slices"

	"github.com/kyu-os/kyu/dev/hw"
	"github.com/kyu-os/kyu/dev/internal/wait"
	"github.com/kyu-os/kyu/ns"
)

// What may wait to be read in one conversation. More is dropped, as a network may.
const (
	maxQueued      = 64
	maxQueuedBytes = 64 << 10
)

const maxDatagram = 65535

type datagram struct {
	from netip.AddrPort
	data []byte
}

// A udpSocket sorts what arrives on an announced port by peer. It is open while any conversation uses it.
type udpSocket struct {
	conn    net.PacketConn
	at      binding
	writing direction

	mu      wait.Mutex                  // guards what follows, and what changes in each peer
	peers   map[netip.AddrPort]*udpPeer // the announcer is under anyPeer
	failure error
}

var anyPeer netip.AddrPort

func announceUDP(network hw.Network, at binding) (port, error) {
	conn, err := network.ListenUDP(at.port)
	if err != nil {
		return nil, err
	}
	s := &udpSocket{conn: conn, at: at, writing: newDirection(conn.SetWriteDeadline)}
	p := &udpPort{udpPeer{socket: s, remote: anyPeer}}
	s.peers = map[netip.AddrPort]*udpPeer{anyPeer: &p.udpPeer}
	go s.receive()
	return p, nil
}

func (s *udpSocket) receive() {
	buffer := make([]byte, maxDatagram)
	for s.failure == nil {
		n, from, err := s.conn.ReadFrom(buffer)
		s.mu.Lock()
		if err != nil {
			s.failure = err
			s.mu.Wake()
		} else if s.at.admits(from) {
			s.deliver(datagram{hw.AddrPort(from), buffer[:n]})
		}
		s.mu.Unlock()
		runtime.Gosched() // a flood must leave readers their turn
	}
}

// deliver queues a copy of d on its sender's line, or else for the announcer. It is called with s locked.
func (s *udpSocket) deliver(d datagram) {
	u := cmp.Or(s.peers[d.from], s.peers[anyPeer])
	if u != nil && len(u.queue) < maxQueued && u.queuedBytes+len(d.data) <= maxQueuedBytes {
		u.queue = append(u.queue, datagram{d.from, bytes.Clone(d.data)})
		u.queuedBytes += len(d.data)
		s.mu.Wake()
	}
}

func (s *udpSocket) send(ctx context.Context, p []byte, to netip.AddrPort) (int, error) {
	return s.writing.call(ctx, func() (int, error) { return s.conn.WriteTo(p, net.UDPAddrFromAddrPort(to)) })
}

// A udpPeer is the line to one sender on an announced port.
type udpPeer struct {
	socket *udpSocket
	remote netip.AddrPort

	queue       []datagram
	queuedBytes int
	closed      bool
}

// await waits until u has a datagram. It is called with the socket locked.
func (u *udpPeer) await(ctx context.Context) error {
	s := u.socket
	err := s.mu.Until(ctx, func() bool { return len(u.queue) > 0 || u.closed || s.failure != nil })
	switch {
	case u.closed:
		return errHungUp
	case len(u.queue) > 0:
		return nil
	}
	return cmp.Or(err, s.failure)
}

func (u *udpPeer) next(ctx context.Context) (datagram, error) {
	u.socket.mu.Lock()
	defer u.socket.mu.Unlock()
	if err := u.await(ctx); err != nil {
		return datagram{}, err
	}
	d := u.queue[0]
	u.queue = slices.Delete(u.queue, 0, 1)
	u.queuedBytes -= len(d.data)
	return d, nil
}

func (u *udpPeer) read(ctx context.Context, p []byte) (int, error) {
	d, err := u.next(ctx)
	return copy(p, d.data), err
}

func (u *udpPeer) write(ctx context.Context, p []byte) (int, error) {
	if u.remote == anyPeer {
		return 0, ns.ErrInvalid.With("an announced port has no one peer: open listen, or write headers to ctl")
	}
	return u.socket.send(ctx, p, u.remote)
}

func (u *udpPeer) addresses() (local, remote netip.AddrPort) {
	return u.socket.at.local(u.socket.conn.LocalAddr()), u.remote
}

func (u *udpPeer) close() {
	s := u.socket
	s.mu.Lock()
	defer s.mu.Unlock()
	u.closed = true
	s.mu.Wake()
	delete(s.peers, u.remote)
	if len(s.peers) == 0 {
		s.conn.Close()
	}
}

// A udpPort gets the datagrams of peers that have no conversation of their own.
type udpPort struct{ udpPeer }

// accept makes a line for the sender of the oldest datagram.
func (u *udpPort) accept(ctx context.Context) (line, error) {
	s := u.socket
	s.mu.Lock()
	defer s.mu.Unlock()
	if err := u.await(ctx); err != nil {
		return nil, err
	}
	peer := &udpPeer{socket: s, remote: u.queue[0].from}
	s.peers[peer.remote] = peer
	// All that waits is sorted anew, since more from the same sender must not be left for the next listen.
	waiting := u.queue
	u.queue, u.queuedBytes = nil, 0
	for _, d := range waiting {
		s.deliver(d)
	}
	return peer, nil
}

// A udpHeader is Plan 9's Udphdr. Addresses are in IPv6 form, and ports are big-endian.
type udpHeader struct {
	RemoteAddr, LocalAddr, InterfaceAddr [16]byte
	RemotePort, LocalPort                uint16
}

const headerSize = 52

// withHeaders is an announced port whose datagrams say whom they are from or for.
type withHeaders struct{ *udpPort }

var errNoHeader = ns.ErrInvalid.With("with headers on, a datagram has at least %d bytes", headerSize)

func (h withHeaders) read(ctx context.Context, p []byte) (int, error) {
	if len(p) < headerSize {
		return 0, errNoHeader
	}
	d, err := h.next(ctx)
	if err != nil {
		return 0, err
	}
	local, _ := h.addresses()
	binary.Encode(p, binary.BigEndian, udpHeader{d.from.Addr().As16(), local.Addr().As16(), local.Addr().As16(), d.from.Port(), local.Port()})
	return headerSize + copy(p[headerSize:], d.data), nil
}

func (h withHeaders) write(ctx context.Context, p []byte) (int, error) {
	var header udpHeader
	if _, err := binary.Decode(p, binary.BigEndian, &header); err != nil {
		return 0, errNoHeader
	}
	to := netip.AddrPortFrom(netip.AddrFrom16(header.RemoteAddr).Unmap(), header.RemotePort)
	if _, err := h.socket.send(ctx, p[headerSize:], to); err != nil {
		return 0, err
	}
	return len(p), nil
}
