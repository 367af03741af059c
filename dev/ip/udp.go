package ip

import (
	"bytes"
	"context"
	"encoding/binary"
	"net"
	"net/netip"
	"runtime"
	"sync"
	"sync/atomic"

	"github.com/kyu-os/kyu/dev/hw"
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

// A queue holds the datagrams for one conversation.
type queue struct {
	waiting chan datagram
	bytes   atomic.Int64
	closed  chan struct{}
}

func newQueue() *queue {
	return &queue{waiting: make(chan datagram, maxQueued), closed: make(chan struct{})}
}

// put is called with the socket locked.
func (q *queue) put(d datagram) {
	if len(q.waiting) < maxQueued && q.bytes.Load()+int64(len(d.data)) <= maxQueuedBytes {
		q.bytes.Add(int64(len(d.data)))
		q.waiting <- datagram{d.from, bytes.Clone(d.data)}
	}
}

// A udpSocket sorts what arrives on an announced port by peer. It is open while any conversation uses it.
type udpSocket struct {
	conn    net.PacketConn
	writing direction
	failed  chan struct{}
	failure error // set before failed is closed

	mu     sync.Mutex
	queues map[netip.AddrPort]*queue // the announcer's is under anyPeer
}

var anyPeer netip.AddrPort

func announceUDP(network hw.Network, number uint16) (port, error) {
	conn, err := network.ListenUDP(number)
	if err != nil {
		return nil, err
	}
	s := &udpSocket{conn: conn, writing: newDirection(conn.SetWriteDeadline), failed: make(chan struct{})}
	p := &udpPort{udpPeer{s, anyPeer, newQueue()}}
	s.queues = map[netip.AddrPort]*queue{anyPeer: p.queue}
	go s.receive()
	return p, nil
}

func (s *udpSocket) receive() {
	buffer := make([]byte, maxDatagram)
	for {
		n, from, err := s.conn.ReadFrom(buffer)
		if err != nil {
			s.failure = err
			close(s.failed)
			return
		}
		s.deliver(datagram{addrPort(from), buffer[:n]})
		runtime.Gosched() // a flood must leave readers their turn
	}
}

func (s *udpSocket) deliver(d datagram) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if q := s.queues[d.from]; q != nil {
		q.put(d)
	} else if q := s.queues[anyPeer]; q != nil {
		q.put(d)
	}
}

func (s *udpSocket) send(ctx context.Context, p []byte, to netip.AddrPort) (int, error) {
	return s.writing.call(ctx, func() (int, error) { return s.conn.WriteTo(p, net.UDPAddrFromAddrPort(to)) })
}

// A udpPeer is the line to one sender on an announced port.
type udpPeer struct {
	socket *udpSocket
	remote netip.AddrPort
	queue  *queue
}

func (u *udpPeer) next(ctx context.Context) (datagram, error) {
	select {
	case d := <-u.queue.waiting:
		u.queue.bytes.Add(-int64(len(d.data)))
		return d, nil
	case <-u.queue.closed:
		return datagram{}, errHungUp
	case <-u.socket.failed:
		return datagram{}, u.socket.failure
	case <-ctx.Done():
		return datagram{}, ns.ErrInterrupted
	}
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
	return addrPort(u.socket.conn.LocalAddr()), u.remote
}

func (u *udpPeer) close() {
	s := u.socket
	s.mu.Lock()
	defer s.mu.Unlock()
	close(u.queue.closed)
	delete(s.queues, u.remote)
	if len(s.queues) == 0 {
		s.conn.Close()
	}
}

// A udpPort gets the datagrams of peers that have no conversation of their own.
type udpPort struct{ udpPeer }

func (u *udpPort) accept(ctx context.Context) (line, error) {
	for {
		d, err := u.next(ctx)
		if err != nil {
			return nil, err
		}
		if peer, err := u.adopt(d); peer != nil || err != nil {
			return peer, err
		}
	}
}

// adopt gives d to its sender's line, and returns that if it is new.
func (u *udpPort) adopt(d datagram) (line, error) {
	s := u.socket
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.queues[anyPeer] == nil {
		return nil, errHungUp
	}
	if q := s.queues[d.from]; q != nil {
		q.put(d)
		return nil, nil
	}
	peer := &udpPeer{s, d.from, newQueue()}
	s.queues[d.from] = peer.queue
	peer.queue.put(d)
	// More from the same sender may be waiting, and must not be left for the next listen.
	for range len(u.queue.waiting) {
		select {
		case next := <-u.queue.waiting:
			u.queue.bytes.Add(-int64(len(next.data)))
			if next.from == d.from {
				peer.queue.put(next)
			} else {
				u.queue.put(next)
			}
		default:
		}
	}
	return peer, nil
}

// Where the fields of Plan 9's Udphdr start. Addresses are in IPv6 form, and ports are big-endian.
const (
	remoteAddrAt    = 0
	localAddrAt     = 16
	interfaceAddrAt = 32
	remotePortAt    = 48
	localPortAt     = 50
	headerSize      = 52
)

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
	*(*[16]byte)(p[remoteAddrAt:]) = d.from.Addr().As16()
	*(*[16]byte)(p[localAddrAt:]) = local.Addr().As16()
	*(*[16]byte)(p[interfaceAddrAt:]) = local.Addr().As16()
	binary.BigEndian.PutUint16(p[remotePortAt:], d.from.Port())
	binary.BigEndian.PutUint16(p[localPortAt:], local.Port())
	return headerSize + copy(p[headerSize:], d.data), nil
}

func (h withHeaders) write(ctx context.Context, p []byte) (int, error) {
	if len(p) < headerSize {
		return 0, errNoHeader
	}
	addr := netip.AddrFrom16([16]byte(p[remoteAddrAt:])).Unmap()
	if _, err := h.socket.send(ctx, p[headerSize:], netip.AddrPortFrom(addr, binary.BigEndian.Uint16(p[remotePortAt:]))); err != nil {
		return 0, err
	}
	return len(p), nil
}
